"""A Gaussian approximation of the whole path of states, around the most likely one."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxts.filters.kalman import CentralDifferenceKalman, Kalman
from jaxts.filters.state_space import Cloud, Observations, PerParticle, StateSpace, date_indices, path_log_density
from jaxts.numerics.linalg import affine, cholesky, dot, eliminate, matmul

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

    def log_look_ahead(self, deviations: Cloud) -> PerParticle:
        """`log ψ`, on one date."""
        return dot(deviations, affine(self.ahead_score, -0.5 * self.ahead_precision, deviations))


def backward_pass(space: StateSpace, observations: Observations, path: Path, look_ahead: bool = True) -> Guide:
    """Linearise around `path`, and carry the observations' information from last date to first."""
    factors = path.shape[1]
    identity, zeros = jnp.eye(factors), jnp.zeros((factors, factors))

    def step(ahead: tuple[Array, Array], inputs: tuple[Array, ...]) -> tuple[tuple[Array, Array], Guide]:
        state, previous, observed, date = inputs
        score, precision = space.observation_information(state, observed, date)
        score, precision = score + ahead[0], precision + ahead[1]
        law, slope = space.linear_transition(previous, date)
        # d = gap + slope d_previous + L z. Eliminating z leaves the information on d_previous in
        # the upper rows, and the law of d in the lower ones.
        gap = law.mean - state
        moves = jnp.column_stack([law.cholesky, slope])
        pulls = jnp.column_stack([matmul(precision, moves), matmul(precision, gap) - score])
        upper = matmul(moves.T, pulls) + jnp.pad(identity, ((0, factors), (0, factors + 1)))
        lower = jnp.column_stack([moves, gap])
        rest, _ = eliminate(jnp.block([[upper, jnp.concatenate([law.cholesky.T, zeros])], [lower, zeros]]), factors)
        known, drawn = rest[:factors], rest[factors:]
        guide = Guide(state, drawn[:, factors], drawn[:, :factors], cholesky(-drawn[:, factors + 1 :]), *ahead)
        return ((-known[:, factors], known[:, :factors]) if look_ahead else ahead), guide

    inputs = (path, jnp.concatenate([path[:1], path[:-1]]), observations, date_indices(observations))
    return jax.lax.scan(step, (jnp.zeros(factors), zeros), inputs, reverse=True)[1]


def deviations(guide: Guide, shocks: Float[Array, "dates factors *paths"]) -> Float[Array, "dates factors *paths"]:
    """The guide's paths from standard normal noise, less its centre."""

    def step(previous: Array, inputs: tuple[Guide, Array]) -> tuple[Array, Array]:
        today, shock = inputs
        deviation = affine(today.shift, today.gain, previous) + matmul(today.cholesky, shock)
        return deviation, deviation

    return jax.lax.scan(step, jnp.zeros_like(shocks[0]), (guide, shocks))[1]


def approximate(space: StateSpace, observations: Observations, passes: int) -> Guide:
    """The guide of the last of several guarded Gauss-Newton passes towards the most likely path.

    They start from the CDKF, which keeps to one branch of a quadratic model more surely than an
    iterated filter does. Each pass tries several step lengths and averages them by the density that
    they reach: a step that overshoots gets no weight, and yet the result is smooth in the parameters.

    A `rough` space stands in for a costly one, with the observations moved by what it misses along the path.
    """
    lengths = jnp.array(_STEP_LENGTHS)
    dates, factors = (len(observations), len(space.initial().mean))
    if space.linear:
        return backward_pass(space, observations, jnp.zeros((dates, factors)))

    rough = space.rough() or space

    def improve(carry: tuple[Path, Guide], _: None) -> tuple[tuple[Path, Guide], None]:
        path, seen = carry[0], observations
        if rough is not space:
            seen = observations - space.observation_means(path) + rough.observation_means(path)
        guide = backward_pass(rough, seen, path)
        direction = deviations(guide._replace(cholesky=jnp.zeros_like(guide.gain)), jnp.zeros_like(path))
        reached = path_log_density(rough, seen, path[..., None] + direction[..., None] * lengths[None, None])
        length = dot(jax.nn.softmax(4 * jnp.where(jnp.isfinite(reached), reached, -1e30)), lengths)
        # The guide's mean is the whole step, so it too is held back where that overshoots.
        trust = jnp.minimum(length / _TRUSTED_LENGTH, 1)
        guide = guide._replace(shift=trust * guide.shift, ahead_score=trust * guide.ahead_score)
        return (path + length * direction, guide), None

    start = (Kalman() if space.quasi().linear else CentralDifferenceKalman()).filtered(rough, observations)
    blank = Guide(start.mean, start.mean, start.covariance, start.covariance, *start)
    return jax.lax.scan(improve, (jax.vmap(space.from_estimate)(start), blank), length=passes)[0][1]
