"""What every sampler does before it draws: find the modes, and adapt."""

import dataclasses
import functools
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
from jaxts.samplers.emulator import CLOSE, Emulator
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


def _cheapened(exact: YieldPosterior, layout: Layout) -> YieldPosterior:
    """Chains that only shape the proposals take few particles, and a rough curve if there is a close one."""
    if not isinstance(exact.filter, Twisted):
        return exact
    few = dataclasses.replace(exact.filter, particles=exact.builder.particles, restarts=0)
    rough = Engine(exact, layout).build.results.rough
    return dataclasses.replace(exact, filter=few, rough=rough is not None and rough.curve.rough_is_close)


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

    Where the likelihood is costly, the chains adapt on an emulator of it. If that does not prove close, they
    adapt on the likelihood itself. A caller may give another posterior to stand for the `exact` one, and a `name` that
    tells this search's steps from those of an earlier one in the same job.
    """
    exact = exact or exact_posterior(specification, panel, "chains", emulator)
    gaussian = exact.kind.quasi
    quasi = exact.cheapest(gaussian)
    # The quasi-likelihood's chains share their compiled code with those on an emulator, if there can be one.
    noisy, affine = isinstance(exact.filter, ParticleFilter), isinstance(exact.builder, AffineRateParameterization)
    costly = noisy or (affine and len(panel.dates) * exact.kind.factors >= _LEAST_WORK)
    known = KnownFactors.of(panel, specification.factors, exact.measurement) if affine and costly else None
    target: Any = Emulated(quasi, Emulator.blank(len(exact.names)), known) if costly else quasi
    prepare = functools.partial(compile_chains, target, len(exact.names), chains, job.layout)
    surface, _, optima = explore(panel, specification, gaussian, starts, job, name, exact=exact, prepare=prepare)
    doubts = [HURRIED] if job.time_used() > SEARCH_SHARE else []
    modes = posterior_modes(surface, exact, optima)

    first, emulation = chains_at("quasi", modes, target, chains, jumps, job), None
    for count in range(1, _QUASI_CHUNKS + 1):
        first.advance()
        first.adapt(reshape=True)
        job.monitor.progress("Quasi-likelihood chains", count, _QUASI_CHUNKS)
    if known is not None:
        best = at_point(exact, surface.verdicts(modes[0].point[None]).parameters[0], job, repeats=16)
        target = dataclasses.replace(target, known=known.at(best.model, best.factors))
    if emulator and costly:
        run = following("emulated", first, target)
        (trainer := Trainer(exact, _CLOSE_IF_AFFINE if affine else CLOSE)).train(run, late_draws(first, 2 / 3))
        adapt(run, "Adapting on the emulator", trainer)
        emulation = trainer.validate(run, late_draws(run, FROZEN_SHARE))
    if emulation is None:
        exact = exact.exact() if noisy else exact
        run = following("adapt", first, _cheapened(exact, job.layout))
        adapt(run, "Adapting")
    elif emulation.posterior.emulator.quasi and not noisy:
        emulation = None  # it is the Kalman filter's likelihood itself
    return WarmStart(exact, run.kernel, late_draws(run), [mode.value for mode in modes], doubts, emulation)
