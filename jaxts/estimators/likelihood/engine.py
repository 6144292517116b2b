"""A posterior as a few stages over blocks of parameter vectors, which every part of a fit shares.

    build    coordinates or parameters  ->  the prior's verdict, the model and its state space
    forward  a Gaussian filter on that space, or on its rough stand-in
    guide    the twisted filter's proposal, from the forward pass
    paths    the likelihood and a path of factors, or `terms` for the likelihood alone

They are the steps of `Posterior.log_density`, compiled apart so that the search, the chains and the summary of a fit
need no programs of their own. Each is compiled for a padded number of dates, when it is first asked for.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxts.estimators.likelihood.posterior import Verdict
from jaxts.filters import Filter, ParticleFilter, StateSpace, Twisted
from jaxts.filters.gaussian import GaussianFilter, draw_backward, smooth
from jaxts.filters.state_space import Observations
from jaxts.models.base import Model
from jaxts.models.discrete import rough_of
from jaxts.numerics.devices import Each, Layout, Stage, as_key, in_blocks
from jaxts.numerics.normal import Moments
from jaxts.numerics.padding import padded
from jaxts.numerics.schedule import either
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
    return _Built(verdict.row(), slack, model, space, rough_of(space))


def _forward(shared: tuple[GaussianFilter, Observations], space: StateSpace) -> tuple[Moments, Any]:
    return shared[0].forward(space, shared[1])


def _guide(shared: tuple[Twisted, Observations], item: tuple[StateSpace, Moments]) -> Any:
    return shared[0].proposal(item[0], shared[1], item[1])


def _paths(shared: tuple[Filter, Observations, Any], item: tuple[StateSpace, Any, Any, Any]) -> tuple[Any, Any, Any]:
    (chosen, observations, dates), (space, earlier, key_row, wanted) = shared, item
    key = as_key(key_row)

    def run() -> tuple[Any, Any, Any]:
        if isinstance(chosen, GaussianFilter):
            filtered, terms = earlier
            return terms, draw_backward(space, filtered, key, 1)[0], smooth(space, filtered).mean
        if isinstance(chosen, ParticleFilter):
            likelihood, paths = chosen.likelihood_and_paths(space, observations, key, 1, earlier, dates)
        else:
            likelihood, paths = chosen.likelihood_and_paths(space, observations, key, 1)
        return likelihood.terms, paths[0], paths[0] if chosen.stochastic else chosen.smoothed(space, observations).mean

    path = jnp.zeros((len(observations), len(space.initial().mean)))
    return either(wanted, run, lambda: (path[:, 0], path, path))


def _terms(shared: tuple[Filter, Observations, Any], item: tuple[StateSpace, Any, Any, Any]) -> tuple[Any]:
    return _paths(shared, item)[:1]


def _any_particles(chosen: Twisted) -> Twisted:
    """A guide is the same for any number of particles."""
    return dataclasses.replace(chosen, particles=1)


class Engine:
    """One posterior's compiled stages, and the calls that run them on any number of rows."""

    def __init__(self, posterior: "YieldPosterior", layout: Layout) -> None:
        self.posterior, self.layout, self.filter = posterior, layout, posterior.filter
        self.dates, self.observations = len(posterior.observations), padded(posterior.observations, np.nan)
        self.width, self.size = layout.block_size(posterior.builder.lanes), len(posterior.names)
        self._all = np.ones(self.width, bool)

    def _in_lanes(self, function: Callable[[Any, Any], Any], shared: Any, block: Any) -> Stage:
        return Stage(Each(function, lanes=self.posterior.builder.lanes > 1), shared, block, self.layout)

    def _exact_space(self, built: _Built) -> StateSpace:
        return built.rough if self.posterior.rough and built.rough is not None else built.space

    def _forward_space(self, built: _Built) -> StateSpace:
        """A proposal always starts from the rough space, if there is one."""
        return self._exact_space(built) if isinstance(self.filter, GaussianFilter) else built.rough or built.space

    @functools.cached_property
    def build(self) -> Stage:
        """From vectors, and whether each holds coordinates or parameters."""
        return self._in_lanes(_build, self.posterior.unobserved(), (np.zeros((self.width, self.size)), self._all))

    @functools.cached_property
    def forward(self) -> Stage:
        """The posterior's Gaussian filter, or the one from which its guide starts."""
        shared = (self.posterior.gaussian_filter, self.observations)
        return self._in_lanes(_forward, shared, self._forward_space(self.build.results))

    @functools.cached_property
    def guide(self) -> Stage:
        """The twisted filter's proposal."""
        assert isinstance(self.filter, Twisted)
        block = (self._exact_space(self.build.results), self.forward.results[0])
        return self._in_lanes(_guide, (_any_particles(self.filter), self.observations), block)

    def _earlier(self, built: _Built, run: Callable[[Stage, Any], Any]) -> Any:
        """What the last stage needs from those before it, each of which is `run` on its block."""
        if not isinstance(self.filter, GaussianFilter | Twisted):
            return None
        passed = run(self.forward, self._forward_space(built))
        if isinstance(self.filter, GaussianFilter):
            return passed
        return run(self.guide, (self._exact_space(built), passed[0]))

    def _last(self, function: Callable[[Any, Any], Any]) -> Stage:
        built, shared = self.build.results, (self.filter, self.observations, np.int32(self.dates))
        earlier, keys = self._earlier(built, lambda stage, _: stage.results), np.zeros((self.width, 2), np.uint32)
        block = (self._exact_space(built), earlier, keys, self._all)
        return Stage(Each(function), shared, block, self.layout, brief=isinstance(self.filter, GaussianFilter))

    @functools.cached_property
    def paths(self) -> Stage:
        """The likelihood's terms, a drawn path and a central one, for those rows that want them."""
        return self._last(_paths)

    @functools.cached_property
    def terms(self) -> Stage:
        """The terms alone. A path doubles a GPU's launches, but costs a CPU less than a second program would."""
        return self._last(_terms) if self.layout.vectorize else self.paths

    def _score(self, positions: np.ndarray, device: Any) -> tuple[Any, Any]:
        built = self.build((positions, self._all), device)
        return built.verdict, self.forward(self._forward_space(built), device)[1]

    def _verdict(self, positions: np.ndarray, device: Any) -> Any:
        return self.build((positions, self._all), device).verdict

    def verdicts(self, positions: np.ndarray) -> Verdict:
        """The parameters at any number of positions, and what the prior says of them."""
        _ = self.build
        return Verdict.of(in_blocks(self._verdict, positions, self.width, self.layout), self.size)

    def scores(self, positions: np.ndarray) -> tuple[Verdict, np.ndarray]:
        """That, and a Gaussian filter's log-likelihood by date."""
        _ = self.forward
        rows, terms = in_blocks(self._score, positions, self.width, self.layout)
        return Verdict.of(rows, self.size), terms[:, : self.dates]

    def _runs(self, vectors: np.ndarray, keys: np.ndarray, are_positions: bool) -> tuple[Any, Any]:
        """Run the filter once for each key. With more keys than vectors, each vector has as many in a row.

        A vector's runs share its proposal. Positions outside the prior are skipped, and have only their verdict.
        """
        last, repeats = self.terms if are_positions else self.paths, len(keys) // len(vectors)
        room = max(self.width * len(self.layout.devices) // len(vectors), 1)
        copies = max(count for count in range(1, min(repeats, room) + 1) if repeats % count == 0)
        turns = repeats // copies

        def compute(block: tuple[np.ndarray, np.ndarray, np.ndarray], device: Any) -> Any:
            own, own_keys, numbers = block
            built = self.build((own, self._all & are_positions), device)
            earlier = self._earlier(built, lambda stage, inputs: stage(inputs, device))
            # A short block is filled up with copies of its last row.
            wanted = np.diff(numbers, prepend=-1) > 0
            wanted &= Verdict.of(np.asarray(built.verdict)).admitted | (not are_positions)
            space = self._exact_space(built)
            runs = [last((space, earlier, own_keys[:, turn], wanted), device) for turn in range(turns)]
            by_date = [np.stack(each, axis=1) for each in itertools.islice(zip(*runs, strict=True), kept)]
            return built[:kept], by_date

        kept, rows = 1 if are_positions else 3, np.repeat(vectors, copies, axis=0)
        batch = (rows, keys.reshape(len(rows), turns, 2), np.arange(len(rows)))
        built, by_date = in_blocks(compute, batch, self.width, self.layout)
        by_date = [array.reshape(len(keys), *array.shape[2:])[:, : self.dates] for array in by_date]
        return jax.tree.map(lambda leaf: np.repeat(leaf, turns, axis=0), built), by_date

    @np.errstate(invalid="ignore", over="ignore")
    def log_densities(self, positions: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """The log posterior for the data of each key. Each position has one key, or as many in a row as the others."""
        if isinstance(self.filter, GaussianFilter):
            verdicts, terms = self.scores(positions)
            return np.repeat(verdicts.log_density(terms.sum(axis=1)), len(keys) // len(positions))
        (rows,), (terms,) = self._runs(positions, keys, True)
        return Verdict.of(rows).log_density(terms.sum(axis=1))

    @np.errstate(invalid="ignore", over="ignore")
    def probes(self, parameters: np.ndarray, keys: np.ndarray) -> Probes:
        """A run of the filter for the data of each key. Each vector has one key, or as many in a row as the others."""
        (rows, slack, models), (terms, path, centre) = self._runs(parameters, keys, False)
        loglik, models = terms.sum(axis=1), with_dates(models, self.posterior.builder)
        loglik = np.where(np.isfinite(loglik), loglik, -np.inf)
        return Probes(models, Verdict.of(rows).admitted, slack, loglik, path, centre)
