"""The one backward pass, which carries what later observations say of the state to each earlier date.

All that fit a Gaussian to a whole path of states use it: the twisted filter's approximations, and the regression's
factors at a lower bound. They differ in the `Step` and the `Information` that they give it for each date.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxts.filters.state_space import Cloud, Date, PerParticle, State, StateSpace
from jaxts.filters.tilting import Information, Square, Tilt
from jaxts.numerics.fusion import once
from jaxts.numerics.linalg import affine, cholesky, congruence, matmul, solve_lower
from jaxts.numerics.normal import Moments
from jaxts.numerics.schedule import is_wide

Path = Float[Array, "dates factors"]


class Step(NamedTuple):
    """One date's move before any observation, in deviations `d` from a path: `d_t = gap + slope d_{t-1} + root ε`.

    `root` may be singular. If it changes with the state before, `root_slopes` are its derivatives, on the last axis.
    `pull` is the slope in `d_{t-1}` of any part of the log density that the caller has integrated out already.
    """

    gap: State
    slope: Square
    root: Square
    root_slopes: Float[Array, "factors factors factors"] | None = None
    pull: State | None = None

    @classmethod
    def of(cls, space: StateSpace, centre: State, previous: State, date: Date) -> "Step":
        """A space's transition, linearised between two states of a path."""
        law, slope = space.linear_transition(previous, date)
        return cls(law.mean - centre, slope, law.cholesky)


class Twist(NamedTuple):
    """The Markov chain of the states given all the observations, for one date or for all.

    In deviations `d` from `centre` it is `d_t = shift + gain d_{t-1} + root ε`. `ahead` is what the later observations
    say of `d_t`. `tilt` is the same law in terms of the model's own shocks.
    """

    centre: Float[Array, "*dates factors"]
    shift: Float[Array, "*dates factors"]
    gain: Square
    root: Square
    ahead: Information
    tilt: Tilt | None = None

    def on(self, date: Date) -> "Twist":
        """One date's."""
        return once(jax.tree.map(lambda values: values[date], self))

    def log_look_ahead(self, states: Cloud) -> PerParticle:
        """`log ψ`: the approximate log density of the later observations, at one date's states."""
        return self.ahead.at(states - self.centre[:, None])

    def triangular(self) -> "Twist":
        """The chain alone, with Cholesky factors for its roots, so that its draws have a density."""
        return self._replace(root=jax.vmap(lambda root: cholesky(matmul(root, root.T)))(self.root), tilt=None)

    def deviations(self, shocks: Float[Array, "dates factors *paths"]) -> Float[Array, "dates factors *paths"]:
        """Paths from standard normal noise, less the centre."""

        def step(previous: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
            shift, gain, root, shock = row
            deviation = affine(shift, gain, previous) + matmul(root, shock)
            return deviation, deviation

        return jax.lax.scan(step, jnp.zeros_like(shocks[0]), (self.shift, self.gain, self.root, shocks))[1]

    def mean_deviations(self) -> Path:
        """The mean path, less the centre."""

        def step(previous: State, row: tuple[State, Square]) -> tuple[State, State]:
            deviation = affine(*row, previous)
            return deviation, deviation

        return jax.lax.scan(step, jnp.zeros_like(self.shift[0]), (self.shift, self.gain))[1]

    def moments(self) -> Moments:
        """Each date's mean deviation, and its covariance."""

        def step(before: Moments, row: tuple[State, Square, Square]) -> tuple[Moments, Moments]:
            shift, gain, root = row
            now = Moments(affine(shift, gain, before.mean), congruence(gain, before.covariance) + matmul(root, root.T))
            return now, now

        nothing = Moments(jnp.zeros_like(self.shift[0]), jnp.zeros_like(self.gain[0]))
        return jax.lax.scan(step, nothing, (self.shift, self.gain, self.root))[1]


def doubted(seen: Information, shocks: Square, caution: float) -> Information:
    """Less precision where there is little: in units of the shocks, an eigenvalue λ becomes `λ² / (λ + caution)`."""
    loaded = matmul(shocks.T, seen.precision)
    root = cholesky(matmul(loaded, shocks) + caution * jnp.eye(len(shocks)))
    rows = solve_lower(root, loaded)
    return seen._replace(precision=matmul(rows.T, rows))


def _passed_back(step: Step, tilt: Tilt, seen: Information) -> Information:
    """What information on the end of a step says of its start."""
    passed = tilt.passed(seen).moved(step.gap)
    score, precision = matmul(step.slope.T, passed.score), congruence(step.slope.T, passed.precision)
    if (slopes := step.root_slopes) is not None:

        def log_mass(before: State) -> Array:
            return Tilt.of(step.root + jnp.sum(slopes * before[None, None], axis=2), seen).log_mass(step.gap, seen)

        score = score + jax.jacfwd(log_mass)(jnp.zeros_like(score))
    return Information(score if step.pull is None else score + step.pull, (precision + precision.T) / 2)


def backward_pass(
    local: Callable[..., tuple[Step, Information]],
    centre: Path,
    *rows: Any,
    look_ahead: bool = True,
    caution: float = 0,
) -> Twist:
    """The chain that the observations leave, around a path.

    Args:
        local: Gives one date's move and what its own observation says, from that date's centre and its `rows`.
        centre: The path from which deviations are taken.
        rows: Anything else by date that `local` needs.
        look_ahead: Whether later observations count, or each date's own alone.
        caution: How far to widen the directions that an observation says little of, as in `doubted`.
    """

    def back(ahead: Information, row: tuple[Any, ...]) -> tuple[Information, Twist]:
        step, seen = local(*row)
        seen = once((doubted(seen, step.root, caution) if caution else seen).plus(ahead))
        tilt = once(Tilt.of(step.root, seen))
        root = matmul(step.root, tilt.inverse)
        shift = affine(step.gap, root, affine(tilt.shift, tilt.gain, step.gap))
        gain = step.slope + matmul(root, matmul(tilt.gain, step.slope))
        return _passed_back(step, tilt, seen) if look_ahead else ahead, Twist(row[0], shift, gain, root, ahead, tilt)

    nothing = Information(jnp.zeros_like(centre[0]), jnp.zeros((centre.shape[1],) * 2))
    if not is_wide():
        return jax.lax.scan(back, nothing, (centre, *rows), reverse=True)[1]
    # A GPU pays for each kernel in a loop, so its loop only carries the information, and the rest is done at once.
    ahead = jax.lax.scan(lambda later, row: (back(later, row)[0], later), nothing, (centre, *rows), reverse=True)[1]
    return jax.vmap(back)(ahead, (centre, *rows))[1]
