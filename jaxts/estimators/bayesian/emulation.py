"""A posterior with an emulator in place of its particle filter, and the training of that emulator."""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.estimators.bayesian.known_factors import KnownFactors
from jaxts.estimators.likelihood.engine import Engine
from jaxts.estimators.likelihood.probe import evenly_spaced
from jaxts.estimators.likelihood.yields import YieldPosterior
from jaxts.numerics.devices import WIDE_BATCH, Layout, key_rows, spread
from jaxts.samplers.convergence import least_ess
from jaxts.samplers.dram import State
from jaxts.samplers.dram_chains import DramChains
from jaxts.samplers.emulator import Emulator, Values, coefficients, fit_emulator, robust_sd
from jaxts.samplers.kernel import Densities, Position, Target
from jaxts.samplers.monitor import Arrays, generator

_FEWEST_VALUES = 256
_JITTER = 0.45  # of the spread of the training points, the share that is fresh noise
_GOOD_ENOUGH = 0.45  # log points: with errors this small, training ends
_LARGEST_MISS = 1.6  # log points: past this standard deviation, chains on the exact likelihood do better
_LONGEST_STRIDE = 400
_PARTICLES_PER_QUASI = 4  # that cost as much as a step that computes the quasi-likelihood
_PARTICLE_STEPS_PER_STEP = 400  # particles times dates that cost as much as a step that does not


def _known_density(shared: tuple[YieldPosterior, KnownFactors], parameters: Position) -> Array:
    return shared[1].log_density(shared[0].model(parameters))


class Emulated(Target):
    """The prior of `quasi`, with an emulator for its likelihood. With a blank emulator it is `quasi` itself.

    An emulator's quadratic corrects the quasi-likelihood, or else the density of any `known` factors.
    """

    quasi: YieldPosterior
    emulator: Emulator
    known: KnownFactors | None = None

    @property
    def lanes(self) -> int:
        return self.quasi.lanes

    def padded(self) -> "Emulated":
        return dataclasses.replace(self, quasi=self.quasi.padded())

    def log_density(self, position: Position, key: PRNGKeyArray) -> Float[Array, ""]:
        """One compiled program serves emulators with and without the quasi-likelihood."""
        verdict, _, model, _ = self.quasi.examine(position)
        base = jax.lax.cond(
            self.emulator.quasi,
            lambda: self.quasi.on_space(self.quasi.measurement.space(model)),
            lambda: jnp.zeros(()) if self.known is None else self.known.log_density(model),
        )
        return verdict.log_density(base + self.emulator(verdict.features[None])[0])

    def known_densities(self, parameters: np.ndarray, layout: Layout) -> np.ndarray:
        """That of the known factors at rows of parameters, or zero if there are none."""
        if self.known is None:
            return np.zeros(len(parameters))
        shared = (self.quasi.unobserved(), self.known)
        return spread(_known_density, shared, parameters, layout, layout.block_size(32), brief=True)

    def batched(self, layout: Layout) -> Densities:
        engine, emulator = Engine(self.quasi, layout), self.emulator

        @np.errstate(all="ignore")
        def densities(positions: np.ndarray, keys: np.ndarray) -> np.ndarray:
            if not emulator.quasi:
                verdicts = engine.verdicts(positions)
                return verdicts.log_density(
                    emulator(verdicts.features) + self.known_densities(verdicts.parameters, layout)
                )
            verdicts, terms = engine.scores(positions)
            return verdicts.log_density(emulator(verdicts.features) + terms.sum(axis=1))

        return densities


class Emulation(NamedTuple):
    """An emulated posterior that has proved close. `miss` is the standard deviation of its error in log points,
    the filter's noise included, and `slowest` is the steps that chains on it take for an independent draw.
    """

    posterior: Emulated
    miss: float
    slowest: float

    def saving(self, particles: int) -> int:
        """About how many of its steps cost as much as one exact likelihood.

        It comes from the problem's size, and not from a clock, so that a seed repeats its draws.
        """
        if self.posterior.emulator.quasi:
            return math.ceil(particles / _PARTICLES_PER_QUASI)
        return math.ceil(particles * len(self.posterior.quasi.observations) / _PARTICLE_STEPS_PER_STEP)

    def stride(self, particles: int) -> int:
        """The steps between exact likelihoods that give an effective draw for the least work.

        That work is `(stride + saving) (slowest / stride + waste)`, where `waste` is what uneven weights add.
        """
        waste = math.exp(self.miss**2) - 0.7
        return int(np.clip(math.sqrt(self.slowest * self.saving(particles) / waste), 2, _LONGEST_STRIDE))

    def details(self, stride: int) -> dict[str, float]:
        """What a fit records of chains that took `stride` steps on it for each draw."""
        return {"miss_sd": self.miss, "steps_per_draw": stride}


@dataclasses.dataclass
class Trainer:
    """Computes the exact likelihood where chains on the emulator go, and refits the emulator to all such values.

    Attributes:
        close: As for `fit_emulator`.
        batches: The values so far.
        misses: The standard deviation of the emulator's errors on each batch, before it was fitted to that batch.
    """

    exact: YieldPosterior
    close: float
    batches: list[Values] = dataclasses.field(default_factory=list)
    misses: list[float] = dataclasses.field(default_factory=list)

    @property
    def finished(self) -> bool:
        """Whether the emulator is so close that more values would be wasted."""
        return len(self.misses) > 2 and self.misses[-1] < _GOOD_ENOUGH

    def _values(self, run: DramChains, name: str, draws: np.ndarray, count: int, jitter: float) -> Values:
        engine = Engine(run.target.quasi, run.job.layout)
        # A GPU computes a whole batch in the time that it takes for a part of one.
        count = max(count, WIDE_BATCH) if run.job.layout.vectorize else count

        def compute() -> Arrays:
            rng = generator(run.job.seed, name)
            points = evenly_spaced(draws, 4 * count if jitter else count)
            if jitter:
                # Short chains span too few directions to fix a quadratic.
                centre, covariance = points.mean(axis=0), run.kernel.mixture.inner_covariance()
                noise = rng.multivariate_normal(0 * centre, covariance, len(points), method="eigh")
                points = rng.permutation(centre + math.sqrt(1 - jitter**2) * (points - centre) + jitter * noise)
                points = points[np.argsort(~engine.verdicts(points).admitted, kind="stable")[:count]]
            verdicts, terms = engine.scores(points)
            exact = self.exact.batched(run.job.layout)(points, key_rows(rng, count))
            with np.errstate(all="ignore"):
                log_prior = verdicts.log_density(np.zeros(count))
                known = run.target.known_densities(verdicts.parameters, run.job.layout)
                return Values(verdicts.features, log_prior, terms.sum(axis=1), exact - log_prior, known)._asdict()

        return Values(**run.job.monitor.keep(name, compute))

    def train(self, run: DramChains, draws: np.ndarray) -> None:
        """Give the chains a better emulator, from values near these draws."""
        count = max(_FEWEST_VALUES, (1 if self.batches else 2) * coefficients(draws.shape[2]))
        self.batches.append(self._values(run, f"training-{len(self.batches)}", draws, count, _JITTER))
        self.misses.append(robust_sd(self.batches[-1].misses(run.target.emulator)))
        if emulator := fit_emulator(Values(*map(np.concatenate, zip(*self.batches, strict=True))), self.close):
            run.target, position = dataclasses.replace(run.target, emulator=emulator), run.states.position
            run.states = State(position, np.full(len(position), -np.inf))

    def validate(self, run: DramChains, draws: np.ndarray) -> Emulation | None:
        """Try the emulator at draws that it was not fitted to. None if it is not close enough."""
        miss = robust_sd(self._values(run, "validation", draws, _FEWEST_VALUES, 0).misses(run.target.emulator))
        slowest = draws[..., 0].size / max(least_ess(draws), 1)
        return Emulation(run.target, miss, slowest) if miss <= _LARGEST_MISS else None
