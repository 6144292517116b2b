"""Paths of factors and yields from any state space."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.filters.state_space import Cloud, Date, StateSpace


def simulate_states(
    space: StateSpace, start: Cloud, key: PRNGKeyArray, steps: int, first_date: int = 1
) -> Float[Array, "steps factors paths"]:
    """The states of the `steps` dates that follow `start`."""

    def step(states: Cloud, inputs: tuple[PRNGKeyArray, Date]) -> tuple[Cloud, Cloud]:
        states = space.sample_transition(inputs[0], states, inputs[1])
        return states, states

    dates = first_date + jnp.arange(steps, dtype=jnp.int32)
    return jax.lax.scan(step, start, (jax.random.split(key, steps), dates))[1]


def simulate_sample(
    space: StateSpace, key: PRNGKeyArray, dates: int, start: Float[Array, " factors"] | None = None
) -> tuple[Float[Array, "dates factors"], Float[Array, "dates series"]]:
    """One path of factors, from the initial law or from `start`, and its observations with their errors."""
    first, later, errors = jax.random.split(key, 3)
    origin = space.sample_initial(first, 1) if start is None else space.from_factors(start[:, None])
    states = jnp.concatenate([origin[None], simulate_states(space, origin, later, dates - 1)])[:, :, 0]
    mean, sd = jax.vmap(space.observation)(states, jnp.arange(dates, dtype=jnp.int32))
    return space.to_factors(states.T).T, mean + sd * jax.random.normal(errors, mean.shape)
