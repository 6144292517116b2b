"""What every filter offers."""

import abc
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.errors import InputError
from jaxts.filters.state_space import Observations, Observed, StateSpace, date_indices, overrides
from jaxts.numerics.normal import Moments

Paths = Float[Array, "paths dates factors"]


class Likelihood(NamedTuple):
    """A log-likelihood by date. Where there are particles: their effective number, and their last weights.

    Args:
        terms: One for each date. They add up to the log-likelihood.
        ess: Each date's effective number of particles.
        last_log_weights: The logs of the last date's weights, whose mean is one.

    Example:
        >>> jaxts.filters.Kalman().run(space, observations).terms
    """

    terms: Float[Array, " dates"]
    ess: Float[Array, " dates"] | None = None
    last_log_weights: Float[Array, " particles"] | None = None


class Filter(eqx.Module):
    """A way to integrate out the states. Its methods work under `jit`, `vmap` and `grad`.

    A failure shows as a log-likelihood that is not finite. Deterministic filters ignore the key.
    """

    name: ClassVar[str] = "custom"
    stochastic: ClassVar[bool] = False
    predictive: ClassVar[bool] = True  # whether each date's term is its density given the dates before
    suits_any_space: ClassVar[bool] = False  # if not, a fit traces it once before starting, so that it can refuse

    def is_exact(self, space: StateSpace) -> bool:
        """Whether the likelihood on this space is the true one, or an unbiased estimate of it.

        A sampler on a filter that is not exact says that its posterior is approximate.
        """
        return self.stochastic

    def init(self, space: StateSpace, observations: Observations) -> Any:
        """The filter's state before the first date. It is given the whole sample, since a proposal may look ahead."""
        raise InputError(f"The {self.name} filter runs only on a whole sample: it has no method `init`.")

    def step(
        self, space: StateSpace, state: Any, observed: Observed, key: PRNGKeyArray | None = None
    ) -> tuple[Any, Float[Array, ""]]:
        """The filter's state after the next date's row of observations, and that date's term of the log-likelihood.

        A particle filter needs a new key on each date, and gives NaN past the end of the sample that `init` had.
        """
        raise InputError(f"The {self.name} filter runs only on a whole sample: it has no method `step`.")

    @abc.abstractmethod
    def run(self, space: StateSpace, observations: Observations, key: PRNGKeyArray | None = None) -> Likelihood:
        """The terms that add up to the log-likelihood."""

    @abc.abstractmethod
    def filtered(self, space: StateSpace, observations: Observations, key: PRNGKeyArray | None = None) -> Moments:
        """The moments of each date's state, given the observations up to that date."""

    @abc.abstractmethod
    def smoothed(self, space: StateSpace, observations: Observations, key: PRNGKeyArray | None = None) -> Moments:
        """The moments of each date's state, given all observations."""

    @abc.abstractmethod
    def sample_paths(self, space: StateSpace, observations: Observations, key: PRNGKeyArray, count: int) -> Paths:
        """Draws of the whole path of states, given all observations."""

    def likelihood_and_paths(
        self, space: StateSpace, observations: Observations, key: PRNGKeyArray, count: int
    ) -> tuple[Likelihood, Paths]:
        """Both at once. A particle filter takes them from the same run."""
        return self.run(space, observations, key), self.sample_paths(space, observations, key, count)

    def log_likelihood(
        self, space: StateSpace, observations: Observations, key: PRNGKeyArray | None = None
    ) -> Float[Array, ""]:
        """The log density of the observations. For a particle filter its exponential is unbiased."""
        return jnp.sum(self.run(space, observations, key).terms)


def checked_observations(space: StateSpace, observations: Observations) -> Observations:
    """The observations as float64, if their shape suits the model."""
    try:
        observations = jnp.asarray(observations, jnp.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError("The observations must be numbers, with NaN where one is missing.") from None
    mean, _ = eqx.filter_eval_shape(lambda s: s.observation(s.initial().mean, jnp.int32(0)), space)
    if observations.ndim != 2 or observations.shape[1:] != mean.shape or not len(observations):
        raise InputError(
            f"The observations have shape {observations.shape}, and the model's mean has shape "
            f"{mean.shape}. Give a row for each date and a column for each series."
        )
    require_cells_skipped(space, observations)
    return observations


def require_cells_skipped(space: StateSpace, observations: Observations) -> None:
    """Refuse a user's joint density that cannot take a row with only some cells missing. No filter can mend that.

    Under `jit` the numbers are not known, and nothing is checked.
    """
    traced = any(
        isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((space, observations, jnp.zeros(()) + 0))
    )
    if traced or space.well_behaved or not overrides(space, "observation_log_density"):
        return
    missing = jnp.isnan(observations)
    for date in date_indices(observations)[missing.any(axis=1) & ~missing.all(axis=1)][:1]:
        law = space.initial()
        states = law.transform(jax.random.normal(jax.random.key(0), (len(law.mean), 64)))
        if not jnp.isfinite(space.observation_log_density(states, observations[date], date)).any():
            raise InputError(
                f"Row {date} has a missing cell, which this model's observation_log_density does not skip. Override "
                "series_log_densities instead, with a row for each series, and the filters will skip missing cells."
            )
