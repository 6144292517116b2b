"""A Gaussian approximation of the whole path of states, around the most likely one."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxts.filters.gaussian import GaussianFilter
from jaxts.filters.kalman import CentralDifferenceKalman, Kalman
from jaxts.filters.state_space import (
    Cloud,
    Date,
    Observations,
    Observed,
    PerParticle,
    State,
    StateSpace,
    date_indices,
    lagged,
    path_log_density,
)
from jaxts.filters.tilting import Information
from jaxts.numerics.linalg import affine, cholesky, dot, eliminate, matmul, solve_lower
from jaxts.numerics.normal import Moments
from jaxts.numerics.schedule import scheduled

Path = Float[Array, "dates factors"]
_STEP_LENGTHS = (1.0, 0.5, 0.2, 0.0)
_TRUSTED_LENGTH = 0.3


class Guide(NamedTuple):
    """A Markov chain in the deviations `d` from `centre`, for one date or for all.

    `d_t = shift + gain d_{t-1} + cholesky ε`, and the later observations have the approximate log
    density `ahead_score' d_t - ½ d_t' ahead_precision d_t`, up to a constant.
    """

    centre: Float[Array, "*dates factors"]
    shift: Float[Array, "*dates factors"]
    gain: Float[Array, "*dates factors factors"]
    cholesky: Float[Array, "*dates factors factors"]
    ahead_score: Float[Array, "*dates factors"]
    ahead_precision: Float[Array, "*dates factors factors"]

    @classmethod
    def blank(cls, like: Moments) -> "Guide":
        """Arrays of the right shapes, for a loop to start from."""
        return cls(like.mean, like.mean, like.covariance, like.covariance, *like)

    def log_look_ahead(self, deviations: Cloud) -> PerParticle:
        """`log ψ`, on one date."""
        return dot(deviations, affine(self.ahead_score, -0.5 * self.ahead_precision, deviations))


class _Step(NamedTuple):
    """`d_t = shift + gain d_{t-1} + cholesky ε`."""

    shift: Float[Array, "*dates factors"]
    gain: Float[Array, "*dates factors factors"]
    cholesky: Float[Array, "*dates factors factors"]


def _informed(step: _Step, seen: Information) -> tuple[_Step, Information]:
    """A step given information on where it ends, and what that information says of where it starts.

    Eliminating ε from the joint quadratic form leaves the second in the upper rows, and the first in the lower ones.
    """
    factors = len(step.shift)
    zeros = jnp.zeros((factors, factors))
    moves = jnp.column_stack([step.cholesky, step.gain])
    pulls = jnp.column_stack([matmul(seen.precision, moves), matmul(seen.precision, step.shift) - seen.score])
    upper = matmul(moves.T, pulls) + jnp.pad(jnp.eye(factors), ((0, factors), (0, factors + 1)))
    lower = jnp.column_stack([moves, step.shift])
    rest, _ = eliminate(jnp.block([[upper, jnp.concatenate([step.cholesky.T, zeros])], [lower, zeros]]), factors)
    known, drawn = rest[:factors], rest[factors:]
    return (
        _Step(drawn[:, factors], drawn[:, :factors], cholesky(-drawn[:, factors + 1 :])),
        Information(-known[:, factors], known[:, :factors]),
    )


def doubted(seen: Information, shocks: Float[Array, "factors factors"], caution: float) -> Information:
    """Less precision where there is little: in units of the shocks, an eigenvalue λ becomes `λ² / (λ + caution)`."""
    loaded = matmul(shocks.T, seen.precision)
    root = cholesky(matmul(loaded, shocks) + caution * jnp.eye(len(shocks)))
    rows = solve_lower(root, loaded)
    return seen._replace(precision=matmul(rows.T, rows))


def backward_pass(
    space: StateSpace,
    observations: Observations,
    path: Path,
    look_ahead: bool = True,
    caution: float = 0,
    less: Float[Array, "dates factors factors"] | None = None,
) -> Guide:
    """Linearise around `path`, and carry the observations' information from last date to first.

    `less` is taken off each date's precision.
    """
    factors = path.shape[1]
    nothing = Information(jnp.zeros(factors), jnp.zeros((factors, factors)))
    inputs = (path, lagged(path), observations, date_indices(observations), less)

    def linearised(
        state: State, previous: State, observed: Observed, date: Date, less: Array | None
    ) -> tuple[_Step, Information]:
        law, slope = space.linear_transition(previous, date)
        seen = Information(*space.observation_information(state, observed, date))
        seen = seen if less is None else seen._replace(precision=seen.precision - less)
        return _Step(law.mean - state, slope, law.cholesky), doubted(seen, law.cholesky, caution) if caution else seen

    def step(ahead: Information, row: Any) -> tuple[Information, Guide]:
        prior, seen = linearised(*row)
        informed, passed = _informed(prior, seen.plus(ahead))
        return passed if look_ahead else ahead, Guide(row[0], *informed, *ahead)

    return jax.lax.scan(step, nothing, inputs, reverse=True)[1]


def deviations(guide: Guide, shocks: Float[Array, "dates factors *paths"]) -> Float[Array, "dates factors *paths"]:
    """The guide's paths from standard normal noise, less its centre."""

    def step(previous: Array, inputs: tuple[Guide, Array]) -> tuple[Array, Array]:
        today, shock = inputs
        deviation = affine(today.shift, today.gain, previous) + matmul(today.cholesky, shock)
        return deviation, deviation

    return jax.lax.scan(step, jnp.zeros_like(shocks[0]), (guide, shocks))[1]


def mean_deviations(guide: Guide) -> Path:
    """The guide's mean path, less its centre."""
    return deviations(guide._replace(cholesky=jnp.zeros_like(guide.gain)), jnp.zeros_like(guide.centre))


def _widened(guide: Guide, space: StateSpace, observations: Observations, retreat: State) -> Guide:
    """The same mean path, with the spread that the observations would leave one `retreat` away from it.

    Yields say little of a state that has sunk under a bound. A guide that trusts them as much there as at its centre
    hardly ever goes there, and its estimate has a heavy tail.
    """
    mean = mean_deviations(guide)
    wider = backward_pass(space, observations, guide.centre + mean - retreat)
    score = jax.vmap(affine)(guide.ahead_score, -guide.ahead_precision, mean)
    return wider._replace(centre=guide.centre + mean, shift=jnp.zeros_like(mean), ahead_score=score)


def starting_filter(space: StateSpace) -> GaussianFilter:
    """The filter from whose estimates the search for the most likely path starts."""
    return Kalman() if space.quasi().linear else CentralDifferenceKalman()


@scheduled
def approximate(
    space: StateSpace, observations: Observations, passes: int, start: Moments | None = None, caution: float = 0
) -> Guide:
    """The guide of the last of several guarded Gauss-Newton passes towards the most likely path.

    They start from the CDKF, which keeps to one branch of a quadratic model more surely than an
    iterated filter does. Each pass tries several step lengths and averages them by the density that
    they reach: a step that overshoots gets no weight, and yet the result is smooth in the parameters.

    A `rough` space stands in for a costly one, with the observations moved by what it misses along the path.
    `start` is what `starting_filter` gives on that space, if it has been run already.
    """
    lengths = jnp.array(_STEP_LENGTHS)
    dates, factors = (len(observations), len(space.initial().mean))
    if space.linear:
        return backward_pass(space, observations, jnp.zeros((dates, factors)))

    rough = space.rough() or space

    def improve(carry: tuple[Path, Guide], _: None) -> tuple[tuple[Path, Guide], None]:
        path, seen = carry[0], observations
        if rough is not space and not space.rough_is_close:
            seen = observations - space.observation_means(path) + rough.observation_means(path)
        guide = backward_pass(rough, seen, path, caution=caution)
        direction = mean_deviations(guide)
        reached = path_log_density(rough, seen, path[..., None] + direction[..., None] * lengths[None, None])
        length = dot(jax.nn.softmax(4 * jnp.where(jnp.isfinite(reached), reached, -1e30)), lengths)
        # The guide's mean is the whole step, so it too is held back where that overshoots.
        trust = jnp.minimum(length / _TRUSTED_LENGTH, 1)
        guide = guide._replace(shift=trust * guide.shift, ahead_score=trust * guide.ahead_score)
        return (path + length * direction, guide), None

    start = start or starting_filter(space).filtered(rough, observations)
    guide = jax.lax.scan(improve, (jax.vmap(space.from_estimate)(start), Guide.blank(start)), length=passes)[0][1]
    return guide if space.retreat is None else _widened(guide, rough, observations, space.retreat)
