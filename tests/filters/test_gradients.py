import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from benchmarks.cases import MATURITIES, gaussian_model, quadratic_model
from jaxts.filters import Grid, Kalman, named_filter
from tests.helpers import assert_mean, gappy_yields


def likelihood(chosen, model, yields):
    """As a function of the scales of the shocks, the errors and the persistence."""

    def loglik(scales, key=None):
        physical = dataclasses.replace(model.physical, transition=scales[2] * model.physical.transition)
        changes = {"shock_cholesky": scales[0] * model.shock_cholesky, "error_sd": scales[1] * model.error_sd}
        return chosen.log_likelihood(
            dataclasses.replace(model, physical=physical, **changes).state_space(MATURITIES), yields, key
        )

    return loglik


def differences(function, step=1e-5):
    function = jax.jit(function)
    return np.array([(function(1 + shift) - function(1 - shift)) / (2 * step) for shift in step * np.eye(3)])


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "make"),
    [(name, quadratic_model) for name in ("bootstrap", "cdpf", "twisted", "importance")]
    + [("twisted", gaussian_model)],
)
def test_score_matches_differences_of_the_exact_likelihood(name, make):
    """The estimate times its score is unbiased for the likelihood's derivative."""
    model = make(1, error_sd=0.6)
    yields = gappy_yields(model, 10)
    exact = likelihood(Kalman() if make is gaussian_model else Grid(200), model, yields)
    estimate = jax.value_and_grad(likelihood(named_filter(name, 300), model, yields))
    values, scores = jax.lax.map(lambda key: estimate(jnp.ones(3), key), jax.random.split(jax.random.key(0), 600))
    assert_mean(np.exp(values - jax.jit(exact)(jnp.ones(3)))[:, None] * (scores - differences(exact)), 0, slack=1e-3)


def test_importance_is_smooth_at_fixed_noise():
    model, key = quadratic_model(1), jax.random.key(0)
    loglik = likelihood(named_filter("importance", 16), model, gappy_yields(model))
    np.testing.assert_allclose(
        jax.jit(jax.grad(loglik))(jnp.ones(3), key), differences(lambda x: loglik(x, key)), rtol=1e-5
    )
