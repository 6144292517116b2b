"""Warm-up, sampling, and the rule for when to stop."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from jaxts.samplers.chains import Chains
from jaxts.samplers.convergence import bulk_ess, nested_rhat, rhat
from jaxts.samplers.monitor import Arrays

TARGET_ESS = 400
TARGET_RHAT = 1.02
FEWEST_DRAWS = 8  # for the diagnostics
_PATIENCE = 0.1  # the share of the limit that is drawn before a run may give up


@dataclasses.dataclass(frozen=True)
class Plan:
    """Lengths for each chain. With `draws` None, sample until converged or `max_draws`.

    `groups` is the number of groups of many short chains, which nested R-hat then judges. Chains that are not
    `sound` never count as converged. When the job's time is up, the run ends with the draws that it has.
    """

    warmup: int
    draws: int | None
    max_draws: int
    groups: int | None = None
    sound: bool = True
    growth: float = 1.5  # the most by which the chains grow between two checks


class Sample(NamedTuple):
    """The kept draws of everything recorded, and each parameter's diagnostics. `warm` is whether the warm-up ended."""

    trace: Arrays
    ess: np.ndarray
    rhat: np.ndarray
    discarded: int
    warm: bool = True
    out_of_time: bool = False
    sound: bool = True
    reweighted: bool = False

    @property
    def converged(self) -> bool:
        """Whether every parameter meets both targets. Chains that were `reweighted` must keep half the ESS."""
        if self.reweighted:
            return bool(self.ess.min() >= TARGET_ESS / 2)
        return bool(self.sound and self.warm and self.ess.min() >= TARGET_ESS and self.rhat.max() <= TARGET_RHAT)


def diagnosed(trace: Arrays, groups: int | None = None, discarded: int = 0) -> Sample:
    """Draws with each parameter's ESS and R-hat. With `groups` of many short chains, that is nested R-hat."""
    series = np.moveaxis(trace["parameters"], 2, 0)
    rhats = [nested_rhat(draws, groups) if groups else rhat(draws) for draws in series]
    return Sample(trace, np.array([bulk_ess(draws) for draws in series]), np.array(rhats), discarded)


def sample(chains: Chains, plan: Plan) -> Sample:
    """Warm up, and then draw until the plan is met.

    After the warm-up the kernel adapts ever more rarely, each time that the run has grown by
    half, which leaves the target as it is (Chimisov, Łatuszyński and Roberts, 2018). An
    open-ended run discards its first fifth if that is longer than the warm-up. It gives up early
    if, at its pace, the limit would not bring half of the ESS that is wanted.
    """
    monitor, next_reshape = chains.job.monitor, 0.0
    while chains.length < plan.warmup and chains.job.time_used() < 1:
        chains.advance()
        due = chains.length >= min(next_reshape, plan.warmup)
        chains.adapt(reshape=due)
        next_reshape = 1.4 * chains.length if due else next_reshape
        monitor.progress("Warm-up", min(chains.length, plan.warmup), plan.warmup)

    warmup, limit = chains.length, plan.draws or plan.max_draws
    next_check = 2 * chains.chunk.length
    expected = limit if plan.draws else min(limit, 4 * warmup + 1000)
    note, began = "", chains.job.time_used()
    while True:
        chains.advance()
        drawn = chains.length - warmup
        late = FEWEST_DRAWS <= drawn < limit and chains.job.time_used() >= 1
        if drawn >= limit or late or (plan.draws is None and drawn >= next_check):
            start = warmup if plan.draws else max(warmup, chains.length // 5)
            result = diagnosed({"parameters": chains.trace("parameters", start, warmup + limit)}, plan.groups, start)
            result = result._replace(warm=warmup >= plan.warmup, out_of_time=late, sound=plan.sound)
            note = f"least ESS {result.ess.min():.0f}, largest R-hat {result.rhat.max():.3f}"
            hopeless = drawn >= _PATIENCE * limit and result.ess.min() * limit / drawn < TARGET_ESS / 2
            if drawn >= limit or late or result.converged or hopeless:
                monitor.progress("Sampling", min(drawn, limit), min(drawn, limit), note)
                trace = {name: chains.trace(name, start, warmup + limit) for name in chains.chunks[0]}
                return result._replace(trace=trace)
            shortfall = TARGET_ESS / max(result.ess.min(), 1)
            expected = min(limit, math.ceil(drawn * max(shortfall, 1.2)))
            next_check = drawn * np.clip(shortfall, 1.1, plan.growth)
        if chains.length >= next_reshape:
            chains.adapt(reshape=True)
            next_reshape = 1.5 * chains.length
        if (spent := chains.job.time_used() - began) > 0:
            expected = min(expected, math.ceil(drawn * (1 - began) / spent))
        monitor.progress("Sampling", drawn, max(expected, drawn + 1), note)
