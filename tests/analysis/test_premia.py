import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxts
from benchmarks.cases import cir_model, fit_at, floored, gaussian_model, habitat_model, quadratic_model
from jaxts.models.simulation import simulate_states
from tests.helpers import assert_mean

MODELS = {
    "gaussian": gaussian_model(),
    "quadratic": quadratic_model(),
    "shadow": floored(gaussian_model(), 0.014),
    "hybrid": floored(quadratic_model(), 0.008),
    "cir": cir_model(),
    "habitat": habitat_model(),
}
CONVEXITY_SLACK = {"hybrid": 5e-4}  # percentage points, for prices that are themselves simulated


@pytest.mark.long
@pytest.mark.parametrize("name", MODELS)
def test_expectations_and_convexity_match_simulation(name):
    fit = fit_at(MODELS[name], 12)
    parts, steps = jaxts.term_premia(fit, "2y").squeeze("maturity"), {"cir": 104, "habitat": 24}.get(name, 8)

    @jax.jit
    def short_rates(model, start):
        space = model.state_space("2y")
        later = jax.vmap(space.to_factors)(simulate_states(space, space.from_factors(start), jax.random.key(0), steps))
        return model.short_rate_curve()(jnp.concatenate([start[None], later]).swapaxes(0, 1), jnp.int32(0))[0]

    rates = np.asarray(short_rates(fit.model, np.tile(fit.factors.to_numpy()[-1][:, None], 10_000)))
    average = rates[:-1].mean(axis=0) if steps == 8 else np.trapezoid(rates, axis=0) / steps
    assert_mean(average, float(parts["expectations"][-1]), slack=0.005 * (name == "hybrid"))
    # Convexity is what discounting along each path takes off the yield, beside discounting at the paths' mean rate.
    spread = 2 * (average - average.mean()) / 100
    assert_mean(
        -50 * (np.expm1(-spread) + spread), float(parts["convexity"][-1]), slack=CONVEXITY_SLACK.get(name, 1e-5)
    )


@pytest.mark.parametrize("name", ["gaussian", "shadow", "cir"])
def test_equal_dynamics_leave_only_convexity(name):
    fit = fit_at(MODELS[name].without_risk_prices(), 12)
    usual, other = jaxts.term_premia(fit, "10y"), jaxts.term_premia(fit, "10y", definition="expectations")
    np.testing.assert_allclose(usual["premium"], 0, atol=1e-10)
    np.testing.assert_allclose(other["premium"], usual["convexity"], atol=1e-10)
    assert (other["convexity"] == 0).all() and "expected short rate" in other.attrs["definition"]


def test_forward_expectations_and_convexity_have_their_closed_forms():
    fit = fit_at(gaussian_model(1), 12)
    parts = jaxts.term_premia(fit, "5y", forward="3m").squeeze("maturity")
    mean = -5e-4 / 0.1
    np.testing.assert_allclose(
        parts["expectations"], 400 * (0.018 + mean + 0.9**20 * (fit.factors["x1"] - mean)), atol=1e-5
    )
    np.testing.assert_allclose(parts["convexity"], -200 * (0.0012 * (1 - 0.9**20) / 0.1) ** 2, atol=1e-5)
    assert "3m forward" in parts.attrs["rate"]
