"""Bond prices by simulation in NumPy, as answers that owe nothing to the models' formulas."""

import jax
import numpy as np

from benchmarks.cases import call

YEARS = (1 / 12, 0.5, 1.0, 2.0, 5.0, 10.0)


def prices(model, states):
    return np.asarray(call(lambda m, x: m.yields(x, YEARS), model, states))


def simulated_yields(model, states, pairs=20_000):
    rate, (intercept, transition) = jax.tree.map(np.asarray, (model.short_rate, model.risk_neutral.drift))
    rng, x, summed, found = np.random.default_rng(0), np.tile(states[:, :, None], 2 * pairs), 0, []
    for step in range(1, 121):
        shadow = rate.constant + rate.linear @ x + np.sum(x * (rate.quadratic @ x), axis=1)
        summed = summed + np.maximum(shadow, rate.lower_bound)
        if step / 12 in YEARS:
            found.append(-np.log(np.exp(-summed).mean(axis=1)) * 1200 / step)
        shocks = np.asarray(model.shock_cholesky) @ rng.standard_normal((model.factors, pairs))
        x = intercept[:, None] + transition @ x + np.hstack([shocks, -shocks])
    return np.array(found).T


def euler(model, start, years, steps, paths, risk_price=0.0):
    """The canonical model from its definition: the last states, and the integral of the short rate."""
    kappa, theta, beta, delta = map(np.asarray, (model.kappa, model.theta, model.beta, model.delta))
    rng, z, rates, h = np.random.default_rng(0), np.tile(start, (paths, 1)), 0, years / steps
    for _ in range(steps):
        variance = np.column_stack([np.maximum(z[:, 0], 0), 1 + z @ beta[1:].T])
        rates = rates + h / 2 * z @ delta
        z = (
            z
            + h * ((theta - z) @ kappa.T - variance * np.asarray(risk_price))
            + np.sqrt(h * variance) * rng.standard_normal(z.shape)
        )
        rates = rates + h / 2 * z @ delta
    return z, rates + years * float(model.delta0)
