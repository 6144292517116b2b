"""Expectation rows against simulation, real prices against Monte Carlo, and the likelihood against statsmodels."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import jaxts
from benchmarks.cases import SHADOW, SHADOW_STATES, call, cir_model, gaussian_model, joint_model, quadratic_model
from jaxts.filters import Kalman
from jaxts.models import Dynamics
from jaxts.models.inflation import expected_inflation, real_curve
from jaxts.models.measurement import Forwards, Measurement, Yields
from jaxts.models.other_series import IlliquidityIndex, ObservedInflation, RealYields, Surveys, window_weights
from jaxts.models.simulation import simulate_states
from jaxts.specifications.roots import Roots
from tests.helpers import assert_mean

TODAY = np.int32(0)
PERSISTENT = Dynamics(jnp.array([-1e-4, 0, 0]), jnp.diag(jnp.array([0.985, 0.95, 0.945])))
TARGETS = ((0.25, -3, 9), (0.25, 3, 6), (0.25, 0, 48), (5.0, 12, 12), (5.0, 6, 30))


@eqx.filter_jit
def simulated(model, state, years, steps, paths):
    """The yields by step, maturity and path, from today on."""
    space, start = model.state_space(years), jnp.tile(state[:, None], paths)
    states = jax.vmap(space.to_factors)(simulate_states(space, space.from_factors(start), jax.random.key(1), steps))
    return jax.lax.map(lambda factors: model.curve(years)(factors, TODAY), jnp.concatenate([start[None], states]))


@pytest.mark.parametrize(
    ("model", "state", "slack"),
    [
        (gaussian_model(2), [-0.004, 0.002], 0),
        (quadratic_model(2), [0.02, 0.03], 0),
        (dataclasses.replace(cir_model(), frequency="monthly"), [0.01], 0),
        # The puts are taken at a few horizons, which costs under a basis point.
        (dataclasses.replace(SHADOW, physical=PERSISTENT, pricing="wu-xia"), SHADOW_STATES[0], 0.01),
    ],
    ids=["gaussian", "quadratic", "cir", "shadow"],
)
def test_a_survey_row_is_the_mean_of_simulated_averages(model, state, slack):
    state, months = jnp.array(state), 3 if model.frequency == "quarterly" else 1
    rows = call(lambda model: Surveys(None, TARGETS, (0,) * 5).curve(model)(state, TODAY), model)
    yields = np.asarray(simulated(model, state, (0.25, 5.0), 48 // months, 20_000))
    for (years, first, last), row in zip(TARGETS, rows, strict=True):
        path = yields[max(first, 0) // months : last // months + 1, int(years > 1)]
        assert_mean(path[0] if first == last else np.trapezoid(path, axis=0) * months / (last - first), row, slack)


def test_windows_that_fall_between_quarters():
    np.testing.assert_allclose(window_weights(4, 4, 3, False, 3), [0, 2 / 3, 1 / 3])
    np.testing.assert_allclose(window_weights(0, 2, 3, False, 2), [2 / 3, 1 / 3])
    np.testing.assert_allclose(window_weights(-2, 4, 3, True, 3), [0, 3 / 6, 1 / 6])


def test_real_prices_and_expected_inflation_by_monte_carlo():
    """A real bond is a nominal claim on the price level, whose growth is only known at the end of each period."""
    model, rng, paths = joint_model(), np.random.default_rng(0), 100_000
    today = np.array([-0.004, 0.002, 0.001])

    def futures(dynamics):
        states = [np.tile(today, (paths, 1))]
        for _ in range(20):
            shocks = rng.standard_normal((paths, 3)) @ np.asarray(model.shock_cholesky).T
            states.append(np.asarray(dynamics.intercept) + states[-1] @ np.asarray(dynamics.transition).T + shocks)
        return np.array(states)

    states, surprise = futures(model.risk_neutral)[:-1], 0.004
    inflation = np.asarray(model.real.constant + states @ model.real.linear) / 400
    inflation += surprise * rng.standard_normal(inflation.shape) - surprise**2 / 2
    payoffs = np.exp((inflation - np.asarray(model.short_rate.constant + states @ model.short_rate.linear)).sum(axis=0))
    assert_mean(payoffs, np.exp(-5 * real_curve(model, (5.0,))(today, TODAY)[0] / 100))
    realised = model.inflation.constant + futures(model.physical)[1:] @ model.inflation.linear
    assert_mean(realised.mean(axis=0), expected_inflation(model, (5.0,))(today, TODAY)[0])


def test_the_joint_likelihood_is_that_of_statsmodels_on_rows_from_matrix_powers():
    model = dataclasses.replace(joint_model(), survey_sd=jnp.array([0.3, 0.5]), survey_kinds=("prices", "bills"))
    numbers = jax.tree.map(np.asarray, model)
    (intercept, slope), nominal = numbers.physical.drift, jax.tree.map(np.asarray, model.curve((0.25, 10.0)))
    step = np.block([[slope, intercept[:, None]], [np.zeros(3), 1]])

    def ahead(linear, constant, weights):
        return sum(w * np.append(linear, constant) @ np.linalg.matrix_power(step, k) for k, w in enumerate(weights))

    real, persistence = real_curve(model, (5.0,)), numbers.risk_neutral.transition[2, 2]
    liquidity = np.array([0, 0, 400.0, 0])
    rows = np.array(
        [
            *np.column_stack([nominal.linear, nominal.constant]),
            ahead(numbers.inflation.linear, numbers.inflation.constant, [0, 0.25, 0.25, 0.25, 0.25]),
            ahead(nominal.linear[0], nominal.constant[0], [0, 0, 0.5, 0.5]),
            np.append(numbers.inflation.linear, numbers.inflation.constant),
            np.append(real.linear, real.constant) + liquidity * np.mean(persistence ** np.arange(20)),
            2.5 * liquidity,
        ]
    )
    rng = np.random.default_rng(0)
    data = np.where(rng.uniform(size=(30, 7)) < 0.3, np.nan, rows[:, -1] + rng.standard_normal((30, 7)) / 3)
    theirs = KalmanFilter(7, 3, tolerance=0)
    theirs.bind(data)
    theirs["design"], theirs["obs_intercept"], theirs["selection"] = rows[:, :3], rows[:, 3], np.eye(3)
    theirs["obs_cov"] = np.diag([0.15, 0.15, 0.3, 0.5, 1.5, 0.1, 0.025]) ** 2
    theirs["transition"], theirs["state_intercept"] = slope, intercept
    theirs["state_cov"] = numbers.shock_cholesky @ numbers.shock_cholesky.T
    theirs.initialize_stationary()
    surveys = Surveys(data[:, 2:4], ((0.0, 0, 12), (0.25, 6, 9)), (0, 1))
    others = (ObservedInflation(data[:, 4:5]), RealYields(data[:, 5:6], (5.0,)), IlliquidityIndex(data[:, 6:]))
    seen = Measurement((Yields(data[:, :2], (0.25, 10.0)), surveys, *others))
    ours = call(lambda model: Kalman().log_likelihood(seen.space(model), seen.observations), model)
    assert ours == pytest.approx(theirs.loglike(), abs=1e-6)


@pytest.mark.parametrize("model", [SHADOW, dataclasses.replace(SHADOW, pricing="wu-xia"), quadratic_model()])
def test_forward_rows_are_the_slopes_of_log_prices(model):
    years, states = (0.25, 0.5, 2.0, 2.25, 9.75, 10.0), SHADOW_STATES if model.factors == 3 else np.eye(2) / 10
    yields = np.asarray(call(model.yields, states, years))
    forwards = Forwards.of(yields, years, 0.25)
    np.testing.assert_allclose(forwards.data[:, -1], 40 * yields[:, -1] - 39 * yields[:, -2])
    rows = call(lambda model: forwards.space(model).curve(jnp.array(states.T), TODAY), model)
    np.testing.assert_allclose(rows.T, forwards.data, atol=1e-8)


@pytest.mark.parametrize(("form", "factors"), [("nelson-siegel", 2), ("nelson-siegel", 3), ("repeated", 3)])
def test_each_form_of_roots_has_its_loadings(form, factors):
    panel = jaxts.sample_panel(frequency="monthly", start=1980)
    builder = jaxts.Gaussian(factors, roots=form, dynamics="flat").bind(panel)
    start = builder.starts(panel, np.random.default_rng(0), 1)[0]
    found = call(lambda start: builder.model(start).curve(panel.maturities).linear, start) / 1200
    roots, months = np.diag(builder.table.unpack_host(start)["phi"]), 12 * np.array(panel.maturities)
    np.testing.assert_allclose(found, Roots(form, factors).loadings(roots, months), atol=1e-10)
    # Nelson and Siegel's, but for the difference between months and continuous time.
    decay = -months * np.log1p(-roots[1])
    shapes = np.column_stack([1 + 0 * decay, -np.expm1(-decay) / decay, -np.expm1(-decay) / decay - np.exp(-decay)])
    first = int(form == "repeated")
    np.testing.assert_allclose(found[:, first:], shapes[:, first:factors], atol=roots[1])
