"""The trend and the default prior, against their equations written out in NumPy."""

import dataclasses

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.stats

import jaxts
from jaxts.estimators.bayesian.known_factors import KnownFactors
from jaxts.estimators.likelihood.yields import YieldPosterior
from jaxts.filters import Kalman

PANEL = jaxts.sample_panel(frequency="monthly", start=1986, end=1989, maturities="3m,1y,5y,10y")
KEY = (1 / 12, 10.0, 2.0)


def built(specification, panel=PANEL, **changes):
    """The parameters by block at a rough start, their vector, and the model."""
    builder = specification.bind(panel)
    blocks = builder.table.unpack_host(builder.starts(panel, np.random.default_rng(0), 1)[0]) | changes
    vector = builder.table.pack(blocks)
    return blocks, vector, eqx.filter_jit(builder.model)(vector)


def test_the_likelihood_is_that_of_a_random_walk_plus_a_stationary_cycle():
    spreads, share, dates = np.array([1.2, 0.3]), 0.7, len(PANEL.dates)
    blocks, _, model = built(jaxts.Gaussian(3), mean_spread=spreads, trend_share=share)
    key, seen = model.curve(KEY), model.curve(PANEL.maturities)
    loadings, omega = np.asarray(key.linear)[:, :3], blocks["sigma"] @ blocks["sigma"].T
    gamma, mean = np.linalg.solve(loadings, np.ones(3)), np.linalg.solve(loadings, np.append(0, spreads) - key.constant)
    variance = share**2 / (gamma @ np.linalg.solve(omega, gamma))
    phi = np.eye(3) - blocks["phi"] + blocks["sigma"] @ blocks["f1"]
    cycle = scipy.linalg.solve_discrete_lyapunov(phi, omega - variance * np.outer(gamma, gamma))

    def between(t, s):
        if t < s:
            return between(s, t).T
        return np.linalg.matrix_power(phi, t - s) @ cycle + (100 + s * variance) * np.outer(gamma, gamma)

    slopes = np.kron(np.eye(dates), np.asarray(seen.linear)[:, :3])
    covariance = slopes @ np.block([[between(t, s) for s in range(dates)] for t in range(dates)]) @ slopes.T
    centre = seen.constant + seen.linear[:, :3] @ (mean + gamma * PANEL.yields[0].mean())
    law = scipy.stats.multivariate_normal(
        np.tile(centre, dates), covariance + blocks["error_sd"] ** 2 * np.eye(4 * dates)
    )
    found = Kalman().log_likelihood(model.state_space(PANEL.maturities), PANEL.yields)
    assert found == pytest.approx(law.logpdf(PANEL.yields.ravel()), abs=1e-4)


def test_the_trend_is_the_short_rate_of_the_far_future_and_leaves_prices_alone():
    model, flat = (built(jaxts.Gaussian(3, dynamics=kind))[2] for kind in ("trend", "flat"))
    state = np.array([1e-3, -2e-3, 5e-4, 3.25])
    np.testing.assert_allclose(model.yields(state, KEY), flat.yields(state[:3], KEY), rtol=1e-12)
    np.testing.assert_array_equal(model.yields(state[:3], KEY), model.yields(state, KEY))
    far = model.dynamics.expected(state, 20_000).mean[-1]
    np.testing.assert_allclose(model.yields(far, KEY), 3.25 + np.array([0, 0.5, 0.5]), atol=1e-6)
    assert model.endpoint(state[None])[0] == pytest.approx(3.25)


def test_a_stationary_model_has_the_mean_yields_of_its_parameters():
    model = built(jaxts.Gaussian(2, dynamics="stationary"), mean_rate=14.0, mean_spread=-1.0)[2]
    np.testing.assert_allclose(model.mean_yields(KEY[:2]), [14, 13], atol=1e-6)
    assert model.factors == 2 and model.long_run_rate() == pytest.approx(14)


@pytest.mark.parametrize("kind", ["trend", "stationary"])
def test_the_prior_of_the_dynamics_is_the_one_in_the_manual(kind):
    specification, normal = jaxts.Gaussian(3, dynamics=kind), scipy.stats.norm.logpdf

    def densities(**changes):
        blocks, vector, model = built(specification, **changes)
        (ten, two), phi = blocks["mean_spread"], np.eye(3) - blocks["phi"] + blocks["sigma"] @ blocks["f1"]
        expected = (
            normal(blocks["f1"] @ blocks["sigma"], 0, 0.025).sum() + normal(ten, 1, 2) + normal(two, 0.4 * ten, 0.67)
        )
        if kind == "stationary":
            expected += normal(blocks["mean_rate"], PANEL.yields[0].mean(), 10)
            expected -= 0.7 * np.log(0.001 + 12 * (1 - np.abs(np.linalg.eigvals(phi)).max()))
        return specification.prior(PANEL).weigh(vector, model).log_density - expected

    moved = {"f1": 0.5 * built(specification)[0]["f1"], "mean_spread": np.array([3.0, -1.0]), "mean_rate": 20.0}
    assert densities(**moved) == pytest.approx(float(densities()), abs=1e-6)


def test_surveys_errors_persist_as_their_parameters_say():
    rows = [(day, "3m", *window, 7.0) for day in PANEL.dates[::3] for window in (("6m", "9m"), ("0m", "10y"))]
    panel = jaxts.read_yields(
        PANEL.to_frame(), surveys=pd.DataFrame(rows, columns=["date", "variable", "from", "to", "value"])
    )
    sds, persistence = np.array([0.2, 0.5]), 0.7
    model = built(
        jaxts.Shadow(2), panel, survey_lasting_sd=sds, survey_persistence=persistence, survey_correlation=0.6
    )[2]
    assert model.unpriced == ("survey_error_1", "survey_error_2", "trend_rate")
    surveys, start = jaxts.Shadow(2).measurement(panel).groups[1], model.dynamics.initial()
    errors = jax.jacfwd(lambda x: surveys.curve(model)(x, -1) - surveys.expectations(model)(x, -1))(start.mean)
    later = np.linalg.matrix_power(np.asarray(model.dynamics.transition), 12) @ start.covariance
    order = np.array(surveys.kinds)
    covariance = np.outer(sds[order], sds[order]) * [[1, 0.6], [0.6, 1]]
    np.testing.assert_allclose(errors @ start.covariance @ errors.T, covariance, atol=1e-9)
    np.testing.assert_allclose(errors @ later @ errors.T, persistence * covariance, atol=1e-9)


def test_a_model_with_a_trend_is_saved_in_a_format_of_its_own(tmp_path):
    for kind, number in (("trend", 2), ("stationary", 1)):
        model = built(jaxts.Shadow(2, dynamics=kind))[2]
        jaxts.save_model(model, tmp_path / "model.json")
        assert f'"format": {number}' in (tmp_path / "model.json").read_text()
        jax.tree.map(np.testing.assert_array_equal, jaxts.load_model(tmp_path / "model.json"), model)


def test_a_shift_of_all_yields_is_a_shift_of_the_posterior():
    def density(shift):
        panel, specification = dataclasses.replace(PANEL, yields=PANEL.yields + shift), jaxts.Gaussian(2)
        blocks = built(specification)[0]
        posterior = YieldPosterior.of(specification, panel, Kalman())
        vector = posterior.table.pack(blocks | {"alpha": blocks["alpha"] + shift / 1200})
        return jax.jit(lambda x: posterior.log_likelihood(x) + posterior.examine(x, False).verdict.log_prior)(vector)

    assert density(30.0) == pytest.approx(float(density(0.0)), abs=1e-5)


@pytest.mark.parametrize(
    ("specification", "method", "expected"),
    [
        (jaxts.Gaussian(), jaxts.PMMH(), ("trend", None, False)),
        (jaxts.Shadow(priors={"half_life": "gamma(2,1)"}), jaxts.Regression(), ("trend", None, False)),
        (jaxts.Quadratic(), jaxts.PMMH(), ("stationary", None, False)),
        (jaxts.Hybrid(), jaxts.QML(), ("stationary", None, False)),
        (jaxts.Gaussian(priors={"long_run_rate": "normal(3,1)"}), jaxts.PMMH(), ("stationary", None, False)),
        (jaxts.Gaussian(mean_yields=(1, 9)), jaxts.PMMH(), ("stationary", (1, 9), False)),
        (jaxts.Gaussian(fixed={"f0[1]": 0}), jaxts.PMMH(), ("flat", (0, 10), True)),
        (jaxts.Quadratic(dynamics="flat", lower_bound=-1), jaxts.PMMH(), ("flat", (-1, 10), True)),
        (jaxts.Hybrid(), jaxts.Regression(adjustment="none"), ("flat", None, False)),
        (jaxts.Gaussian(), jaxts.Extraction(restrictions="l0"), ("flat", (0, 10), True)),
        (jaxts.Gaussian(), jaxts.ACM(), ("flat", (0, 10), True)),
    ],
)
def test_the_dynamics_are_the_first_in_which_the_settings_have_a_meaning(specification, method, expected):
    settled, _ = method.settled(specification, PANEL)
    assert (settled.dynamics, settled.mean_yields, settled.rising) == expected
    assert method.settled(settled, PANEL)[0] == settled


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jaxts.Quadratic(dynamics="trend"), "cannot have a trend"),
        (lambda: jaxts.Gaussian(dynamics="walk"), "trend, stationary, flat"),
        (lambda: jaxts.Shadow(dynamics="trend", rising=True), "--rising describes a long run that never moves"),
        (
            lambda: jaxts.fit(PANEL, jaxts.Gaussian(dynamics="trend"), jaxts.QML(adjustment="kilian")),
            "--adjustment sets",
        ),
    ],
)
def test_settings_that_contradict_the_dynamics_are_refused(make, message):
    with pytest.raises(jaxts.InputError, match=message):
        make()


def test_a_bound_is_estimated_where_yields_lie_under_zero():
    low = dataclasses.replace(PANEL, yields=PANEL.yields - 6)
    for kind in (jaxts.Shadow, jaxts.Quadratic, jaxts.Hybrid):
        assert [kind().settled(each).lower_bound for each in (PANEL, low)] == [0, "estimate"]
        assert kind().warnings(low) == [] and "--lower-bound" in kind(lower_bound=0).warnings(low)[0]


@pytest.mark.parametrize(
    ("kind", "frequency", "surveyed"),
    [("trend", "monthly", True), ("trend", "weekly", False), ("flat", "monthly", False), ("flat", "monthly", True)],
)
def test_the_density_of_known_factors_is_the_kalman_filters_without_errors(kind, frequency, surveyed):
    dates = pd.date_range("2000", periods=len(PANEL.dates), freq={"monthly": "ME", "weekly": "W"}[frequency])
    rows = [(day, "3m", *window, 7.0) for day in dates[2::3] for window in (("6m", "9m"), ("0m", "10y"))]
    surveys = pd.DataFrame(rows, columns=["date", "variable", "from", "to", "value"]) if surveyed else None
    panel = jaxts.read_yields(PANEL.to_frame()[["3m", "10y"]].set_axis(dates), frequency=frequency, surveys=surveys)
    specification = jaxts.Gaussian(2, dynamics=kind)
    model, measurement = built(specification, panel, error_sd=1e-4)[2], specification.measurement(panel)
    exact = Kalman().log_likelihood(measurement.space(model), measurement.observations)
    found = jax.jit(KnownFactors.log_density)(KnownFactors.of(panel, 2, measurement), model)
    assert found - len(dates) * np.log(2 * np.pi) == pytest.approx(float(exact), abs=1e-3)
