"""Longer chains on a cheap density, for a sampler that seldom leaves the map from which it starts."""

import numpy as np

from jaxts.estimators.bayesian.warm_start import MAPPING_SHARE, WarmStart, steps_per_chunk
from jaxts.samplers.chains import Chains, Chunk, Job
from jaxts.samplers.convergence import least_ess
from jaxts.samplers.dram import Dram, State

_WANTED_ESS, _DOUBTFUL_ESS = 1000, 100
_MOST_STEPS = 200_000  # over all chains
_GROWTH = 1.4  # of the chains, between two refits of the mixture


def with_long_map(start: WarmStart, job: Job) -> WarmStart:
    """Go on with the warm start's chains until they have crossed the posterior many times, and refit its mixture.

    They run on the emulator, or on a likelihood that needs no particles. With neither, the start is left as it is.
    """
    if start.emulation is None and start.posterior.filter.stochastic:
        return start
    target, ends = start.emulation.posterior if start.emulation else start.posterior, start.positions[:, -1]
    states, chunk = State(ends, np.full(len(ends), -np.inf)), Chunk(steps_per_chunk(len(ends)))
    run = Chains("long-map", start.kernel, target, states, chunk, job, [start.positions], described=False)
    ess, share, due = 0.0, 0.0, 4.0 * chunk.length
    while share < 1 and job.time_used() < MAPPING_SHARE:
        run.advance()
        share = run.length * len(ends) / _MOST_STEPS
        run.adapt(reshape=(check := run.length >= due or share >= 1))
        if check:
            ess, due = least_ess(run.trace("position", run.length // 3)), _GROWTH * run.length
        share = min(max(share, ess / _WANTED_ESS), 1)
        job.monitor.progress("Mapping the posterior's tails", share, 1)
    if not run.length:
        return start
    assert isinstance(run.kernel, Dram)
    doubt = (
        f"The chains that mapped the posterior moved slowly, and are worth only {ess:.0f} independent draws. The "
        "sampler relies on that map, so the bands may be too narrow. Compare with --method pmmh."
    )
    warnings = start.warnings + [doubt] * (ess < _DOUBTFUL_ESS)
    return start._replace(kernel=run.kernel, positions=run.trace("position", run.length // 3), warnings=warnings)
