import dataclasses
import io
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.stats
import statsmodels.api as sm

import jaxts
from benchmarks.cases import habitat_model
from jaxts.cli import main
from jaxts.estimators.bayesian.gibbs.demand import Demand
from jaxts.estimators.bayesian.gibbs.sweep import SHOCKS, WALKS, State, Sweep
from jaxts.estimators.bayesian.prior_constant import log_constant
from jaxts.estimators.likelihood.yields import YieldPosterior
from jaxts.filters import Kalman
from jaxts.models.simulation import simulate_sample
from jaxts.numerics.devices import Layout
from jaxts.samplers.dram import Dram
from jaxts.samplers.mixture import Mixture
from jaxts.specifications.habitat_prior import shock_log_density
from tests.helpers import assert_mean, exports_for_cuda

MODEL = habitat_model(error_sd=0.2)
# Under the default prior this short sample leaves a long curved ridge, on which NUTS needs minutes.
SPECIFICATION = jaxts.Habitat(priors={"risk_elasticity": (5, 2), "mean": (0.02, 0.01), "kappa": (0.4, 0.2)})
PANEL, FACTORS = jaxts.simulate(MODEL, 72, "1y,5y,10y,20y", seed=0)


def test_the_shocks_prior_is_scipys_inverse_wishart():
    scale, (first, second, rho) = np.array([[2.0, 0.3], [0.3, 1.0]]), (0.7, 1.3, -0.4)
    covariance = [[first**2, rho * first * second], [rho * first * second, second**2]]
    expected = scipy.stats.invwishart(5.5, scale).logpdf(covariance) + np.log(4 * first**2 * second**2)
    assert shock_log_density(5.5, scale, jnp.array([first, second, rho])) == pytest.approx(expected)


def draws_of_pairs(rng, count):
    """From the prior of `PAIRS`, by SciPy's laws."""
    covariances = scipy.stats.invwishart(6, 6 * 0.015**2 * np.eye(2)).rvs(count, rng)
    sigma = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    normal = rng.normal([0.5, 0.5, 0.02, 0.02, 0], [1, 1, 0.01, 0.01, 20], (count, 5))
    error_sd = np.sqrt(6 * 0.5**2 / rng.chisquare(6, count))
    return np.column_stack([normal[:, :4], sigma, covariances[:, 0, 1] / sigma.prod(axis=1), normal[:, 4], error_sd])


def draws_of_laws(rng, count):
    """From the prior of `LAWS`, without its fixed parameter."""
    sigma, correlation = rng.lognormal(-4.2, 0.3, (count, 2)), rng.uniform(-1, 1, count)
    normal = rng.normal([0.02, 0], [0.05, 20], (count, 2))
    kappa, error_sd = rng.gamma(3, 1 / 4, (count, 2)), rng.lognormal(-0.5, 0.3, count)
    return np.column_stack([kappa, normal[:, 0], sigma, correlation, normal[:, 1], error_sd])


PAIRS = jaxts.Habitat(
    priors={"sigma": (6, 0.015), "error_sd": (6, 0.5), "mean": (0.02, 0.01), "risk_elasticity": (0, 20)}
)
LAWS = {"kappa": "gamma(3,4)", "sigma": "lognormal(-4.2,0.3)", "error_sd": "lognormal(-0.5,0.3)"}
LAWS = jaxts.Habitat(priors=LAWS | {"risk_elasticity": (0, 20)}, fixed={"mean[2]": 0.03})


def inside(posterior, drawn):
    verdicts = jax.lax.map(lambda x: posterior.examine(x, False).verdict, drawn)
    return np.asarray(verdicts.admitted & verdicts.usable)


def test_the_priors_constant_is_the_share_of_scipys_draws_that_it_admits():
    posterior = YieldPosterior.of(PAIRS, PANEL, Kalman())
    kept = inside(posterior, draws_of_pairs(np.random.default_rng(0), 8000))
    value, error = log_constant(posterior.builder, posterior.prior, np.random.default_rng(1), Layout.find())
    assert abs(value - np.log(kept.mean())) < 4.5 * np.hypot(error, kept.std() / kept.mean() / 8000**0.5) < 0.2


@pytest.mark.long
@pytest.mark.parametrize(
    ("specification", "draws"), [(PAIRS, draws_of_pairs), (LAWS, draws_of_laws)], ids=["pairs", "laws"]
)
def test_a_sweep_keeps_the_joint_law_of_parameters_and_data(specification, draws):
    """Geweke (2004): from the prior, drawing data and sweeping in turn must lead back to the prior."""
    posterior = YieldPosterior.of(specification, PANEL, Kalman())
    drawn = draws(np.random.default_rng(0), 5000)
    before = np.array([posterior.position(row) for row in drawn[inside(posterior, drawn)]])
    kernel = Sweep(Dram.start(Mixture.of(np.ones(1), before.mean(axis=0)[None], np.cov(before.T)[None])), None, 0)
    kernel, gaps = jax.device_put(kernel), np.random.default_rng(1).uniform(size=(5, 4)) < 0.2

    def cycle(state, key):
        space = posterior.space(posterior.parameters(state.position))
        yields = jnp.where(gaps, jnp.nan, simulate_sample(space, key[0], 5)[1])
        target = dataclasses.replace(posterior, measurement=posterior.measurement.with_data(lambda _: yields))
        return kernel.step(target, state._replace(log_density=target.log_density(state.position, key[1])), key[1])

    def chain(item):
        return jax.lax.scan(cycle, item[0], jax.random.split(item[1], (5, 2)))

    states = State.at(before, np.array([0.4, 0.4, 0.005, 0.005, 8]))
    after, info = jax.lax.map(chain, (states, jax.random.split(jax.random.key(0), len(before))))
    rates = np.mean(info["accepted"], axis=(0, 1))
    assert rates[np.isin(WALKS + SHOCKS, posterior.names)].min() > 0.2 and np.mean(info["accepted_stage"] > 0) > 0.05

    def features(positions):
        scores = scipy.stats.norm.ppf(
            [(np.searchsorted(np.sort(a), b) + 0.5) / (len(a) + 1) for a, b in zip(before.T, positions.T, strict=True)]
        ).T
        return np.column_stack(
            [scores, *(scores[:, i] * scores[:, j] for i, j in zip(*np.tril_indices(before.shape[1]), strict=True))]
        )

    assert_mean(features(np.asarray(after.position)) - features(before), 0)
    assert exports_for_cuda(cycle, jax.tree.map(lambda leaf: leaf[0], states), jax.random.split(jax.random.key(0)))


def test_the_demand_regression_matches_least_squares():
    rng = np.random.default_rng(0)
    series = 30 + FACTORS.to_numpy() @ [50, -400] + rng.normal(size=72)
    series[:20] = np.nan
    keys = jax.random.split(jax.random.key(0), 4000)
    draws = np.asarray(jax.jit(jax.vmap(lambda key: Demand(series[:, None]).draw(FACTORS.to_numpy(), key)[0]))(keys))
    expected = sm.OLS(series, sm.add_constant(FACTORS.to_numpy()), missing="drop").fit()
    assert_mean(draws[:, :3], expected.params, slack=0.01 * expected.bse)
    np.testing.assert_allclose(draws[:, :3].std(axis=0), expected.bse, rtol=0.06)
    assert draws[:, 3].mean() == pytest.approx(expected.scale**0.5, rel=0.03)


@pytest.fixture(scope="module")
def holdings():
    """Two series that add up to a known function of the demand factor."""
    total, drift = 40 - 500 * FACTORS["x2"], np.linspace(0, 3, 72)
    return pd.DataFrame({"abroad": total - drift, "at home": drift + np.random.default_rng(0).normal(0, 0.05, 72)})


@pytest.fixture(scope="module")
def gibbs(holdings):
    return jaxts.fit(PANEL, SPECIFICATION, jaxts.Gibbs(starts=3, demand=holdings, chains=2, warmup=600, draws=8000))


@pytest.mark.long
def test_gibbs_agrees_with_nuts(gibbs):
    nuts = jaxts.fit(PANEL, SPECIFICATION, jaxts.NUTS(starts=3, chains=2, draws=1000, jumps=False)).summary()
    ours = gibbs.summary().loc[nuts.index]
    assert min(ours["ess"].min(), nuts["ess"].min()) > 30
    np.testing.assert_array_less(
        (ours["estimate"] - nuts["estimate"]).abs(), 4.5 * np.hypot(ours["mcse"], nuts["mcse"])
    )


def test_a_maximum_at_the_edge_of_the_equilibria_is_doubted():
    builder, priced = SPECIFICATION.bind(PANEL), jax.jit(lambda model: model.curve((10.0,)).linear)
    fragile = habitat_model(sigma=[0.002, 0.05], kappa=[1.0, 0.05], correlation=0.9)
    models = (dataclasses.replace(fragile, risk_elasticity=each) for each in 0.01 * 1.015 ** np.arange(700))
    *_, last = itertools.takewhile(lambda model: np.isfinite(priced(model)).all(), models)
    assert builder.doubts(MODEL) == [] and "edge of the equilibria" in builder.doubts(last)[0]


@pytest.mark.long
def test_steps_double_or_halve_only_in_the_first_half_of_the_burn_in(gibbs):
    steps = np.array(list(gibbs.details["steps"].values()))
    halvings = np.log2(steps[:, 0] / steps[:, 1])
    np.testing.assert_allclose(halvings, halvings.round(), atol=1e-9)
    assert all(
        0.05 < rate < 0.9 for name, rate in gibbs.details["acceptance"].items() if name in gibbs.details["steps"]
    )
    assert gibbs.details["discarded_per_chain"] == 500 and "no_equilibrium" in gibbs.details


@pytest.mark.long
def test_demand_effects_are_the_true_models(gibbs, holdings, tmp_path, capsys):
    found, loading = (
        jaxts.demand_effects(gibbs, maturities="10y").isel(date=-1, maturity=0),
        MODEL.curve((10.0,)).linear[0, 1],
    )
    changes = holdings.iloc[-1] - holdings.iloc[0]
    truth = {
        "demand": loading * (FACTORS["x2"].iloc[-1] - FACTORS["x2"].iloc[0]),
        "by_series": loading * changes.to_numpy() / -500,
    }
    for name, expected in truth.items():
        low, middle, high = (
            found[f"{name}_band"].to_numpy() if name == "demand" else found[f"{name}_band"].to_numpy()[:, :2]
        )
        np.testing.assert_array_less(np.abs(middle - expected), 4.5 * (high - low) / 3.29)
    assert float(found["by_series"].sum()) == pytest.approx(float(found["demand"]))
    gibbs.save(tmp_path)
    with pytest.raises(SystemExit, match="0"):
        main(["demand", str(tmp_path), "--maturities", "10y"])
    printed = capsys.readouterr()
    table = pd.read_csv(io.StringIO(printed.out), index_col="part")
    assert "causal" in printed.err and table.loc["demand", "estimate"] == pytest.approx(float(found["demand"]))


@pytest.mark.long
def test_a_proper_priors_evidence_is_that_of_bridge_sampling(gibbs):
    row = jaxts.compare([gibbs, dataclasses.replace(gibbs)]).iloc[0]
    # Zero cuts the normal laws of both kappas and of the risk elasticity, and a little more has no equilibrium.
    assert -0.2 < row["log_prior_volume"] < np.log(scipy.stats.norm.cdf([2, 2, 2.5])).sum() + 0.02
    assert row["log_evidence"] == pytest.approx(row["bridge"] - row["log_prior_volume"])


@pytest.mark.parametrize(
    ("model", "method", "message"),
    [
        ({"factors": 3}, {}, "two factors"),
        ({"max_maturity": 10}, {}, "--max-maturity"),
        ({"priors": {"rho": (0, 1)}}, {}, "The priors are"),
        ({"priors": {"sigma": (1, 0.01)}}, {}, "degrees of freedom over 1"),
        ({"errors": "each"}, {}, "no use for --errors"),
        ({}, {"thin": 0}, "whole number"),
        ({}, {"demand": {"held": {"1990-01-31": 1.0}}}, "held has 0 values"),
    ],
)
def test_bad_settings_are_named(model, method, message):
    with pytest.raises(jaxts.InputError, match=message):
        jaxts.fit(PANEL, jaxts.Habitat(**model), jaxts.Gibbs(**method))
