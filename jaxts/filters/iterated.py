"""The iterated auxiliary particle filter of Guarniero, Johansen and Lee (2017)."""

from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.errors import require_count
from jaxts.filters.clouds import weighted_moments
from jaxts.filters.defensive import mixed
from jaxts.filters.guided import Guided
from jaxts.filters.particle import ParticleFilter
from jaxts.filters.proposal import Proposal, held
from jaxts.filters.state_space import (
    Cloud,
    Date,
    Observations,
    Observed,
    PerParticle,
    State,
    StateSpace,
    date_indices,
    seen_log_density,
)
from jaxts.filters.tilting import Information, Tilt
from jaxts.limits import MOST_STEPS
from jaxts.numerics.linalg import solve_positive

_BLIND = 0.01  # the constant in ψ, over the Gaussian part's mass from a typical particle
_GOOD_FIT, _CONVEX = 0.1, -0.05  # a share of the variance that a fit leaves, and a curvature in the particles' spread
_POWERS = np.append(4.0 ** -np.arange(10), 0)  # of ψ, among which a fit's weights are chosen


class _Psi(NamedTuple):
    """`ψ(x) = exp(seen(x - centre)) + exp(log_floor)`, for one date or for all."""

    centre: Float[Array, "*dates factors"]
    seen: Information
    log_floor: Float[Array, " *dates"]

    def tilted(self, space: StateSpace, previous: State, date: Date) -> tuple[Tilt, State, Array]:
        """One particle's shocks under the Gaussian part, its predicted deviation, and that part's log mass."""
        law = space.state_law(previous, date)
        tilt, gap = Tilt.of(law.cholesky, self.seen), law.mean - self.centre
        return tilt, gap, tilt.log_mass(gap, self.seen)

    def log_masses(self, space: StateSpace, previous: Cloud, date: Date) -> PerParticle:
        """The Gaussian part's log mass from each particle."""
        return jax.vmap(lambda state: self.tilted(space, state, date)[2], 1)(previous)


class _Learnt(Proposal):
    space: StateSpace
    psi: _Psi

    def _on(self, date: Date) -> _Psi:
        return jax.tree.map(lambda values: values[jnp.minimum(date, len(values) - 1)], self.psi)

    def log_look_ahead(self, states: Cloud, date: Date) -> PerParticle:
        psi = self._on(date + 1)
        return jnp.logaddexp(psi.log_masses(self.space, states, date + 1), psi.log_floor)

    def prepare(self, like: Cloud, date: Date, keys: PRNGKeyArray) -> Cloud:
        return super().prepare(jnp.concatenate([like, like[:1]]), date, keys)

    def propose(
        self, space: StateSpace, previous: Cloud, observed: Observed, date: Date, shocks: Cloud
    ) -> tuple[Cloud, PerParticle]:
        psi = self._on(date)

        def draw(before: State, own: State) -> tuple[Array, Array]:
            tilt, gap, log_mass = psi.tilted(space, before, date)
            gap, normal, chance = gap[:, None], own[:-1, None], jax.scipy.special.ndtr(own[-1:])
            share = jax.lax.stop_gradient(jnp.clip(jax.nn.sigmoid(psi.log_floor - log_mass), 1e-12, 1 - 1e-12))
            found = mixed(space, tilt.draw(gap, normal), lambda x: tilt.log_density(gap, x), normal, chance, share, 0)
            return found[0][:, 0], found[1][0]

        return self.from_shocks(space, previous, date, *jax.vmap(draw, 1, (1, 0))(previous, shocks))


def _fitted(states: Cloud, values: PerParticle) -> tuple[State, Information]:
    """A concave quadratic through these values, by weighted least squares.

    The weights are the highest power of ψ that leaves a quarter of the particles effective. A fit that explains little,
    as where ψ has two modes, is shrunk to nothing.
    With too few particles for a full matrix of curvatures, it is diagonal in the particles' principal axes.
    """
    (factors, particles), usable = states.shape, jnp.isfinite(values) & jnp.isfinite(states).all(axis=0)
    states, values = jnp.where(usable[None], states, 0), jnp.where(usable, values, 0)
    trials = jax.nn.softmax(jnp.where(usable[None], _POWERS[:, None] * values[None], -1e300), axis=1)
    weights = trials[jnp.argmax((1 / jnp.sum(trials**2, axis=1) >= particles / 4) | (_POWERS == 0))]
    centre, covariance = weighted_moments(states, jnp.log(weights))
    variances, axes = jnp.linalg.eigh(covariance)
    whitener = (axes * jnp.where(variances > 1e-13 * variances[-1], variances**-0.5, 0)[None]).T
    points = whitener @ (states - centre[:, None])
    cells = np.triu_indices(factors) if 2 * (factors + 1) * (factors + 2) <= particles else np.diag_indices(factors)
    design = jnp.vstack([jnp.ones(particles), points, -0.5 * points[cells[0]] * points[cells[1]]])
    normal = (design * weights[None]) @ design.T + 1e-10 * jnp.eye(len(design))
    values = values - weights @ values
    found = solve_positive(normal, design @ (weights * values))
    unexplained = weights @ (values - found @ design) ** 2 / (weights @ values**2 + 1e-100)
    found = found * jnp.clip(2 - unexplained / _GOOD_FIT, 0, 1)
    bends = jnp.zeros((factors, factors)).at[cells].set(found[factors + 1 :])
    curvatures, turn = jnp.linalg.eigh((bends + bends.T) / 2)
    # ψ must be bounded, so a direction in which the fit is convex tells nothing.
    score = turn @ jnp.where(curvatures > _CONVEX, found[1 : factors + 1] @ turn, 0)
    rows = jnp.sqrt(jnp.maximum(curvatures, 0))[:, None] * turn.T @ whitener
    return centre, Information(whitener.T @ score, rows.T @ rows)


def _refitted(space: StateSpace, observations: Observations, states: Float[Array, "dates factors particles"]) -> _Psi:
    """From the last date to the first, fit ψ to the observation's density times the next ψ's mean."""

    def step(later: _Psi, row: tuple[Array, ...]) -> tuple[_Psi, Any]:
        cloud, observed, date = row
        masses, seen = later.log_masses(space, cloud, date + 1), seen_log_density(space, cloud, observed, date)
        log_floor = jnp.nanmean(masses) + np.log(_BLIND)
        values = seen + jnp.where(date + 1 < len(states), jnp.logaddexp(masses, log_floor), 0)
        now = _Psi(*_fitted(cloud, values), log_floor)
        return now, now

    factors = states.shape[1]
    nothing = _Psi(states[-1, :, 0], Information(jnp.zeros(factors), jnp.zeros((factors, factors))), jnp.zeros(()))
    psi = jax.lax.scan(step, nothing, (states, observations, date_indices(observations)), reverse=True)[1]
    # Each date has found the next one's floor.
    first = jax.tree.map(lambda values: values[0], psi).log_masses(space, states[0, :, :1], jnp.int32(0))
    return psi._replace(log_floor=jnp.concatenate([first + np.log(_BLIND), psi.log_floor[:-1]]))


class IteratedAuxiliary(ParticleFilter):
    """The iterated auxiliary particle filter of Guarniero, Johansen and Lee (2017).

    It learns a function ψ for each date, a Gaussian plus a constant, that stands for the density of that date's and all
    later observations. It starts as the bootstrap filter, and each iteration fits ψ to the last run's particles. Unlike
    the paper it fits logarithms, and has a fixed number of iterations and of particles, so that it compiles once. They
    use fixed noise. The best ψ is then run on fresh noise, so the estimate is unbiased. It needs no derivatives.

    Args:
        particles, resampling, threshold: As for `Guided`.
        iterations: The runs that it learns from.

    Example:
        >>> chosen = jaxts.filters.IteratedAuxiliary(512, iterations=6)
    """

    name: ClassVar[str] = "iapf"
    predictive: ClassVar[bool] = False
    particles: int = eqx.field(static=True, default=256)
    threshold: float = eqx.field(static=True, default=0.5)
    iterations: int = eqx.field(static=True, default=4, kw_only=True)

    def __check_init__(self) -> None:
        require_count("iterations", self.iterations, most=MOST_STEPS)

    def dtype(self, space: StateSpace) -> Any:
        return jnp.float64

    def proposal(self, space: StateSpace, observations: Observations) -> Proposal:
        fixed = held(space)

        def learn(carry: tuple[_Psi, _Psi, Array], turn: Array) -> tuple[tuple[_Psi, _Psi, Array], None]:
            psi, best, merit = carry
            run, states = self.sweep(fixed, observations, jax.random.key(turn), lambda x, _: x, _Learnt(fixed, psi))
            assert run.ess is not None
            # A run that misses something is low, and one with uneven weights is noisy.
            own = run.terms.sum() - 3 * jnp.sqrt(jnp.abs(jnp.sum(1 / run.ess - 1 / self.particles)))
            best = jax.tree.map(lambda new, old: jnp.where(own > merit, new, old), psi, best)
            psi = jax.lax.cond(turn < self.iterations, lambda: _refitted(fixed, observations, states), lambda: psi)
            return (psi, best, jnp.fmax(own, merit)), None

        shape = (len(observations), len(space.initial().mean))
        flat = _Psi(jnp.zeros(shape), Information(jnp.zeros(shape), jnp.zeros((*shape, shape[1]))), jnp.zeros(shape[0]))
        start = (flat, flat, jnp.array(-jnp.inf, float))
        return _Learnt(space, held(jax.lax.scan(learn, start, jnp.arange(self.iterations + 1))[0][1]))

    def filtered(self, space: StateSpace, observations: Observations, key: PRNGKeyArray | None = None) -> Any:
        # Particles that have seen later dates sit in the wrong place for this purpose.
        return Guided(self.particles, self.resampling).filtered(space, observations, key)
