"""Shadow-rate and hybrid prices, against simulation, quadrature and their limits."""

import dataclasses
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxts
from benchmarks.cases import HYBRID, MATURITIES, SHADOW, SHADOW_STATES, call, floored, gaussian_model, repeated
from benchmarks.simulated_prices import prices, simulated_yields
from jaxts.filters import ExtendedKalman, Grid, Kalman, Twisted
from jaxts.numerics.special import normal_cdf_and_pdf
from tests.helpers import assert_mean, exports_for_cuda, gappy_yields


def rmse_bp(a, b):
    return 100 * np.mean((a - b) ** 2) ** 0.5


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 3e-15), (np.float32, 3e-7)])
def test_the_normal_distribution_matches_scipy(dtype, tolerance):
    z = np.linspace(-40, 40, 8001).astype(dtype)
    cdf, pdf = normal_cdf_and_pdf(jnp.asarray(z))
    np.testing.assert_allclose(cdf, special.ndtr(z.astype(float)), atol=tolerance, rtol=0)
    np.testing.assert_allclose(pdf, stats.norm.pdf(z.astype(float)), atol=tolerance, rtol=0)


def test_shadow_prices_match_simulation():
    truth = simulated_yields(SHADOW, SHADOW_STATES)
    second_order, wu_xia = (
        prices(dataclasses.replace(SHADOW, pricing=p), SHADOW_STATES) for p in ("priebsch", "wu-xia")
    )
    assert rmse_bp(second_order, truth) < 1
    assert rmse_bp(second_order, truth) < rmse_bp(wu_xia, truth) < 3


def test_the_series_matches_the_second_order_price_by_quadrature():
    model = floored(gaussian_model(1), 0.001)
    root, sigma, state, count = 0.96, 0.0012, -0.0185, 40
    mean, sd = (
        0.017 + state * root ** np.arange(count),
        sigma * np.sqrt((1 - root ** (2 * np.arange(count))) / (1 - root**2)),
    )

    def call_value(m, s):
        return m * special.ndtr(m / s) + s * stats.norm.pdf(m / s)

    expected, variance, grid = call_value(mean[1:], sd[1:]), 0, np.linspace(-8, 8, 4001)
    for i in range(1, count):
        weighted = np.maximum(mean[i] + sd[i] * grid, 0) * stats.norm.pdf(grid) * (grid[1] - grid[0])
        later = [call_value(mean[j] + root ** (j - i) * sd[i] * grid, sd[j - i]) for j in range(i + 1, count)]
        products = weighted @ (np.maximum(mean[i] + sd[i] * grid, 0) + 2 * sum(later))
        variance += products - expected[i - 1] * (expected[i - 1] + 2 * expected[i:].sum())
    truth = 400 * (0.001 + (max(mean[0], 0) + expected.sum() - variance / 2) / count)
    assert float(model.yields([state], "10y")[0]) == pytest.approx(truth, abs=1e-4)


@pytest.mark.parametrize("pricing", ["priebsch", "wu-xia"])
def test_far_from_the_bound_the_shadow_model_is_gaussian(pricing):
    low = dataclasses.replace(
        SHADOW, short_rate=SHADOW.short_rate._replace(lower_bound=jnp.array(-1.0)), pricing=pricing
    )
    plain = SHADOW.unbounded()
    np.testing.assert_allclose(prices(low, SHADOW_STATES), prices(plain, SHADOW_STATES), atol=1e-9)


def test_hybrid_prices_match_simulation():
    states = np.array([[0.085, -0.02], [0.07, 0], [0.1, 0.03], [0.09, -0.05]])
    assert rmse_bp(prices(HYBRID, states), simulated_yields(HYBRID, states)) < 1


def test_the_hybrid_is_quadratic_where_its_bound_never_binds_and_survives_an_infinite_control():
    model, states = (
        dataclasses.replace(HYBRID, short_rate=HYBRID.short_rate._replace(constant=jnp.array(0.0))),
        np.eye(2) / 20,
    )
    plain = model.unbounded()
    np.testing.assert_allclose(prices(model, states), prices(plain, states), atol=1e-9)
    saddle = dataclasses.replace(model, short_rate=model.short_rate._replace(quadratic=jnp.diag(jnp.array([1.0, -60]))))
    assert np.isnan(prices(dataclasses.replace(plain, short_rate=saddle.short_rate), states)).any()
    assert rmse_bp(prices(saddle, states), simulated_yields(saddle, states, 5000)) < 10


@pytest.mark.parametrize("model", [SHADOW, HYBRID], ids=["shadow", "hybrid"])
def test_yields_keep_over_a_negative_bound_with_finite_slopes_and_export(model):
    model = dataclasses.replace(model, short_rate=model.short_rate._replace(lower_bound=jnp.array(-0.5 / 1200)))
    states = np.random.default_rng(0).normal(size=(40, model.factors)) * (0.01 if model.name == "shadow" else 0.05)

    def priced(m, x):
        return m.yields(x, "1m,1y")

    found, pull = jax.jit(lambda m, x: (priced(m, x), jax.grad(lambda m: priced(m, x).sum())(m)))(model, states)
    assert found.min() == pytest.approx(-0.5, abs=1e-9)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(pull))
    assert exports_for_cuda(priced, model, states)


def test_filters_run_on_the_shadow_model():
    far = floored(gaussian_model(1), -1.0, pricing="wu-xia")
    yields = gappy_yields(gaussian_model(1))
    exact = call(Kalman().log_likelihood, gaussian_model(1).state_space(MATURITIES), yields)
    assert float(call(ExtendedKalman().log_likelihood, far.state_space(MATURITIES), yields)) == pytest.approx(
        float(exact)
    )
    near = floored(gaussian_model(1), 0.014, pricing="wu-xia")
    yields, space = gappy_yields(near), near.state_space(MATURITIES)
    assert np.nanmin(yields) < 5.7
    assert_mean(np.exp(repeated(Twisted(32), space, yields, 200) - call(Grid().log_likelihood, space, yields)), 1, 1e-3)


def test_a_dated_bound_is_saved_and_follows_other_dates(tmp_path):
    days = ("2014-03-31", "2014-06-30", "2014-09-30")
    model = floored(gaussian_model(1), [0.0, -0.001, -0.002], bound_dates=days, pricing="wu-xia")
    jaxts.save_model(model, tmp_path / "model.json")
    loaded = jaxts.load_model(tmp_path / "model.json")
    assert [float(loaded.yields([-1.0], "3m", date)[0]) for date in (0, 1, -1, 50)] == pytest.approx(
        [0, -0.4, -0.8, -0.8]
    )
    np.testing.assert_allclose(loaded.on_dates(["2013-12-31", "2014-07-31", "2020-01-31"]).bound, [0, -0.4, -0.8])
    document = json.loads((tmp_path / "model.json").read_text())
    for change, message in [
        ({"lower_bound_dates": None}, "needs its dates"),
        ({"lower_bound_dates": days[::-1]}, "must ascend"),
        ({"lower_bound_dates": days[:2]}, "short_rate.lower_bound"),
        ({"lower_bound_dates": [1, 2, 3]}, "list of dates"),
        ({"pricing": "krippner"}, "priebsch, wu-xia"),
    ]:
        (tmp_path / "bad.json").write_text(json.dumps(document | change))
        with pytest.raises(jaxts.InputError, match=message):
            jaxts.load_model(tmp_path / "bad.json")
