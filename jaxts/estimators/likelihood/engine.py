"""A posterior as a few stages over blocks of parameter vectors, which every part of a fit shares.

    build    coordinates or parameters  ->  the prior's verdict, the model and its state space
    forward  a Gaussian filter on that space, or on its rough stand-in
    guide    the twisted filter's proposal, from the forward pass
    paths    the likelihood and a path of factors

`Engine` compiles each stage by itself, for a padded number of dates, when it is first asked for. The search needs the
first two. An emulator's lessons, its correction and the final draws need all four. Chains call
`cheap_densities` or `log_densities` inside their own compiled code.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxts.estimators.likelihood.posterior import Verdict, finite_or_nan, swept
from jaxts.filters import Filter, ParticleFilter, StateSpace, Twisted
from jaxts.filters.gaussian import GaussianFilter, draw_backward, smooth
from jaxts.filters.state_space import Observations
from jaxts.models.base import Model
from jaxts.numerics.devices import Each, Layout, Stage, as_key, blank_block, in_blocks
from jaxts.numerics.normal import Moments
from jaxts.numerics.padding import padded
from jaxts.samplers.kernel import Trials, wanted_densities
from jaxts.specifications.lower_bound import with_dates

if TYPE_CHECKING:
    from jaxts.estimators.likelihood.yields import YieldPosterior


class _Built(NamedTuple):
    verdict: Any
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


def _build(posterior: "YieldPosterior", item: tuple[Any, Any]) -> _Built:
    verdict, slack, model, space = posterior.examine(*item)
    return _Built(verdict.row(), slack, model, space, space.rough())


def _forward(shared: tuple[GaussianFilter, Observations], space: StateSpace) -> tuple[Moments, Any]:
    return shared[0].forward(space, shared[1])


def _guide(shared: tuple[Twisted, Observations], item: tuple[StateSpace, Moments]) -> Any:
    return shared[0].proposal(item[0], shared[1], item[1])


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


def _each(function: Any, posterior: "YieldPosterior") -> Each:
    """A guide that restarts runs particles, which fill the vector units by themselves."""
    has_particles = function is _guide and isinstance(posterior.filter, Twisted) and posterior.filter.restarts > 0
    return Each(function, lanes=posterior.lanes > 1 and not has_particles)


def _filtered_space(posterior: "YieldPosterior", built: _Built) -> StateSpace:
    rough = posterior.rough or not isinstance(posterior.filter, GaussianFilter)
    return built.rough if rough and built.rough is not None else built.space


def _any_particles(chosen: Twisted) -> Twisted:
    """A guide is the same for any number of particles."""
    return dataclasses.replace(chosen, particles=1)


def _built_at(posterior: "YieldPosterior", positions: Any) -> _Built:
    return _each(_build, posterior)(posterior, (positions, np.ones(len(positions), bool)))


def _forward_at(posterior: "YieldPosterior", built: _Built) -> tuple[Moments, Any]:
    shared = (posterior.gaussian_filter, posterior.observations)
    return _each(_forward, posterior)(shared, _filtered_space(posterior, built))


def cheap_densities(posterior: "YieldPosterior", positions: Any, filtered: Any = True) -> tuple[Any, Any]:
    """The log posterior at each position by the Gaussian filter, and the features there.

    If not `filtered`, it is the log prior alone. That may be a traced flag, so that one program serves for both.
    """
    built = _built_at(posterior, positions)
    verdicts = Verdict.of(built.verdict, positions.shape[1])
    ways = (lambda: _forward_at(posterior, built)[1].sum(axis=1), lambda: jnp.zeros(len(positions)))
    values = ways[not filtered]() if isinstance(filtered, bool) else jax.lax.cond(filtered, *ways)
    return jnp.where(verdicts.admitted, finite_or_nan(values) + verdicts.log_weight, -jnp.inf), verdicts.features


def log_densities(posterior: "YieldPosterior", trials: Trials) -> Any:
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
    verdicts = Verdict.of(built.verdict)

    def log_density(space: StateSpace, proposal: Any, key_row: Any, log_weight: Any) -> Any:
        return finite_or_nan(swept(chosen, space, observations, proposal, key_row)) + log_weight

    items = (built.space, proposals, trials.keys, verdicts.log_weight)
    return wanted_densities(log_density, items, verdicts.admitted, trials)


class Engine:
    """One posterior's compiled stages, and the calls that run them on any number of rows."""

    def __init__(self, posterior: "YieldPosterior", layout: Layout) -> None:
        self.posterior, self.layout, self.filter = posterior, layout, posterior.filter
        self.dates, self.observations = len(posterior.observations), padded(posterior.observations, np.nan)
        self.width = layout.block_size(posterior.lanes)
        self.size = len(posterior.names)
        self._blank = blank_block(Trials.of(np.zeros((1, self.size)), np.zeros((1, 2), np.uint32)), self.width)
        self._positions = np.ones(self.width, bool)

    @functools.cached_property
    def build(self) -> Stage:
        """From vectors, and whether each holds coordinates or parameters."""
        shared = self.posterior.unobserved()
        return Stage(_each(_build, self.posterior), shared, (self._blank.positions, self._positions), self.layout)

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
        return np.asarray(built.verdict), np.asarray(terms)[:, : self.dates]

    def _verdict(self, positions: np.ndarray, device: Any) -> np.ndarray:
        return np.asarray(self.build((positions, self._positions), device).verdict)

    def verdicts(self, positions: np.ndarray) -> Verdict:
        """The parameters at any number of positions, and what the prior says of them."""
        _ = self.build
        return Verdict.of(in_blocks(self._verdict, positions, self.width, self.layout), self.size)

    def scores(self, positions: np.ndarray) -> tuple[Verdict, np.ndarray]:
        """That, and a Gaussian filter's log-likelihood by date."""
        _ = self.forward
        rows, terms = in_blocks(self._score, positions, self.width, self.layout)
        return Verdict.of(rows, self.size), terms

    def estimates(self, positions: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """The log posterior at any number of positions, each with the data of its key."""

        def compute(block: tuple[np.ndarray, np.ndarray], device: Any) -> Any:
            built, (terms, _, _) = self._through_paths(*block, self._positions, device)
            return built.verdict, terms

        _ = self.paths
        rows, terms = in_blocks(compute, (positions, keys), self.width, self.layout)
        with np.errstate(invalid="ignore", over="ignore"):
            values = terms[:, : self.dates].sum(axis=1) + (verdicts := Verdict.of(rows)).log_weight
        return np.where(verdicts.admitted, np.where(np.isfinite(values), values, np.nan), -np.inf)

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
        loglik = np.where(np.isfinite(loglik), loglik, -np.inf)
        return Probes(
            with_dates(models, self.posterior.builder), Verdict.of(rows).admitted, slack, loglik, path, centre
        )
