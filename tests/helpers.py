"""Checks that several test files use."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxts
from benchmarks.cases import MATURITIES


def gappy_yields(model, dates=30, seed=0):
    """Simulated yields with scattered gaps, an empty first cell and an empty row."""
    yields = jaxts.simulate(model, dates, MATURITIES, seed=seed).panel.yields.copy()
    yields[np.random.default_rng(seed).uniform(size=yields.shape) < 0.1] = np.nan
    yields[0, 0] = yields[dates // 2] = np.nan
    return jnp.asarray(yields)


def assert_mean(draws, expected, slack=0.0):
    """Independent draws have the expected mean, within four and a half standard errors."""
    draws = np.asarray(draws)
    error = draws.std(axis=0, ddof=1) / np.sqrt(len(draws))
    np.testing.assert_array_less(np.abs(draws.mean(axis=0) - expected), 4.5 * error + slack + 1e-12)


def exports_for_cuda(function, *arguments):
    """Lowering for CUDA succeeds, and leaves no call to the host."""
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    return "callback" not in text and "lapack" not in text
