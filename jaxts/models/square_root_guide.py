"""An approximation of the whole path of square-root factors, which holds up where they rest at zero.

A factor's next value `x` is `scale` times a gamma variable, whose `shape` is raised by a Poisson count with the mean
`carried / scale`. Weighting that law by `exp(θx)` gives another of its kind. With `w = 1 / (1 - scale θ)`:

    log E exp(θx) = shape log w + carried (w - 1) / scale
    mean = shape scale w + carried w²        variance = shape scale² w² + 2 carried scale w³

All are linear in the factors before. So the part of the observations' log density that is linear in a factor passes
from jaxts.filters.twist import Step, Twist, backward_pass
from one date to the one before exactly, pole and all. Only the quadratic rest is passed as if the weighted law were
normal, and each date's θ is the one that leaves that rest with no slope at the path. This is Newton's method on the
saddle-point approximation of the path's density, which is concave and keeps every factor positive.
"""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.filters.state_space import Date, Observations, Observed, State, date_indices, error_weights, filled, lagged
from jaxts.filters.tilting import Information, Square
from jaxts.filters.twist import Step, Twist, backward_pass
from jaxts.numerics.fusion import once
from jaxts.numerics.linalg import affine, cholesky, matmul, solve_lower, trailing
from jaxts.numerics.normal import Moments, Normal

if TYPE_CHECKING:
    from jaxts.models.square_root_space import SquareRootSpace

_PASSES = 8


class RootLaw(NamedTuple):
    """The law of square-root factors, given those before."""

    shape: Array
    scale: Array
    carried: Array

    @classmethod
    def of(cls, space: "SquareRootSpace", before: Array, date: Date) -> "RootLaw":
        """On the first date it is the stationary gamma law."""
        shape, scale = (trailing(part, before) for part in space.stationary_gamma())
        carried = trailing(space.decay, before) * before[: space.roots]
        later = (space.shapes(before), trailing(space.scale, before), carried)
        return cls(*(jnp.where(date == 0, a, b) for a, b in zip((shape, scale, 0 * scale), later, strict=True)))

    def weight_for(self, mean: Array) -> Array:
        """The `w` that gives this mean."""
        inflow = self.shape * self.scale
        return 2 * mean / (inflow + jnp.sqrt(inflow**2 + 4 * self.carried * mean))

    def tilt(self, weight: Array) -> Array:
        """Its θ."""
        return (1 - 1 / weight) / self.scale

    def log_mass(self, weight: Array) -> Array:
        """`log E exp(θx)`."""
        return self.shape * jnp.log(weight) + self.carried * (weight - 1) / self.scale

    def variance(self, weight: Array) -> Array:
        """Under that weighting."""
        return self.scale * weight**2 * (self.shape * self.scale + 2 * self.carried * weight)


class RootGuide(NamedTuple):
    """A Markov chain in the factors' deviations `d` from `centre`: `d_t = shift + gain d_{t-1} + cholesky ε`.

    Before any observation the square-root factors, weighted by `tilt`, had the mean deviation `slope d_{t-1}` and the
    `variance`. `ahead` is what the later observations say of `d_t`.
    """

    centre: Float[Array, "*dates factors"]
    shift: Float[Array, "*dates factors"]
    gain: Square
    cholesky: Square
    tilt: Float[Array, "*dates roots"]
    slope: Float[Array, "*dates roots factors"]
    variance: Float[Array, "*dates roots"]
    ahead: Information


def positive_step(values: Array, steps: Array) -> Array:
    """`values + steps`, but a fall is taken in the reciprocal. That is Newton's step in θ, and never reaches zero."""
    return jnp.where(steps > 0, values + steps, values**2 / (values - jnp.minimum(steps, 0)))


def _weighted(
    space: "SquareRootSpace", before: State, now: State, weight: Array, sd: Array, date: Date
) -> tuple[Normal, Array]:
    """The normal law with the weighted mean, and `log E exp(θx)`. The other factors follow by regression."""
    law, roots = RootLaw.of(space, before, date), space.roots
    mean, log_mass = weight * (law.shape * law.scale + law.carried * weight), law.log_mass(weight).sum()
    if roots == len(before):
        return Normal(mean, jnp.diag(sd)), log_mass
    whole = jax.tree.map(
        lambda *both: jnp.where(date == 0, *both), space.moments.start, space.midpoint_law(now, before)
    )
    lower = cholesky(whole.covariance)
    regression = matmul(lower[roots:, :roots], solve_lower(lower[:roots, :roots], jnp.eye(roots)))
    later = affine(whole.mean[roots:], regression, mean - whole.mean[:roots])
    first = jnp.concatenate([jnp.diag(sd), regression * sd[None]])
    return Normal(jnp.concatenate([mean, later]), jnp.column_stack([first, lower[:, roots:]])), log_mass


def _local(
    space: "SquareRootSpace", centre: State, before: State, observed: Observed, date: Date
) -> tuple[Step, Information, tuple[Array, Array]]:
    """One date's weighted move and the rest of its observation's information, with that weighting's θ and variance."""
    moments, own = space.moments, RootLaw.of(space, before, date)
    columns = jnp.column_stack([moments.curve.linear, filled(observed) - moments.curve(centre, date)])
    columns = columns * error_weights(observed, moments.error_sd)[:, None]
    products, weight = matmul(columns[:, :-1].T, columns), once(own.weight_for(centre[: space.roots]))
    rest = Information(products[:, -1] - jnp.pad(own.tilt(weight), (0, len(centre) - space.roots)), products[:, :-1])

    def foreseen(origin: State) -> tuple[tuple[Normal, Array], Normal]:
        now = affine(centre, moments.dynamics.transition, origin - before)
        law, log_mass = _weighted(space, origin, now, weight, jnp.sqrt(own.variance(weight)), date)
        return (law, log_mass), law

    (slopes, pull), law = once(jax.jacfwd(foreseen, has_aux=True)(before))
    # The Gaussian factors' variance grows with the square-root ones.
    growth = slopes.cholesky if space.roots < len(centre) else None
    return (
        Step(law.mean - centre, slopes.mean, law.cholesky, growth, pull),
        rest,
        (own.tilt(weight), own.variance(weight)),
    )


def _backward(space: "SquareRootSpace", observations: Observations, path: Array) -> RootGuide:
    rows = (path, lagged(path), observations, date_indices(observations))
    steps, rest, (tilt, variance) = jax.lax.map(
        jax.checkpoint(lambda row: _local(space, *row), prevent_cse=False), rows
    )
    twist = backward_pass(lambda _, *given: given, path, steps, rest).triangular()
    slope = steps.slope[:, : space.roots]
    return RootGuide(path, twist.shift, twist.gain, twist.root, tilt, slope, variance, twist.ahead)


def root_guide(space: "SquareRootSpace", observations: Observations, start: Moments) -> RootGuide:
    """The guide of the last of several passes, from the Kalman filter's moments."""
    bounded = np.arange(start.mean.shape[1])[None] < space.roots

    def improve(carry: tuple[Array, RootGuide], _: None) -> tuple[tuple[Array, RootGuide], None]:
        path = carry[0]
        guide = _backward(space, observations, path)
        steps = Twist(path, guide.shift, guide.gain, guide.cholesky, guide.ahead).mean_deviations()
        return (jnp.where(bounded, positive_step(jnp.where(bounded, path, 1), steps), path + steps), guide), None

    path = jax.vmap(lambda belief: space.to_factors(space.from_estimate(belief)))(start)
    means, squares, own = start.mean, start.covariance, start.mean[:, : space.roots]
    blank = RootGuide(means, means, squares, squares, own, squares[:, : space.roots], own, Information(means, squares))
    return jax.lax.scan(improve, (path, blank), length=_PASSES)[0][1]
