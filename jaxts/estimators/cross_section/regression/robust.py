"""Covariances that allow pricing errors to be heteroskedastic, and correlated across dates and maturities."""

import numpy as np
from jaxtyping import Float

from jaxts.estimators.cross_section.regression.pooled import Linearised
from jaxts.numerics.long_run import bartlett, square_root
from jaxts.specifications.least_squares import Measured


def error_variances(at: Linearised, present: np.ndarray) -> Float[np.ndarray, " dates"]:
    """Each date's error variance, allowing for the factors that were fitted to it."""
    return np.sum(at.errors**2, axis=0) / np.maximum(present.sum(axis=1) - len(at.slopes), 1)


def measured_factors(
    factors: np.ndarray, at: Linearised, present: np.ndarray, usable: np.ndarray, across: int
) -> Measured:
    """The factors with the sandwich covariances of their regressions, banded across maturities."""
    slopes, counts = at.slopes.T[usable], present.sum(axis=1)[usable]
    effects = np.zeros(at.slopes.T.shape)
    freedom = np.sqrt(counts / np.maximum(counts - len(at.slopes), 1))
    effects[usable] = np.linalg.pinv(slopes).mT * (at.errors.T[usable] * freedom[:, None])[:, :, None]
    banded = bartlett(effects, across, 1)
    return Measured(factors, effects.mT @ banded, effects[1:].mT @ banded[:-1], usable)


def pooled_root(at: Linearised, present: np.ndarray, free: np.ndarray, bandwidths: tuple[int, int]) -> np.ndarray:
    """A root of equation (6)'s covariance of the `free` coordinates, with a row of zeros for each of the others."""
    inverse = np.linalg.pinv(at.projected[free].reshape(free.sum(), -1), rcond=1e-9)
    effects = inverse.T.reshape(at.projected[free].shape)
    scores = effects * at.errors
    banded = bartlett(bartlett(scores, bandwidths[0], 1), bandwidths[1], 2)
    # The paper gives each error its date's variance, in place of its own square.
    own = effects * (error_variances(at, present) - at.errors**2)
    root = np.zeros((len(free), free.sum()))
    root[free] = square_root(np.einsum("pmt,qmt->pq", scores, banded) + np.einsum("pmt,qmt->pq", effects, own))
    return root


def response(at: Linearised, free: np.ndarray, given: np.ndarray) -> np.ndarray:
    """`K` of equation (13): how the `free` coordinates move with the `given` ones, which follow themselves."""
    columns = at.projected.reshape(len(free), -1).T
    moves = np.eye(len(free))[:, given]
    moves[free] = -np.linalg.lstsq(columns[:, free], columns[:, given], rcond=1e-9)[0]
    return moves
