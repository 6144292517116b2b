"""A posterior as a few stages over blocks of parameter vectors, which every part of a fit shares.

    build    coordinates or parameters  ->  the prior's verdict, the model and its state space
    forward  a Gaussian filter on that space, or on its rough stand-in
    guide    the twisted filter's proposal, from the forward pass
    sweep    the likelihood by any filter that is not Gaussian
    paths    the likelihood and a path of factors

`Engine` compiles each stage by itself, for a padded number of dates, when it is first asked for. The search needs the
first two. An emulator's lessons, its correction and the final draws need all but the sweep. Chains call
`cheap_densities` or `log_densities` inside their own compiled code.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxts.filters import Filter, ParticleFilter, StateSpace, Twisted
from jaxts.filters.gaussian import GaussianFilter, draw_backward, smooth
from jaxts.filters.state_space import Observations
from jaxts.models.base import Model
from jaxts.numerics.devices import Each, Layout, Stage, as_key, blank_block, in_blocks
from jaxts.numerics.normal import Moments
from jaxts.numerics.padding import padded
from jaxts.numerics.schedule import is_wide
from jaxts.samplers.kernel import Trials
from jaxts.specifications.base import Parameterization, all_finite, inside
from jaxts.specifications.floored import with_dates, without_dates

if TYPE_CHECKING:
    from jaxts.estimators.posterior import Posterior

_INSIDE = 1e-3  # how far within a restriction a search should end


class Prior(NamedTuple):
    """What the prior says of a point. `excess` is its distance outside the ranges. `violation` also counts the
    restrictions, and is the distance that a search reduces. A `usable` model has prices and a stationary law.
    """

    parameters: Any
    features: Any
    log_jacobian: Any
    admitted: Any
    usable: Any
    excess: Any
    violation: Any

    def row(self) -> Any:
        """All of it in one array, because each array that a stage gives costs microseconds."""
        return jnp.concatenate([self.parameters, self.features, jnp.stack(self[2:]).astype(float)])

    @classmethod
    def of(cls, rows: Any) -> "Prior":
        """The reverse, for a block of rows."""
        size = (rows.shape[1] - 5) // 2
        log_jacobian, admitted, usable, excess, violation = rows[:, -5:].T
        return cls(rows[:, :size], rows[:, size:-5], log_jacobian, admitted > 0, usable > 0, excess, violation)


class _Built(NamedTuple):
    prior: Any
    slack: dict[str, Any]
    model: Model
    space: StateSpace
    rough: StateSpace | None


class Probes(NamedTuple):
    """A row for each vector. `centre` is the smoothed mean, or for a particle filter the drawn path."""

    model: Model
    admitted: Any
    slack: dict[str, Any]
    loglik: Any
    path: Any
    centre: Any


def _build(mapping: Parameterization, item: tuple[Any, Any]) -> _Built:
    (vector, is_position), table = item, mapping.table
    parameters, log_jacobian = mapping.parameters(vector)
    parameters = jnp.where(is_position, parameters, vector)
    model = mapping.model(parameters)
    space, slacks, excess = model.state_space(mapping.maturities), mapping.slack(model), table.excess(parameters)
    # Against a narrow range, such as a shock's, a distance in the parameter's own units would count for nothing.
    outside = table.excess(parameters, jnp.minimum((table.upper - table.lower) / 10, 1))
    violation = sum((jnp.maximum(_INSIDE - slack, 0) for slack in slacks.values()), outside)
    features = mapping.features(vector, parameters)
    prior = Prior(parameters, features, log_jacobian, inside(excess, slacks), all_finite(space), excess, violation)
    return _Built(prior.row(), slacks, model, space, space.rough())


def _forward(shared: tuple[GaussianFilter, Observations], space: StateSpace) -> tuple[Moments, Any]:
    return shared[0].forward(space, shared[1])


def _guide(shared: tuple[Twisted, Observations], item: tuple[StateSpace, Moments]) -> Any:
    return shared[0].proposal(item[0], shared[1], item[1])


def _sweep(shared: tuple[Filter, Observations], block: tuple[Any, ...]) -> Any:
    """Each trial's log density. A CPU skips those that the prior refuses or that their chain will not need."""
    (chosen, observations), (rows, spaces, proposals, keys, bars, chains) = shared, block
    prior = Prior.of(rows)

    def log_density(space: StateSpace, proposal: Any, key_row: Any, log_jacobian: Any) -> Any:
        if proposal is None:
            value = chosen.log_likelihood(space, observations, as_key(key_row))
        else:
            assert isinstance(chosen, Twisted)
            value = chosen.sweep(space, observations, as_key(key_row), proposal=proposal)[0].terms.sum()
        return jnp.where(jnp.isfinite(value), value + log_jacobian, jnp.nan)

    def step(served: Any, trial: tuple[Any, ...]) -> tuple[Any, Any]:
        item, admitted, bar, chain = trial
        wanted = admitted & (chain >= 0) & (chain != served)
        value = jax.lax.cond(wanted, lambda: log_density(*item), lambda: jnp.array(-jnp.inf, float))
        return jnp.where(value > bar, chain, served), value

    items = (spaces, proposals, keys, prior.log_jacobian)
    if is_wide():
        return jnp.where(prior.admitted, jax.vmap(log_density)(*items), -jnp.inf)
    return jax.lax.scan(step, jnp.int32(-1), (items, prior.admitted, bars, chains))[1]


def _paths(shared: tuple[Filter, Observations, Any], item: tuple[StateSpace, Any, Any]) -> tuple[Any, Any, Any]:
    (chosen, observations, dates), (space, earlier, key_row) = shared, item
    key = as_key(key_row)
    if isinstance(chosen, GaussianFilter):
        filtered, terms = earlier
        return terms, draw_backward(space, filtered, key, 1)[0], smooth(space, filtered).mean
    if isinstance(chosen, ParticleFilter):
        likelihood, paths = chosen.likelihood_and_paths(space, observations, key, 1, earlier, dates)
    else:
        likelihood, paths = chosen.likelihood_and_paths(space, observations, key, 1)
    return likelihood.terms, paths[0], paths[0] if chosen.stochastic else chosen.smoothed(space, observations).mean


def _each(function: Any, posterior: "Posterior") -> Each:
    """A guide that restarts runs particles, which fill the vector units by themselves."""
    has_particles = function is _guide and isinstance(posterior.filter, Twisted) and posterior.filter.restarts > 0
    return Each(function, lanes=posterior.lanes > 1 and not has_particles)


def _filtered_space(posterior: "Posterior", built: _Built) -> StateSpace:
    rough = posterior.rough or not isinstance(posterior.filter, GaussianFilter)
    return built.rough if rough and built.rough is not None else built.space


def _any_particles(chosen: Twisted) -> Twisted:
    """A guide is the same for any number of particles."""
    return dataclasses.replace(chosen, particles=1)


def _built_at(posterior: "Posterior", positions: Any) -> _Built:
    return _each(_build, posterior)(posterior.parameterization, (positions, np.ones(len(positions), bool)))


def _forward_at(posterior: "Posterior", built: _Built) -> tuple[Moments, Any]:
    shared = (posterior.gaussian_filter, posterior.observations)
    return _each(_forward, posterior)(shared, _filtered_space(posterior, built))


def cheap_densities(posterior: "Posterior", positions: Any, filtered: Any = True) -> tuple[Any, Any]:
    """The log posterior at each position by the Gaussian filter, and the features there.

    If not `filtered`, it is the log prior alone. That may be a traced flag, so that one program serves for both.
    """
    built = _built_at(posterior, positions)
    prior, ways = (
        Prior.of(built.prior),
        (lambda: _forward_at(posterior, built)[1].sum(axis=1), lambda: jnp.zeros(len(positions))),
    )
    values = ways[not filtered]() if isinstance(filtered, bool) else jax.lax.cond(filtered, *ways)
    values = jnp.where(jnp.isfinite(values), values + prior.log_jacobian, jnp.nan)
    return jnp.where(prior.admitted, values, -jnp.inf), prior.features


def log_densities(posterior: "Posterior", trials: Trials) -> Any:
    """The log posterior of each trial."""
    chosen, observations, proposals = posterior.filter, posterior.observations, None
    if isinstance(chosen, GaussianFilter):
        return cheap_densities(posterior, trials.positions)[0]
    built = _built_at(posterior, trials.positions)
    if posterior.rough and built.space.rough_is_close:
        built = built._replace(space=built.rough or built.space)
    if isinstance(chosen, Twisted):
        item = (built.space, _forward_at(posterior, built)[0])
        proposals = _each(_guide, posterior)((_any_particles(chosen), observations), item)
    return _sweep((chosen, observations), (built.prior, built.space, proposals, *trials[1:]))


class Engine:
    """One posterior's compiled stages, and the calls that run them on any number of rows."""

    def __init__(self, posterior: "Posterior", layout: Layout) -> None:
        self.posterior, self.layout, self.filter = posterior, layout, posterior.filter
        self.dates, self.observations = len(posterior.observations), padded(posterior.observations, np.nan)
        self.width = layout.block_size(posterior.lanes)
        size = len(posterior.parameterization.table.names)
        self._blank = blank_block(Trials.of(np.zeros((1, size)), np.zeros((1, 2), np.uint32)), self.width)
        self._positions = np.ones(self.width, bool)

    @functools.cached_property
    def build(self) -> Stage:
        """From vectors, and whether each holds coordinates or parameters."""
        mapping = without_dates(self.posterior.parameterization)
        return Stage(_each(_build, self.posterior), mapping, (self._blank.positions, self._positions), self.layout)

    @functools.cached_property
    def forward(self) -> Stage:
        """The posterior's Gaussian filter, or the one from which its guide starts."""
        shared = (self.posterior.gaussian_filter, self.observations)
        return Stage(
            _each(_forward, self.posterior), shared, _filtered_space(self.posterior, self.build.results), self.layout
        )

    @functools.cached_property
    def guide(self) -> Stage:
        """The twisted filter's proposal."""
        assert isinstance(self.filter, Twisted)
        shared = (_any_particles(self.filter), self.observations)
        return Stage(
            _each(_guide, self.posterior), shared, (self.build.results.space, self.forward.results[0]), self.layout
        )

    def _earlier(self, built: _Built, run: Callable[[Stage, Any], Any]) -> Any:
        """What the last stage needs from those before it, each of which is `run` on its block."""
        if not isinstance(self.filter, GaussianFilter | Twisted):
            return None
        passed = run(self.forward, _filtered_space(self.posterior, built))
        return passed if isinstance(self.filter, GaussianFilter) else run(self.guide, (built.space, passed[0]))

    @functools.cached_property
    def paths(self) -> Stage:
        """The likelihood's terms, a drawn path and a central one."""
        built, shared = self.build.results, (self.filter, self.observations, np.int32(self.dates))
        block = (built.space, self._earlier(built, lambda stage, _: stage.results), self._blank.keys)
        return Stage(Each(_paths), shared, block, self.layout, brief=isinstance(self.filter, GaussianFilter))

    def _score(self, positions: np.ndarray, device: Any) -> tuple[np.ndarray, np.ndarray]:
        built = self.build((positions, self._positions), device)
        terms = self.forward(_filtered_space(self.posterior, built), device)[1]
        return np.asarray(built.prior), np.asarray(terms)[:, : self.dates]

    def _prior(self, positions: np.ndarray, device: Any) -> np.ndarray:
        return np.asarray(self.build((positions, self._positions), device).prior)

    def priors(self, positions: np.ndarray) -> Prior:
        """The parameters at any number of positions, and what the prior says of them."""
        _ = self.build
        return Prior.of(in_blocks(self._prior, positions, self.width, self.layout))

    def scores(self, positions: np.ndarray) -> tuple[Prior, np.ndarray]:
        """That, and a Gaussian filter's log-likelihood by date."""
        _ = self.forward
        rows, terms = in_blocks(self._score, positions, self.width, self.layout)
        return Prior.of(rows), terms

    def estimates(self, positions: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """The log posterior at any number of positions, each with the data of its key."""

        def compute(block: tuple[np.ndarray, np.ndarray], device: Any) -> Any:
            built, (terms, _, _) = self._through_paths(*block, self._positions, device)
            return built.prior, terms

        _ = self.paths
        rows, terms = in_blocks(compute, (positions, keys), self.width, self.layout)
        with np.errstate(invalid="ignore", over="ignore"):
            values = terms[:, : self.dates].sum(axis=1) + (prior := Prior.of(rows)).log_jacobian
        return np.where(prior.admitted, np.where(np.isfinite(values), values, np.nan), -np.inf)

    def _through_paths(self, vectors: Any, keys: Any, are_positions: Any, device: Any) -> tuple[_Built, Any]:
        built = self.build((vectors, are_positions), device)
        earlier = self._earlier(built, lambda stage, inputs: stage(inputs, device))
        return built, self.paths((built.space, earlier, keys), device)

    def probes(self, parameters: np.ndarray, keys: np.ndarray) -> Probes:
        """One run of the filter at each of any number of parameter vectors."""

        def compute(block: tuple[np.ndarray, np.ndarray], device: Any) -> Any:
            built, by_date = self._through_paths(*block, ~self._positions, device)
            return built[:3], by_date

        _ = self.paths
        (rows, slack, models), by_date = in_blocks(compute, (parameters, keys), self.width, self.layout)
        terms, path, centre = (array[:, : self.dates] for array in by_date)
        with np.errstate(invalid="ignore", over="ignore"):
            loglik = terms.sum(axis=1)
        models, loglik = (
            with_dates(models, self.posterior.parameterization),
            np.where(np.isfinite(loglik), loglik, -np.inf),
        )
        return Probes(models, Prior.of(rows).admitted, slack, loglik, path, centre)
