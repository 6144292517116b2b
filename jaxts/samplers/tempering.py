"""Adaptive tempering from a fitted reference density to the target, in independent islands."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from scipy.special import logsumexp, softmax

from jaxts.errors import InputError
from jaxts.numerics.devices import Each, Layout, as_key, key_rows
from jaxts.samplers.chains import Chains, Chunk, Job
from jaxts.samplers.dram import GLIDE, Dram, State
from jaxts.samplers.kernel import Position, Target, Trials
from jaxts.samplers.mixture import Mixture
from jaxts.samplers.monitor import Arrays, generator
from jaxts.samplers.prefetch import Prefetcher

ISLANDS = 8
_KEPT_ESS = 0.6
_STEPS = 15


class Bridge(Target):
    """`reference^(1 - power) × target^power`. A particle's noise is tempered with its estimate."""

    target: Target
    reference: Mixture
    power: Float[Any, ""]

    def log_density(self, position: Position, key: PRNGKeyArray) -> Float[Array, ""]:
        anchor = self.reference.log_density(position)
        return anchor + self.power * (self.target.log_density(position, key) - anchor)

    def describe(self, position: Position, log_density: Float[Array, ""]) -> dict[str, Array]:
        anchor = self.reference.log_density(position)
        own = anchor + (log_density - anchor) / self.power
        return self.target.describe(position, own) | {"log_reference": anchor}

    @property
    def lanes(self) -> int:
        return self.target.lanes

    def padded(self) -> "Bridge":
        return dataclasses.replace(self, target=self.target.padded())

    def log_densities(self, trials: Trials) -> Float[Array, " width"]:
        anchors = Each(Mixture.log_density)(self.reference, trials.positions)
        own = self.target.log_densities(trials._replace(bars=anchors + (trials.bars - anchors) / self.power))
        return anchors + self.power * (own - anchors)

    def describe_all(self, positions: np.ndarray, log_densities: np.ndarray, layout: Layout) -> Arrays:
        anchors = self.reference.log_densities(positions)
        own = anchors + (log_densities - anchors) / self.power
        return self.target.describe_all(positions, own, layout) | {"log_reference": anchors}


class Tempered(NamedTuple):
    """The particles at the target, as chains that can go on; each island's log evidence; the powers.

    It was `hurried` if time ran out, so that the last step was longer than it should be.
    """

    chains: Chains
    log_evidences: np.ndarray
    powers: list[float]
    hurried: bool


def _first_draws(bridge: Bridge, kernel: Dram, particles: int, job: Job) -> Arrays:
    """Chains that have no estimate yet stay where they are until they have one, so the moves' own code serves."""
    rng = generator(job.seed, "reference")
    positions = bridge.reference.draws(rng, particles)
    still = dataclasses.replace(kernel, shares=np.eye(3)[GLIDE])
    states, seeds = State(positions, np.full(particles, -np.inf)), key_rows(rng, particles)
    own = Prefetcher(still, bridge, particles, _STEPS, job.layout)(states, seeds, steps=1)[0].log_density
    anchors = bridge.reference.log_densities(positions)
    return {"position": positions, "log_reference": anchors, "log_ratio": own - anchors}


@jax.jit
def _increment(log_ratios: Array, room: Array) -> Array:
    """BlackJAX's step in the power that keeps a set share of the effective sample. Dead particles do not count."""
    from blackjax.smc import ess, solver

    alive = jnp.isfinite(log_ratios)

    def shortfall(step: Array) -> Array:
        return ess.log_ess(jnp.where(alive, step * log_ratios, -jnp.inf)) - jnp.log(_KEPT_ESS * alive.sum())

    return solver.dichotomy(shortfall, jnp.zeros(()), room)


def _resample(key_row: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
    from blackjax.smc.resampling import systematic

    return np.asarray(systematic(as_key(key_row), softmax(log_weights), len(log_weights)))


def temper(target: Target, kernel: Dram, particles: int, job: Job) -> Tempered:
    """Reweight, resample and move, from the kernel's mixture until the power reaches one."""
    bridge, power = Bridge(target, kernel.mixture, np.float64(1)), 0.0
    powers: list[float] = []
    cloud = job.monitor.keep("reference", lambda: _first_draws(bridge, kernel, particles, job))
    log_evidences = np.zeros(ISLANDS)
    offsets = particles // ISLANDS * np.arange(ISLANDS)
    if not np.isfinite(cloud["log_ratio"]).reshape(ISLANDS, -1).any(axis=1).all():
        raise InputError("Too little of the population fell inside the prior. Raise --chains.")
    late, hurried = False, False
    while power < 1:
        step = max(float(_increment(cloud["log_ratio"], 1 - power)), 1e-6)
        short = power + step <= 1 - 1e-9
        hurried = short and late
        step, power = (step, power + step) if short and not late else (1 - power, 1.0)
        name = f"temper-{len(powers):03d}"
        log_weights = step * cloud["log_ratio"].reshape(ISLANDS, -1)
        log_evidences += logsumexp(log_weights, axis=1) - np.log(log_weights.shape[1])
        keys = key_rows(generator(job.seed, name), ISLANDS)
        chosen = np.concatenate(
            [at + _resample(*island) for at, *island in zip(offsets, keys, log_weights, strict=True)]
        )
        states = State(cloud["position"][chosen], (cloud["log_reference"] + power * cloud["log_ratio"])[chosen])
        tempered = dataclasses.replace(bridge, power=np.float64(power))
        chains = Chains(name, kernel, tempered, states, Chunk(_STEPS), job)
        chains.advance()
        late = job.time_used() >= 1
        last = {name: values[:, -1] for name, values in chains.chunks[0].items()}
        kernel = kernel.tune(chains.chunks[0])
        cloud = last | {"log_ratio": (last["log_density"] - last["log_reference"]) / power}
        powers.append(power)
        job.monitor.progress("Tempering", power, 1, f"{len(powers)} steps")
    return Tempered(chains, log_evidences, powers, hurried)
