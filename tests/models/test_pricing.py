import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxts
from benchmarks.cases import MATURITIES, gaussian_model, quadratic_model
from jaxts.models import CIRModel, QuadraticModel
from jaxts.models.simulation import simulate_states
from tests.helpers import assert_mean


def test_reference_prices(paper_model):
    expected = [3.4268932, 3.5429474, 3.7473121, 4.2953811, 4.5803294, 4.7962879]
    np.testing.assert_allclose(paper_model.yields([-0.02, -0.08], "3m,6m,1y,3y,5y,10y"), expected, atol=1e-7)


@pytest.mark.parametrize("make", [gaussian_model, quadratic_model])
@pytest.mark.parametrize("factors", [1, 3, 6])
def test_prices_match_simulated_discounting(make, factors):
    model, rng = make(factors), np.random.default_rng(factors)
    model = dataclasses.replace(model, short_rate=model.short_rate._replace(linear=model.short_rate.linear + 0.02))
    rate, (intercept, transition) = jax.tree.map(np.asarray, (model.short_rate, model.risk_neutral.drift))
    start = np.full(factors, 0.01)
    states, paid = np.tile(start, (100_000, 1)), 0
    for _ in range(20):
        paid = paid + rate.constant + states @ rate.linear + np.sum(states @ rate.quadratic * states, axis=1)
        states = (
            intercept + states @ transition.T + rng.standard_normal(states.shape) @ np.asarray(model.shock_cholesky).T
        )
    assert_mean(np.exp(-paid), np.exp(-5 * model.yields(start, "5y")[0] / 100))


def test_quadratic_recursion_nests_the_gaussian_one():
    model = gaussian_model(3)
    nested = QuadraticModel(**{field.name: getattr(model, field.name) for field in dataclasses.fields(model)})
    np.testing.assert_allclose(nested.yields([0.01, 0, -0.002], "3m,30y"), model.yields([0.01, 0, -0.002], "3m,30y"))


def test_prices_work_under_vmap_and_grad():
    def ten_year(scale):
        model = quadratic_model()
        return dataclasses.replace(model, shock_cholesky=scale * model.shock_cholesky).yields([0.1, 0.0], "10y")[0]

    down, up = jax.vmap(ten_year)(jnp.array([1 - 1e-5, 1 + 1e-5]))
    assert jax.grad(ten_year)(1.0) == pytest.approx(float(up - down) / 2e-5, rel=1e-6)


@pytest.mark.parametrize(("frequency", "maturity"), [("quarterly", "1m"), ("monthly", "6w"), ("daily", "1w")])
def test_a_maturity_between_periods_is_refused(frequency, maturity):
    with pytest.raises(jaxts.InputError, match=f"not {maturity}"):
        gaussian_model(frequency=frequency).yields([0, 0], maturity)


def test_weekly_data_has_monthly_prices_and_the_same_stationary_law():
    weekly, monthly = (gaussian_model(frequency=name) for name in ("weekly", "monthly"))
    np.testing.assert_array_equal(weekly.yields([0.001, 0], MATURITIES), monthly.yields([0.001, 0], MATURITIES))
    space = weekly.state_space(MATURITIES)
    moved = space.slope @ space.start.covariance @ space.slope.T + space.shock_cholesky @ space.shock_cholesky.T
    np.testing.assert_allclose(moved, monthly.dynamics.stationary().covariance, rtol=1e-9)
    assert space.slope[0, 0] > monthly.physical.transition[0, 0]


def test_simulated_yields_have_the_stationary_mean_and_errors():
    model = quadratic_model()
    panel, factors = jaxts.simulate(model, 20_000, MATURITIES)
    assert_mean(panel.yields[::50], model.curve(panel.maturities).expected(model.dynamics.stationary(), 0))
    assert_mean((panel.yields - model.yields(factors.to_numpy(), MATURITIES)) ** 2, 0.15**2)


@pytest.mark.parametrize(
    "model", [gaussian_model(2), CIRModel("monthly", *map(jnp.array, (0.1, [0.5], [0.04], [0.1], [0.0])))]
)
def test_the_dynamics_expect_what_simulation_gives(model):
    start, space = jnp.full(model.factors, 0.01), model.state_space("1y")
    paths = simulate_states(space, space.from_factors(jnp.tile(start[:, None], 20_000)), jax.random.key(0), 6)
    ends, expected = np.asarray(space.to_factors(paths[-1])).T, model.dynamics.expected(start, 6)
    assert_mean(ends, expected.mean[-1])
    gaps = ends - np.asarray(expected.mean[-1])
    assert_mean(gaps[:, :, None] * gaps[:, None], expected.covariance[-1])
