"""An approximation of the whole path of square-root factors, which holds up where they rest at zero.

A factor's next value `x` is `scale` times a gamma variable, whose `shape` is raised by a Poisson count with the mean
`carried / scale`. Weighting that law by `exp(θx)` gives another of its kind. With `w = 1 / (1 - scale θ)`:

    log E exp(θx) = shape log w + carried (w - 1) / scale
    mean = shape scale w + carried w²        variance = shape scale² w² + 2 carried scale w³

All are linear in the factors before. So the part of the observations' log density that is linear in a factor passes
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
from jaxts.filters.tilting import Information, Square, Tilt
from jaxts.numerics.fusion import once
from jaxts.numerics.linalg import affine, cholesky, congruence, matmul, solve_lower, trailing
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


def _backward(space: "SquareRootSpace", observations: Observations, path: Array) -> RootGuide:
    moments, roots = space.moments, space.roots

    def step(ahead: Information, row: tuple[State, State, Observed, Date]) -> tuple[Information, RootGuide]:
        centre, before, observed, date = row
        columns = jnp.column_stack([moments.curve.linear, filled(observed) - moments.curve(centre, date)])
        columns = columns * error_weights(observed, moments.error_sd)[:, None]
        products, own = matmul(columns[:, :-1].T, columns), RootLaw.of(space, before, date)
        weight = once(own.weight_for(centre[:roots]))
        score = products[:, -1] + ahead.score - jnp.pad(own.tilt(weight), (0, len(centre) - roots))
        rest = once(Information(score, products[:, :-1] + ahead.precision))

        def foreseen(origin: State) -> tuple[tuple[Array, State], tuple[Normal, Tilt]]:
            now = affine(centre, moments.dynamics.transition, origin - before)
            law, log_mass = _weighted(space, origin, now, weight, jnp.sqrt(own.variance(weight)), date)
            tilt = Tilt.of(law.cholesky, rest)
            return (log_mass + tilt.log_mass(law.mean - centre, rest), law.mean), (law, tilt)

        # The score also counts how the Gaussian factors' variance grows with the square-root ones.
        (score, slope), (law, tilt) = once(jax.jacfwd(foreseen, has_aux=True)(before))
        root, gap = once(matmul(law.cholesky, tilt.inverse)), law.mean - centre
        shift, gain = (
            affine(gap, root, affine(tilt.shift, tilt.gain, gap)),
            slope + matmul(root, matmul(tilt.gain, slope)),
        )
        informed = (shift, gain, cholesky(matmul(root, root.T)))
        guide = RootGuide(centre, *informed, own.tilt(weight), slope[:roots], own.variance(weight), ahead)
        return Information(score, congruence(slope.T, tilt.passed(rest).precision)), guide

    nothing = Information(jnp.zeros_like(path[0]), jnp.zeros((path.shape[1],) * 2))
    rows = (path, lagged(path), observations, date_indices(observations))
    return jax.lax.scan(jax.checkpoint(step, prevent_cse=False), nothing, rows, reverse=True)[1]


def root_guide(space: "SquareRootSpace", observations: Observations, start: Moments) -> RootGuide:
    """The guide of the last of several passes, from the Kalman filter's moments."""
    bounded = np.arange(start.mean.shape[1])[None] < space.roots

    def forward(before: State, today: RootGuide) -> tuple[State, State]:
        deviation = affine(today.shift, today.gain, before)
        return deviation, deviation

    def improve(carry: tuple[Array, RootGuide], _: None) -> tuple[tuple[Array, RootGuide], None]:
        path = carry[0]
        guide = _backward(space, observations, path)
        steps = jax.lax.scan(forward, jnp.zeros_like(path[0]), guide)[1]
        return (jnp.where(bounded, positive_step(jnp.where(bounded, path, 1), steps), path + steps), guide), None

    path = jax.vmap(lambda belief: space.to_factors(space.from_estimate(belief)))(start)
    means, squares, own = start.mean, start.covariance, start.mean[:, : space.roots]
    blank = RootGuide(means, means, squares, squares, own, squares[:, : space.roots], own, Information(means, squares))
    return jax.lax.scan(improve, (path, blank), length=_PASSES)[0][1]
