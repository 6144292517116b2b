"""Adaptive tempering from a fitted reference density to the target, in independent islands."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.special import logsumexp, softmax

from jaxts.errors import InputError
from jaxts.numerics.devices import Layout, as_key, key_rows
from jaxts.samplers.chains import Chains, Chunk, Job
from jaxts.samplers.dram import Dram, State
from jaxts.samplers.dram_chains import DramChains
from jaxts.samplers.kernel import Densities, Density
from jaxts.samplers.mixture import Mixture
from jaxts.samplers.monitor import Arrays, generator

ISLANDS = 8
_KEPT_ESS = 0.6
_STEPS = 15


class Bridge(Density):
    """`reference^(1 - power) × target^power`. A particle's noise is tempered with its estimate."""

    target: Density
    reference: Mixture
    power: float

    @property
    def lanes(self) -> int:
        return self.target.lanes

    def batched(self, layout: Layout) -> Densities:
        own = self.target.batched(layout)

        def densities(positions: np.ndarray, keys: np.ndarray) -> np.ndarray:
            anchors = self.reference.log_densities(positions)
            return anchors + self.power * (own(positions, keys) - anchors)

        return densities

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


def _first_draws(bridge: Bridge, particles: int, job: Job) -> Arrays:
    rng = generator(job.seed, "reference")
    positions = bridge.reference.draws(rng, particles)
    own = np.fmax(bridge.target.batched(job.layout)(positions, key_rows(rng, particles)), -np.inf)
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


def temper(target: Density, kernel: Dram, particles: int, job: Job) -> Tempered:
    """Reweight, resample and move, from the kernel's mixture until the power reaches one."""
    bridge, power = Bridge(target, kernel.mixture, 1.0), 0.0
    powers: list[float] = []
    cloud = job.monitor.keep("reference", lambda: _first_draws(bridge, particles, job))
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
        tempered = dataclasses.replace(bridge, power=power)
        chains = DramChains(name, kernel, tempered, states, Chunk(_STEPS), job)
        chains.advance()
        late = job.time_used() >= 1
        last = {name: values[:, -1] for name, values in chains.chunks[0].items()}
        kernel = kernel.tune(chains.chunks[0])
        cloud = last | {"log_ratio": (last["log_density"] - last["log_reference"]) / power}
        powers.append(power)
        job.monitor.progress("Tempering", power, 1, f"{len(powers)} steps")
    return Tempered(chains, log_evidences, powers, hurried)
