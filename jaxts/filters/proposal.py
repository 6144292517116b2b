"""Where a particle filter sends its particles. A new filter is a `Proposal`, and a `ParticleFilter` that hands it out.

class Wider(Proposal):
    def propose(self, space, previous, observed, date, shocks):
        return self.from_shocks(space, previous, date, 2 * shocks, self.normal_log_density(2 * shocks, sd=2))

class WiderFilter(ParticleFilter):
    name = "wider"

    def proposal(self, space, observations):
        return Wider()
"""

from typing import Any, ClassVar, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jax.typing import DTypeLike
from jaxtyping import Array, PRNGKeyArray

from jaxts.errors import InputError
from jaxts.filters.state_space import Cloud, Date, Observed, PerParticle, State, StateSpace
from jaxts.numerics import noise
from jaxts.numerics.fusion import once
from jaxts.numerics.linalg import dot, log_det_triangular
from jaxts.numerics.normal import LOG_2PI

Tree = TypeVar("Tree")


def cast(tree: Tree, dtype: DTypeLike) -> Tree:
    """The same tree with its floating-point arrays in another precision."""
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if eqx.is_inexact_array(leaf) else leaf, tree)


def held(tree: Tree) -> Tree:
    """The same tree, with no derivative."""
    return jax.tree.map(lambda leaf: jax.lax.stop_gradient(leaf) if eqx.is_array(leaf) else leaf, tree)


def balanced_noise(key: PRNGKeyArray, like: Cloud, mirrored: bool) -> Cloud:
    """Standard normal noise in the shape of a cloud: in antithetic pairs if `mirrored`, and else from a lattice."""
    draw = noise.antithetic if mirrored else noise.lattice
    return draw(key, like.shape[0], like.shape[1], like.dtype)


class Swarm(NamedTuple):
    """The particles between two dates. Their weights have a mean of one."""

    states: Cloud
    log_weights: PerParticle


class Move(NamedTuple):
    """A proposal's answer: new states, `log p(x | previous) - log q(x)`, and what it remembers."""

    states: Cloud
    log_ratio: PerParticle
    memory: Any = None


class Proposal(eqx.Module):
    """The law from which a particle filter draws each particle's successor.

    Write `propose`. To favour particles that suit later observations, as an auxiliary filter does, write
    `log_look_ahead` too. The filter adds the observation's density, resamples, and keeps its estimate unbiased.
    """

    ordered: ClassVar[bool] = False  # whether particles are put in order before resampling, and get quasi-random noise
    applies_look_ahead: ClassVar[bool] = False  # whether its own `log_ratio` has the change in the look-ahead

    def propose(
        self, space: StateSpace, previous: Cloud, observed: Observed, date: Date, shocks: Cloud
    ) -> tuple[Cloud, PerParticle]:
        """Give each particle a successor.

        Args:
            space: The model.
            previous: The particles of the date before, by factor and particle. On date 0 they mean nothing.
            observed: This date's row of observations.
            date: Its number, from 0.
            shocks: Standard normal noise, with the shape of `previous`.

        Returns:
            The new states, and for each the log of the model's density of that move over the proposal's. The model's
            is `space.state_log_density(states, previous, date)`.
        """
        raise InputError(f"The proposal {type(self).__name__} needs a method `propose`.")

    def log_look_ahead(self, states: Cloud, date: Date) -> PerParticle:
        """The log of the favour that each state of this date gets in resampling, which the next date takes back."""
        return jnp.zeros_like(states[0])

    @staticmethod
    def from_shocks(
        space: StateSpace, previous: Cloud, date: Date, shocks: Cloud, log_density: PerParticle
    ) -> tuple[Cloud, PerParticle]:
        """What `propose` returns, for a proposal that draws the transition's standardised shocks and not the states.

        That also serves where a shock is singular, and the states have no density.

        Args:
            space, previous, date: As for `propose`.
            shocks: The drawn shocks, which the model's own transition turns into states.
            log_density: Their log density under the proposal.
        """

        def move(before: State, shock: State) -> tuple[State, Array]:
            law = space.state_law(before, date)
            return law.transform(shock), log_det_triangular(law.cholesky)

        states, log_stretch = jax.vmap(move, 1, (1, 0))(previous, shocks)
        states = once(states)
        if space.normal_moves:
            return states, Proposal.normal_log_density(shocks) - log_density
        return states, space.state_log_density(states, previous, date) + log_stretch - log_density

    @staticmethod
    def normal_log_density(shocks: Cloud, sd: float = 1.0) -> PerParticle:
        """The log density of each column, for independent normal entries with a mean of zero and this `sd`."""
        return -0.5 * dot(shocks, shocks) / sd**2 - len(shocks) * (jnp.log(sd) + 0.5 * LOG_2PI).astype(shocks.dtype)

    # The rest is for proposals that need more: a memory, noise of their own, or the particles' weights.

    def start(self) -> Any:
        """The memory to carry into the first date."""
        return None

    def typical(self, space: StateSpace) -> State:
        """A state that is not many shocks away from those that it will propose."""
        return space.initial().mean

    def prepare(self, like: Cloud, date: Date, keys: PRNGKeyArray) -> Any:
        """What a date's move needs that does not depend on the particles: by default, the shocks for `propose`.

        `like` has the particles' shape and precision.
        """
        if self.ordered:
            return once(ndtri(noise.even_uniform(keys[0], like.shape[0], like.shape[1], like.dtype)))
        return noise.normal(keys[0], like.shape[0], like.shape[1], like.dtype)

    def move(self, space: StateSpace, memory: Any, swarm: Swarm, observed: Observed, date: Date, prepared: Any) -> Move:
        """Give each particle a successor, from what `prepare` gave."""
        return Move(*self.propose(space, swarm.states, observed, date, prepared))
