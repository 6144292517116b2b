"""What every sampler does before it draws: find the modes, and adapt."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxts.data.panel import Panel
from jaxts.estimators.bayesian.adaptation import FROZEN_SHARE, adapt, chains_at, compile_chains, following, late_draws
from jaxts.estimators.bayesian.emulation import Emulated, Emulation, Trainer
from jaxts.estimators.bayesian.known_factors import KnownFactors
from jaxts.estimators.bayesian.modes import HURRIED, posterior_modes
from jaxts.estimators.likelihood.engine import Engine
from jaxts.estimators.likelihood.posterior import Posterior
from jaxts.estimators.likelihood.probe import at_point
from jaxts.estimators.likelihood.search import SEARCH_SHARE, explore
from jaxts.estimators.likelihood.yields import YieldPosterior, exact_posterior
from jaxts.filters import ParticleFilter, Twisted
from jaxts.numerics.devices import Layout
from jaxts.samplers.chains import Job
from jaxts.samplers.dram import Dram
from jaxts.samplers.dram_chains import DramChains
from jaxts.samplers.emulator import CLOSE, Emulator
from jaxts.samplers.mixture import mixture_of
from jaxts.specifications.base import Specification
from jaxts.specifications.gaussian import AffineRateParameterization

_QUASI_CHUNKS = 6  # which spread the chains from the modes, before the first exact likelihoods
_LEAST_WORK = 400  # dates times states, under which a Kalman filter is as cheap as an emulator
_CLOSE_IF_AFFINE = 1.2  # log points. Such a model's quasi-likelihood costs tens of times as much as a step without it.


class WarmStart(NamedTuple):
    """All that a sampler needs to begin drawing.

    Attributes:
        posterior: By the exact filter.
        kernel: Tuned, and with the fitted mixture.
        positions: The later draws of the chains that adapted, by chain and draw.
        modes: Their log posteriors.
        warnings: Doubts about the search.
        emulation: The emulated posterior, if it proved close.
        particles: From which a pilot run starts, if not from its filter's default.
    """

    posterior: Posterior
    kernel: Dram
    positions: np.ndarray
    modes: list[float]
    warnings: list[str]
    emulation: Emulation | None
    particles: int | None = None

    @classmethod
    def of_draws(cls, posterior: Posterior, positions: np.ndarray) -> "WarmStart":
        """For finished chains. The mixture is fitted to their first halves, as the evidence needs other draws."""
        return cls(posterior, Dram.start(mixture_of(positions[:, : positions.shape[1] // 2])), positions, [], [], None)


def _cheapened(exact: YieldPosterior, layout: Layout) -> YieldPosterior:
    """Chains that only shape the proposals take few particles, and a rough curve if there is a close one."""
    if not isinstance(exact.filter, Twisted):
        return exact
    few = dataclasses.replace(exact.filter, particles=exact.builder.particles, restarts=0)
    rough = Engine(exact, layout).build.results.rough
    return dataclasses.replace(exact, filter=few, rough=rough is not None and rough.curve.rough_is_close)


def _emulated(exact: YieldPosterior, panel: Panel, factors: int) -> Any:
    """The quasi-posterior. For a costly likelihood it is a blank emulator, so as to share its compiled code."""
    quasi, affine = exact.cheapest(exact.kind.quasi), isinstance(exact.builder, AffineRateParameterization)
    if not (
        isinstance(exact.filter, ParticleFilter) or (affine and len(panel.dates) * exact.kind.factors >= _LEAST_WORK)
    ):
        return quasi
    return Emulated(
        quasi, Emulator.blank(len(exact.names)), KnownFactors.of(panel, factors, exact.measurement) if affine else None
    )


def _adapted(
    exact: YieldPosterior,
    target: Any,
    first: DramChains,
    draws: np.ndarray,
    centre: np.ndarray,
    emulator: bool,
    roam: bool,
) -> WarmStart:
    """Adapt from where the `first` chains are, which made these `draws` around the position `centre`.

    Where the likelihood is costly, the chains adapt on an emulator of it. If that does not prove close, they adapt on
    the likelihood itself.
    """
    job, noisy, emulation = first.job, isinstance(exact.filter, ParticleFilter), None
    if isinstance(target, Emulated) and target.known is not None:
        best = at_point(exact, exact.verdicts(centre[None], job.layout).parameters[0], job, repeats=16)
        target = dataclasses.replace(target, known=target.known.at(best.model, best.factors))
    if emulator and isinstance(target, Emulated):
        run = following("emulated", first, target)
        (trainer := Trainer(exact, CLOSE if target.known is None else _CLOSE_IF_AFFINE)).train(run, draws)
        adapt(run, "Adapting on the emulator", trainer, roam)
        emulation = trainer.validate(run, late_draws(run, FROZEN_SHARE))
    if emulation is None:
        exact = exact.exact() if noisy else exact
        run = following("adapt", first, _cheapened(exact, job.layout))
        adapt(run, "Adapting", roam=roam)
    elif emulation.posterior.emulator.quasi and not noisy:
        emulation = None  # it is the Kalman filter's likelihood itself
    return WarmStart(exact, run.kernel, late_draws(run), [], [], emulation)


def warm_start(
    panel: Panel,
    specification: Specification,
    chains: int,
    starts: int,
    job: Job,
    jumps: bool,
    emulator: bool,
    exact: YieldPosterior | None = None,
    name: str = "",
) -> WarmStart:
    """Find the modes, and adapt to the posterior around them.

    A caller may give another posterior to stand for the `exact` one, and a `name` that tells this search's steps from
    those of an earlier one in the same job.
    """
    exact = exact or exact_posterior(specification, panel, "chains", emulator)
    target = _emulated(exact, panel, specification.factors)

    def prepare() -> None:
        compile_chains(target, len(exact.names), chains, job.layout)
        if isinstance(exact.filter, Twisted):
            _ = Engine(exact, job.layout).terms

    surface, _, optima = explore(
        panel, specification, exact.kind.quasi, starts, job, name, exact=exact, prepare=prepare
    )
    doubts = [HURRIED] if job.time_used() > SEARCH_SHARE else []
    modes = posterior_modes(surface, exact, optima)
    first = chains_at("quasi", modes, target, chains, jumps, job)
    for count in range(1, _QUASI_CHUNKS + 1):
        first.advance()
        first.adapt(reshape=True)
        job.monitor.progress("Quasi-likelihood chains", count, _QUASI_CHUNKS)
    start = _adapted(exact, target, first, late_draws(first, 2 / 3), modes[0].point, emulator, roam=True)
    return start._replace(modes=[mode.value for mode in modes], warnings=doubts)


def warm_start_from(first: DramChains, draws: np.ndarray, panel: Panel, factors: int, emulator: bool) -> WarmStart:
    """The same from chains that stand among `draws` of a like posterior, and so need no search."""
    target, centre = _emulated(first.target, panel, factors), first.states.position[0]
    return _adapted(first.target, target, first, draws, centre, emulator, roam=False)
