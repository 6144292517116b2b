"""Small models and checks that several test files use."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxts
from jaxts.models import (
    CIRModel,
    Dynamics,
    GaussianModel,
    HabitatModel,
    HybridModel,
    QuadraticModel,
    ShadowModel,
    ShortRate,
)
from jaxts.results.fit import Ensemble, by_chain_and_draw

MATURITIES = "3m,1y,3y,10y"


def gaussian_model(factors=2, frequency="quarterly", error_sd=0.15):
    roots = np.geomspace(0.02, 0.3, factors) if factors > 1 else np.array([0.04])
    return GaussianModel(
        frequency=frequency,
        error_sd=jnp.array(error_sd),
        short_rate=ShortRate(jnp.array(0.018), jnp.ones(factors), jnp.zeros((factors, factors))),
        risk_neutral=Dynamics(jnp.zeros(factors), jnp.diag(1 - roots)),
        physical=Dynamics(
            jnp.array([-5e-4] + [0.0] * (factors - 1)), jnp.array(0.88 * np.eye(factors) + 0.02 / factors)
        ),
        shock_cholesky=jnp.array(0.0012 * (np.eye(factors) - 0.3 * np.tri(factors, k=-1))),
    )


def quadratic_model(factors=2, error_sd=0.15):
    roots = np.geomspace(0.02, 0.2, factors) if factors > 1 else np.array([0.04])
    mean = np.array([0.14] + [0.01] * (factors - 1))
    return QuadraticModel(
        frequency="quarterly",
        error_sd=jnp.array(error_sd),
        short_rate=ShortRate(jnp.array(5e-4), jnp.zeros(factors), jnp.array(0.7 + 0.3 * np.eye(factors))),
        risk_neutral=Dynamics(jnp.array(roots * mean), jnp.diag(1 - roots)),
        physical=Dynamics(jnp.array(0.1 * 0.7 * mean), 0.9 * jnp.eye(factors)),
        shock_cholesky=0.007 * jnp.eye(factors),
    )


def cir_model(kappa=0.8, theta=0.03, sigma=0.1, risk_price=-0.5, error_sd=0.5):
    """By default the Monte Carlo design of Brandt and He (2002)."""
    values = (jnp.atleast_1d(jnp.array(each, float)) for each in (kappa, theta, sigma, risk_price))
    return CIRModel("weekly", jnp.array(error_sd), *values)


def habitat_model(**changes):
    values = {"error_sd": 0.1, "kappa": [0.5, 0.2], "mean": [0.01, 0.03], "sigma": [0.02, 0.01], "correlation": 0.2}
    values |= {"risk_elasticity": 5.0, "decay": 0.1, "max_maturity": 30.0} | changes
    return HabitatModel("monthly", **{name: jnp.array(value, float) for name, value in values.items()})


def fit_at(model, dates=60, maturities=MATURITIES, draws=2, seed=0, state=None, **details):
    """A `Fit` that knows the true model and factors of a simulated sample, for tests of what follows a fit."""
    panel, factors = jaxts.simulate(model, dates, maturities, seed=seed)
    if state is not None:
        factors.iloc[-1] = state
    ensemble = jax.tree.map(lambda leaf: np.stack([leaf] * draws), Ensemble(model, factors.to_numpy()))
    table = pd.DataFrame({"estimate": [1.0], "sd": 0.0, "q05": 1.0, "q95": 1.0}, ["one"])
    drawn = by_chain_and_draw({"one": np.ones((1, draws))})
    return jaxts.Fit(model, panel, "truth", table, drawn, factors, ensemble, 0.0, True, details=details)


def floored(model, bound, **options):
    """A Gaussian or quadratic model with a lower bound, in decimals per period."""
    fields = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    kind = HybridModel if model.squared else ShadowModel
    return kind(**fields | {"short_rate": model.short_rate._replace(lower_bound=jnp.array(bound))}, **options)


def gappy_yields(model, dates=30, seed=0):
    """Simulated yields with scattered gaps, an empty first cell and an empty row."""
    yields = jaxts.simulate(model, dates, MATURITIES, seed=seed).panel.yields.copy()
    yields[np.random.default_rng(seed).uniform(size=yields.shape) < 0.1] = np.nan
    yields[0, 0] = yields[dates // 2] = np.nan
    return jnp.asarray(yields)


@eqx.filter_jit
def repeated(chosen, space, observations, repeats, seed=0):
    keys = jax.random.split(jax.random.key(seed), repeats)
    return jax.lax.map(lambda key: chosen.log_likelihood(space, observations, key), keys)


def call(method, *arguments):
    return eqx.filter_jit(lambda f, *rest: f(*rest))(method, *arguments)


def assert_mean(draws, expected, slack=0.0):
    """Independent draws have the expected mean, within four and a half standard errors."""
    draws = np.asarray(draws)
    error = draws.std(axis=0, ddof=1) / np.sqrt(len(draws))
    np.testing.assert_array_less(np.abs(draws.mean(axis=0) - expected), 4.5 * error + slack + 1e-12)


def exports_for_cuda(function, *arguments):
    """Lowering for CUDA succeeds, and leaves no call to the host."""
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    return "callback" not in text and "lapack" not in text
