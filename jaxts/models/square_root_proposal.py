"""The proposal for square-root factors, which has their transition's shape at zero.

Where the Feller condition fails, a factor's density behaves as `z^(ν-1)` near zero, with `ν = 2κθ/σ²` under one. No
normal law fits that. So for each particle the factor's transition, times the guide's Gaussian in this and all later
observations, is taken at a few knots, and the draw is from the power laws that join them. That is smooth in the
parameters at fixed noise, as `sml` and `nuts` need.
"""

import functools
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.filters.proposal import Move, Proposal, Swarm, balanced_noise
from jaxts.filters.state_space import Cloud, Date, Observed, PerParticle, date_indices, lagged
from jaxts.models.square_root_guide import RootGuide, RootLaw, positive_step
from jaxts.numerics.fusion import once
from jaxts.numerics.linalg import affine, congruence, matmul, total
from jaxts.numerics.normal import LOG_2PI
from jaxts.numerics.piecewise import Piecewise
from jaxts.numerics.special import normal_cdf_and_pdf, quick_log

# In standard deviations of √z from its likely value. Those that would be negative close in on zero.
_KNOTS = np.array([-6, -6, -3.6, -2.6, -1.85, -1.2, -0.6, 0, 0.6, 1.2, 1.9, 2.8, 4.2])[:, None]
_INTO_THE_POLE = np.where(np.arange(len(_KNOTS)) == 0, 0.01, 1)[:, None]  # the first knot, as a share of the second
_NEWTON_STEPS = 3
_RANGE, _LEVEL_FROM = 4.0, 1.1  # the standard deviations that a correction covers, and that range's multiple
_NODES = np.cos(np.pi * (np.arange(8) + 0.5) / 8)
_FIT = np.linalg.pinv(np.vander(_NODES, 6))[:-1]  # least squares for five powers, from the highest


def _above_zero(values: Array, width: Array | float) -> Array:
    return (values + jnp.sqrt(values**2 + width**2)) / 2


def _log_growth(shape: Array, product: Array) -> Array:
    """`log ₀F₁(; shape; product)`, the sum over the Poisson count, to a few hundredths and up to a constant.

    It integrates Amos's (1974) bound on the ratio of Bessel functions one order up, and steps down by their recurrence.
    """
    radius = jnp.sqrt((shape + 1.5) ** 2 + 4 * product)
    base = shape + 0.5 + radius
    return radius - (shape + 1.5) * quick_log(base) + quick_log(base + 2 * product / shape)


class Correction(NamedTuple):
    """What the guide's Gaussian misses of the later observations' log density, along each square-root factor.

    It is a polynomial in `(√z - middle) / half`, and is level where that is far outside ±1.
    """

    middle: Float[Array, "*dates roots"]
    half: Float[Array, "*dates roots"]
    coefficients: Float[Array, "*dates roots powers"]

    def along(self, k: int, roots: Array) -> Array:
        """Its values at these square roots of factor `k`."""
        points = jnp.clip((roots - self.middle[k]) * (1 / self.half[k]), -_LEVEL_FROM, _LEVEL_FROM)
        return functools.reduce(lambda value, each: (value + each) * points, self.coefficients[k], 0 * points)

    def at(self, factors: Cloud) -> PerParticle:
        """Its sum over the factors."""
        return total(self.along(k, jnp.sqrt(factors[k] + 1e-200)) for k in range(len(self.middle)))


class _Cavity(NamedTuple):
    """The guide's log density `score d - ½ precision d²` for one factor, without its stand-in for the transition."""

    score: Array
    precision: Array

    @classmethod
    def of(cls, today: RootGuide, k: int, mean: Array, sd: Array, blind: Array) -> "_Cavity":
        """From the factor's mean deviation and its `sd` under the guide, and its `blind` one without the data."""
        return cls(mean / sd**2 - blind / today.variance[k], jnp.maximum(1 / sd**2 - 1 / today.variance[k], 0))


def _target(
    laws: RootLaw, today: RootGuide, correction: Correction, k: int, mean: Array, sd: Array, blind: Array
) -> Piecewise:
    """In `log z`: factor `k`'s transition times all that the guide knows of it, without terms that are free of `z`.

    Newton's steps find where that has its mass. Half a unit more of shape keeps them out of the pole.
    """
    law, centre = RootLaw(*(part[k] for part in laws)), today.centre[k]
    score, precision = _Cavity.of(today, k, mean, sd, blind)
    score, wider = once(score + today.tilt[k] + precision * centre), law._replace(shape=law.shape + 0.5)
    near = once(_above_zero(centre + mean, sd) + sd / jnp.sqrt(1 + 2 * law.shape + centre / law.scale))
    for _ in range(_NEWTON_STEPS):
        weight = once(wider.weight_for(near))
        variance = 1 / (1 / wider.variance(weight) + precision)
        near = once(positive_step(near, variance * (score - precision * near - wider.tilt(weight))))
    width = once(jnp.sqrt(1 / (1 / wider.variance(wider.weight_for(near)) + precision) / (4 * near)))
    roots = once(width[None] * _INTO_THE_POLE * _above_zero(once(jnp.sqrt(near) / width)[None] + _KNOTS, 0.8))
    values, shape, scale = roots**2, jnp.broadcast_to(law.shape, near.shape), law.scale[None]
    knots = once(2 * quick_log(roots))
    log_heights = shape[None] * knots + values * (score[None] - 1 / scale - 0.5 * precision * values)
    log_heights += _log_growth(shape[None], once(law.carried[None] / scale**2) * values) + correction.along(k, roots)
    return Piecewise.through(knots, log_heights, shape)


def _ranges(space: Any, guide: RootGuide) -> tuple[Array, Array]:
    """The middle and the half width of the values that each `√z` is likely to take, given all observations."""

    def step(before: Array, today: RootGuide) -> tuple[Array, Array]:
        covariance = congruence(today.gain, before) + matmul(today.cholesky, today.cholesky.T)
        return covariance, jnp.diag(covariance)[: space.roots]

    variance, mean = jax.lax.scan(step, jnp.zeros_like(guide.gain[0]), guide)[1], guide.centre[:, : space.roots]
    sd = jnp.sqrt(variance / (4 * mean))
    low, high = sd * _above_zero(jnp.sqrt(mean) / sd - _RANGE, 0.5), jnp.sqrt(mean) + _RANGE * sd
    return (low + high) / 2, (high - low) / 2


def corrections(space: Any, guide: RootGuide) -> Correction:
    """From the last date to the first, integrate each factor's step at a few values of the factor before.

    The later observations' log density is near to quadratic in `√z` rather than in `z`, so a Gaussian in `z` has too
    thin an upper tail near zero. The correction is the integral's log, less what the guide made of the same step.
    """
    middle, half = _ranges(space, guide)

    def step(later: Correction, row: tuple[RootGuide, Array, Array, Array, Date]) -> tuple[Correction, Correction]:
        today, before, middle, half, date = row
        central, found = RootLaw.of(space, before[:, None], date), []
        for k in range(space.roots):
            earlier = once(jnp.where(date == 0, 0, (middle[k] + half[k] * _NODES) ** 2 - before[k]))
            laws = central._replace(carried=central.carried + space.decay[:, None] * earlier[None])
            mean, blind = today.shift[k] + today.gain[k, k] * earlier, today.slope[k, k] * earlier
            sd = jnp.sqrt(jnp.sum(today.cholesky[k] ** 2))
            score, precision = _Cavity.of(today, k, mean, sd, blind)
            # The integral of the tilt alone is known. The same knots' errors in it cancel most of those in the other.
            alone = later._replace(coefficients=0 * later.coefficients)
            exact = _target(laws, today, later, k, mean, sd, blind).log_mass
            exact -= _target(laws, today, alone, k, blind, jnp.sqrt(today.variance[k]), blind).log_mass
            normal = score * blind - precision * blind**2 / 2 + ((score - precision * blind) * sd) ** 2 / 2
            found.append(matmul(_FIT, once(exact - score * today.centre[k] - normal)))
        return Correction(middle, half, jnp.stack(found)), later

    last = Correction(middle[-1], half[-1], jnp.zeros((space.roots, len(_FIT))))
    rows = (guide, *(lagged(each) for each in (guide.centre, middle, half)))
    return jax.lax.scan(jax.checkpoint(step, prevent_cse=False), last, (*rows, date_indices(middle)), reverse=True)[1]


def _log_ahead(today: RootGuide, correction: Correction, factors: Cloud) -> PerParticle:
    return today.ahead.at(factors - today.centre[:, None]) + correction.at(factors)


class RootProposal(Proposal):
    """Draws the factors in turn, each given those before it. The Gaussian ones come from the guide as it is."""

    applies_look_ahead: ClassVar[bool] = True
    guide: RootGuide
    correction: Correction
    space: Any  # for `log_look_ahead`, which is not given one
    mirrored: bool = eqx.field(static=True, default=False)

    def _on(self, date: Date) -> tuple[RootGuide, Correction]:
        return once(jax.tree.map(lambda values: values[date], (self.guide, self.correction)))

    def log_look_ahead(self, states: Cloud, date: Date) -> PerParticle:
        return _log_ahead(*self._on(date), self.space.to_factors(states))

    def prepare(self, like: Cloud, date: Date, keys: PRNGKeyArray) -> Any:
        return self.from_noise(balanced_noise(keys[0], like, self.mirrored), date)

    def from_noise(self, normal: Cloud, date: Date) -> Any:
        """What `prepare` would give, if it had drawn this noise."""
        return self._on(date), self._on(jnp.maximum(date - 1, 0)), normal

    def move(self, space: Any, memory: None, swarm: Swarm, observed: Observed, date: Date, prepared: Any) -> Move:
        ((today, correction), yesterday, normal), previous = prepared, swarm.states
        before, log_before, _ = space.unfolded(previous)
        earlier = once(before - yesterday[0].centre[:, None])
        means, blind = once((affine(today.shift, today.gain, earlier), matmul(today.slope, earlier)))
        laws, (shocks, factors, logs, log_density) = RootLaw.of(space, before, date), (list[Array]() for _ in range(4))
        for k, centre in enumerate(today.centre):
            mean = total([means[k], *(today.cholesky[k, j] * shock for j, shock in enumerate(shocks))])
            sd = today.cholesky[k, k]
            if k < space.roots:
                chances = jnp.clip(normal_cdf_and_pdf(normal[k])[0], 1e-14, 1 - 1e-14)
                log_value, log_drawn = once(_target(laws, today, correction, k, mean, sd, blind[k]).quantiles(chances))
                value, logs = jnp.exp(log_value), [*logs, log_value]
                log_density.append(log_drawn - log_value)
            else:
                value = centre + mean + sd * normal[k]
                log_density.append(-0.5 * (normal[k] ** 2 + LOG_2PI) - jnp.log(sd))
            factors.append(value)
            shocks.append((value - centre - mean) / sd)
        now, log_now = once((jnp.stack(factors), jnp.stack(logs)))
        log_ratio = space.factor_log_density(now, log_now, before, log_before, date) - total(log_density)
        twist = _log_ahead(today, correction, now) - jnp.where(
            date == 0, 0, _log_ahead(yesterday[0], yesterday[1], before)
        )
        return Move(space.from_logs(log_now, now), log_ratio + twist)
