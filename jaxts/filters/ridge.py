"""A proposal for observations that fold, as a quadratic model's do near its floor.

There the yields fix the state in all directions but one, and along that one the likely states form a curved ridge,
with one or two peaks. A Gaussian around the most likely path is too narrow along it and leaves it at either end, so
its estimate runs low in most runs. Here each date's ridge is traced at a few points. The proposal is then widened until
it lies above the true density at all of them, and its draws are sheared onto the ridge. A shear keeps volume, so the
proposal's density is unchanged.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.filters.proposal import held
from jaxts.filters.state_space import Cloud, Date, Observations, Observed, State, StateSpace, date_indices
from jaxts.filters.tilting import Information
from jaxts.filters.twist import Path
from jaxts.numerics.fusion import once
from jaxts.numerics.linalg import affine, congruence, dot, matmul, solve_lower, solve_positive

_POINTS = np.array([-4, -2.5, -1.25, 0, 1.25, 2.5, 4])  # in shocks, from the proposal's mean
_FIT = np.linalg.pinv(np.vander(_POINTS, 5))
_FARTHEST = 4.5  # shocks, beyond which the shear stays as it is
_ALLOWED = 0.5  # log points by which the true density may lie above the proposal's
_MAX_LOG_DROP = 8.0  # points of the ridge that lie this far under its top are ignored
_MIN_CURVATURE_RATIO = 0.75  # where the ridge's sides are flatter than this share of the centre's, it may fork
_PROJECTIONS = 3  # Gauss-Newton steps onto the ridge


class Shear(NamedTuple):
    """A deviation `d` moves by a polynomial in `across'd - middle`, in directions that leave that number as it is."""

    across: Float[Array, "*dates factors"]
    middle: Float[Array, " *dates"]
    coefficients: Float[Array, "*dates powers factors"]

    def __call__(self, deviations: Cloud) -> Cloud:
        place = jnp.clip(dot(self.across[:, None], deviations) - self.middle, -_FARTHEST, _FARTHEST)[None]
        return deviations + functools.reduce(lambda value, each: value * place + each, self.coefficients[:, :, None])


def _weakest(precision: Float[Array, "factors factors"]) -> State:
    """The direction of least precision, from a high power of the inverse. It need not be exact."""
    identity = jnp.eye(len(precision))

    def square(matrix: Array, _: None) -> tuple[Array, None]:
        product = matmul(matrix, matrix)
        return product / jnp.trace(product), None

    power = jax.lax.scan(square, solve_positive(precision + identity, identity), length=5)[0]
    direction = matmul(power, 1 + jnp.pi * jnp.diag(power) ** 2)
    return direction / jnp.sqrt(dot(direction, direction))


def _traced(space: StateSpace, centre: State, mean: State, observed: Observed, date: Date) -> tuple[Shear, Array]:
    """One date's shear, and the precision that its observation must give up. The work is in units of the shocks."""
    root, identity = space.transition(centre, date).cholesky, jnp.eye(len(centre))

    def information(shocks: State) -> Information:
        score, precision = space.observation_information(affine(centre, root, shocks), observed, date)
        return Information(matmul(root.T, score), congruence(root.T, precision))

    central, middle = once((information(jnp.zeros_like(centre)), solve_lower(root, mean)))
    weak = once(_weakest(central.precision))
    others = identity - jnp.outer(weak, weak)

    def nearer(shocks: State, seen: Information) -> State:
        pull = matmul(others, seen.score - shocks + middle)
        return shocks + solve_positive(congruence(others, seen.precision) + identity, pull)

    def project(shocks: State, _: None) -> tuple[State, Array]:
        seen = information(shocks)
        return nearer(shocks, seen), jnp.sum(others * seen.precision)

    def on_ridge(place: Array) -> tuple[State, Array, Array, Array]:
        start = middle + place * weak
        straight = once(nearer(start, central.moved(start)))
        found, steepness = jax.lax.scan(project, straight, length=_PROJECTIONS)
        reached = space.observation_log_density(affine(centre, root, found)[:, None], observed, date)[0]
        return matmul(root, found - straight), reached - central.at(straight), reached, steepness.min()

    moves, excess, heights, steepness = jax.vmap(on_ridge)(jnp.asarray(_POINTS))
    needed = 2 * (excess - excess[len(_POINTS) // 2] - _ALLOWED) / np.where(_POINTS == 0, np.inf, _POINTS**2)
    given_up = jnp.clip(jnp.max(needed), 0, dot(weak, matmul(central.precision, weak)))
    whitener = solve_lower(root, identity)
    across = matmul(whitener.T, weak)
    # Where its sides flatten, the ridge may fork. There the proposal is widened across it too, and is sheared less.
    flattest = jnp.min(jnp.where(heights > heights.max() - _MAX_LOG_DROP, steepness, jnp.inf))
    kept = jnp.clip((flattest + 1) / (_MIN_CURVATURE_RATIO * jnp.sum(others * central.precision) + 1), 0, 1) ** 2
    less = given_up * jnp.outer(weak, weak)
    less = congruence(whitener.T, less + (1 - kept) * (central.precision - less))
    return Shear(across, dot(weak, middle), kept * matmul(_FIT, moves)), less


def along_ridges(space: StateSpace, observations: Observations, centre: Path, mean: Path) -> tuple[Shear, Array]:
    """Each date's shear, and the precision that its observation must give up. `mean` is in deviations from `centre`."""
    # The estimate is unbiased for any proposal, so its derivative may ignore this part.
    trace = jax.vmap(functools.partial(_traced, held(space)))
    return jax.tree.map(jnp.nan_to_num, trace(*held((centre, mean, observations)), date_indices(mean)))
