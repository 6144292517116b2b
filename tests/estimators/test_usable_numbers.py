"""The draws of a maximum, the bias adjustment, and factors that the bound hides."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import jaxts
from benchmarks import flat
from benchmarks.cases import floored, gaussian_model
from jaxts.data import read_series
from jaxts.estimators.cross_section.regression.leaning import Evidence, Smoothed
from jaxts.models import Dynamics
from jaxts.specifications.least_squares import largest_root
from tests.helpers import assert_mean


def test_the_smoother_is_the_dense_normal_law():
    rng, dates = np.random.default_rng(0), 6
    var = Dynamics(rng.normal(size=2), 0.5 * rng.normal(size=(2, 2)), np.array([[1, 0.3], [0.3, 0.5]]))
    slopes = rng.normal(size=(dates, 3, 2)) * (np.arange(dates) % 3 > 0)[:, None, None]
    evidence = Evidence.of(rng.normal(size=(dates, 2)), rng.normal(size=(dates, 3)), slopes, np.full(dates, 0.7))
    found = Smoothed.of(evidence, var, (var.intercept, var.covariance), rng.normal(size=(dates, 2)))
    shocks = np.eye(2 * dates) - np.kron(np.eye(dates, k=-1), var.transition)
    weights = shocks.T @ np.kron(np.eye(dates), np.linalg.inv(var.covariance))

    def law(counted):
        precision = weights @ shocks + sum(np.kron(np.diag(np.eye(dates)[t]), evidence.precision[t]) for t in counted)
        shift = (
            weights @ np.tile(var.intercept, dates) + (evidence.shift * np.isin(range(dates), counted)[:, None]).ravel()
        )
        return np.linalg.solve(precision, shift).reshape(dates, 2), np.linalg.inv(precision).reshape(dates, 2, dates, 2)

    covariance, (mean, without) = law(range(dates))[1], law([0, 1, 3, 4, 5])
    np.testing.assert_allclose(found.covariance[2], covariance[2, :, 2])
    np.testing.assert_allclose(found.lagged[2], covariance[3, :, 2])
    np.testing.assert_allclose(found.others_mean[2], mean[2])
    np.testing.assert_allclose(np.linalg.inv(found.others_precision[2]), without[2, :, 2])
    drawn = found.deviations(20_000, rng)
    assert_mean(drawn[:, 4, :, None] * drawn[:, 2, None], covariance[4, :, 2])


def deep_sample():
    """The shadow rate spends years so far under a dated bound that no yield of three years or less leaves it."""
    plain = gaussian_model(1, "monthly", 0.03)
    model = dataclasses.replace(
        plain,
        short_rate=plain.short_rate._replace(constant=np.array(0.001)),
        risk_neutral=dataclasses.replace(plain.risk_neutral, transition=np.array([[0.99]])),
        physical=dataclasses.replace(plain.physical, intercept=np.zeros(1), transition=np.array([[0.98]])),
        shock_cholesky=np.array([[2e-4]]),
    )
    rate = pd.Series([0.3, 0.0], ["2000-01-01", "2002-01-01"])
    true = floored(model, (rate.to_numpy() - 0.2) / 1200, bound_dates=tuple(rate.index), pricing="wu-xia")
    panel, factors = jaxts.simulate(true, 240, "3m,6m,1y,2y,3y", state=[-0.005])
    return panel, rate, 1200 * (0.001 + factors["x1"])


@pytest.mark.long
def test_hidden_factors_come_from_the_dynamics_and_a_spread_is_estimated(tmp_path, monkeypatch):
    panel, rate, truth = deep_sample()
    specification = flat.Shadow(1, lower_bound=rate, bound_spread="estimate", pricing="wu-xia")
    monkeypatch.setattr("jaxts.report.run_files.render", lambda fit: "")
    fit = jaxts.fit(panel, specification, jaxts.Regression(starts=4, bootstrap=0), out=tmp_path)
    saved = pd.read_csv(tmp_path / "shadow_rate.csv", index_col="date", parse_dates=True)
    loose, spread = saved["from_dynamics"] > 0, 1200 * fit.summary().loc["bound_spread"]
    assert fit.converged and loose.sum() > 10 and (truth[loose] < 0).all()
    assert abs(spread["estimate"] + 0.2) < 4.5 * spread["sd"] < 0.1
    assert saved["shadow_rate"].min() > -10 and (saved["shadow_rate"] - truth)[~loose].std() < 0.15
    widths = saved["q95"] - saved["q05"]
    assert widths[loose].median() > 2 * widths[~loose].median()


def test_a_spread_moves_a_dated_bound_for_every_method():
    panel, rate, _ = deep_sample()
    given = flat.Shadow(1, lower_bound=rate, bound_spread=-0.2).floor(panel).given
    builder = flat.Shadow(1, lower_bound=rate, bound_spread="estimate").bind(panel)
    values = builder.starts(panel, np.random.default_rng(0), 1)[0]
    values[builder.table.names.index("bound_spread")] = -0.2 / 1200
    np.testing.assert_allclose([builder.model(values).bound, given], [np.where(np.arange(240) < 24, 0.1, -0.2)] * 2)
    with pytest.raises(jaxts.InputError, match="added to a dated bound"):
        flat.Shadow(lower_bound=0, bound_spread="estimate")


@pytest.mark.long
@pytest.mark.parametrize(
    "method", [jaxts.ACM(bootstrap=50), jaxts.Extraction(starts=2), jaxts.QML(starts=2)], ids=lambda m: m.name
)
def test_the_adjustment_adds_kendalls_bias_and_leaves_prices_alone(method):
    """Least squares understates an autoregression's root by about (1 + 3 root) / dates (Kendall, 1954)."""
    panel = jaxts.simulate(gaussian_model(1, "monthly", 0.01), 150, [months / 12 for months in (1, 3, 6, 12, 24)]).panel
    plain, adjusted = (
        jaxts.fit(panel, flat.Gaussian(1), dataclasses.replace(method, adjustment=x)) for x in ("none", "kilian")
    )
    before, after = (largest_root(np.asarray(fit.model.physical.transition)) for fit in (plain, adjusted))
    assert adjusted.converged and after - before == pytest.approx((1 + 3 * before) / 150, rel=0.4)
    assert np.median(adjusted.ensemble.models.physical.transition) == pytest.approx(after, abs=0.015)
    np.testing.assert_allclose(adjusted.fitted, plain.fitted, atol=1e-3)


@pytest.mark.parametrize(
    ("specification", "method"),
    [
        (jaxts.Vasicek(1), lambda: jaxts.QML(adjustment="kilian")),
        (flat.Gaussian(1, fixed={"f0": 0}), lambda: jaxts.QML(adjustment="kilian")),
        (flat.Gaussian(1), lambda: jaxts.Extraction(adjustment="kilian", restrictions="l0[1]")),
    ],
)
def test_an_adjustment_that_would_undo_another_setting_is_refused(specification, method):
    with pytest.raises(jaxts.InputError, match="--adjustment"):
        jaxts.fit(jaxts.sample_panel(), specification, method())


@pytest.mark.long
def test_the_draws_of_a_three_factor_maximum_price_the_yields(reference):
    panel = jaxts.read_yields(reference / "gsw_svensson_monthly.csv", start=1990)
    fit = jaxts.fit(panel, flat.Gaussian(3), jaxts.QML(starts=4))
    low, high = jaxts.term_premia(fit, "10y", (0.05, 0.95))["premium_band"].to_numpy()[..., 0]
    assert fit.converged and fit.details["checks"]["draws_that_misprice"] == 0 and 1 < np.median(high - low) < 6


@pytest.mark.long
def test_the_euro_areas_shadow_rate_can_be_believed(reference):
    panel = jaxts.read_yields(reference / "downloads" / "ecb_data_portal_aaa_spot.xlsx", end=2025)
    bound = read_series(reference / "ecb_deposit_rate.csv").clip(upper=0)
    fit = jaxts.fit(panel, flat.Shadow(3, lower_bound=bound, pricing="wu-xia"), jaxts.Regression(bootstrap=0))
    assert fit.converged and -10 < fit.shadow_rate["shadow_rate"].min() < -0.5
    assert (fit.fitted - fit.risk_neutral_yields).abs().max(axis=None) < 6
