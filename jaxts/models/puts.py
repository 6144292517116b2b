"""Series of a shadow-rate model that are affine in the factors, plus puts on the shadow rate at a few horizons."""

import functools
import math
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.filters.state_space import Date
from jaxts.models.base import Curve
from jaxts.models.floored import bound_on
from jaxts.numerics.linalg import affine, long_matmul, trailing
from jaxts.numerics.special import expected_excess, rough_excess

_ALONG_THE_BOND = 6  # nodes over a long bond's life, which leave errors of about a basis point
_SMOOTH_FROM = 3  # steps ahead, from which a three-month bill's middle month stands for all three


class SparseCurve(Curve):
    """Wu and Xia's yield is the Gaussian model's plus the average of a put at each horizon.

    The puts are smooth in the horizon, so here they are taken at a few nodes and splined. `weights` hold the spline and
    each node's standard deviation. Searches, proposals and the warm start use this curve.
    """

    constant: Float[Array, " maturities"]
    linear: Float[Array, "maturities factors"]
    node_constant: Float[Array, " nodes"]
    node_linear: Float[Array, "nodes factors"]
    node_precision: Float[Array, " nodes"]
    weights: Float[Array, "maturities nodes"]
    bound: Float[Array, " *dates"]

    def __call__(self, states: Float[Array, "factors *batch"], date: Date) -> Float[Array, "maturities *batch"]:
        gaps = bound_on(self.bound, date, states)[None] - affine(self.node_constant, self.node_linear, states)
        puts = rough_excess(gaps * trailing(self.node_precision, states))
        return affine(self.constant, self.linear, states) + long_matmul(self.weights, puts)


class PutCurve(Curve):
    """The same sum with exact puts. The shadow rate at each node is normal, with the standard deviation `node_sd`."""

    rough_is_close: ClassVar[bool] = True
    constant: Float[Array, " series"]
    linear: Float[Array, "series factors"]
    node_constant: Float[Array, " nodes"]
    node_linear: Float[Array, "nodes factors"]
    node_sd: Float[Array, " nodes"]
    weights: Float[Array, "series nodes"]
    bound: Float[Array, " *dates"]

    def __call__(self, states: Float[Array, "factors *batch"], date: Date) -> Float[Array, "series *batch"]:
        gaps = bound_on(self.bound, date, states)[None] - affine(self.node_constant, self.node_linear, states)
        puts = expected_excess(gaps, jnp.broadcast_to(trailing(self.node_sd, states), gaps.shape))
        return affine(self.constant, self.linear, states) + long_matmul(self.weights, puts)

    def rough(self) -> SparseCurve:
        nodes = (self.node_constant, self.node_linear, 1 / self.node_sd, self.weights * self.node_sd[None])
        return SparseCurve(self.constant, self.linear, *nodes, self.bound)


@functools.cache
def horizon_spline(horizons: int, first: int = 1) -> tuple[np.ndarray, Float[np.ndarray, "horizons nodes"]]:
    """Nodes that thin out as the shadow rate's law widens, and the weights that interpolate between them.

    The `first` few horizons are all nodes.
    """
    from scipy.interpolate import CubicSpline

    last = horizons - 1
    nodes = np.unique(np.round(np.linspace(1, last**0.5, math.ceil(1.4 * last**0.5) + 1) ** 2).astype(int))
    nodes = np.union1d(nodes, 1 + np.arange(first))
    if last < 9:
        return np.arange(horizons), np.eye(horizons)
    weights = CubicSpline(nodes**0.5, np.eye(len(nodes)))(np.arange(horizons) ** 0.5)
    return nodes, weights * (np.arange(horizons) > 0)[:, None]


def sparse_horizons(horizons: int) -> tuple[np.ndarray, Float[np.ndarray, "horizons nodes"]]:
    """The same with the first four horizons all nodes. Today's rate has a kink that no spline follows."""
    nodes, spline = horizon_spline(horizons, first=3)
    return (nodes, spline) if nodes[0] == 0 else (np.append(0, nodes), np.column_stack([np.eye(horizons, 1), spline]))


def _along_the_bond(periods: int) -> Float[np.ndarray, " periods"]:
    """Weights on a few of a bond's forward rates, whose sum stands for the average of a smooth function over all."""
    if periods <= _ALONG_THE_BOND:
        return np.full(periods, 1 / periods)
    roots = np.sqrt(np.arange(periods) / (periods - 1))
    nodes = np.unique(np.round((periods - 1) * np.linspace(0.08, 0.97, _ALONG_THE_BOND) ** 2).astype(int))
    powers, weights = roots[:, None] ** np.arange(len(nodes)), np.zeros(periods)
    weights[nodes] = np.linalg.solve(powers[nodes].T, powers.mean(axis=0))
    return weights


def expectation_nodes(
    weights: Float[np.ndarray, "series horizons"], periods: int
) -> tuple[np.ndarray, np.ndarray, Float[np.ndarray, "series nodes"]]:
    """For weighted sums of a yield at future dates: each node's steps ahead, its place in the bond, and its weights."""
    ahead = np.flatnonzero(weights.any(axis=0))
    nodes, spline = sparse_horizons(weights.shape[1])
    ahead, shares = (ahead, weights[:, ahead]) if len(ahead) <= len(nodes) else (nodes, weights @ spline)
    along = np.tile(_along_the_bond(periods), (len(ahead), 1))
    if periods == 3:
        along[ahead >= _SMOOTH_FROM] = (0, 1, 0)
    rows, places = np.nonzero(along)
    return ahead[rows], places, shares[:, rows] * along[rows, places]
