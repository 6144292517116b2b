"""A posterior with an emulator in place of its particle filter, and the teaching of that emulator."""

import dataclasses
import math
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.estimators.likelihood.engine import Engine, cheap_densities
from jaxts.estimators.likelihood.probe import evenly_spaced
from jaxts.estimators.likelihood.yields import YieldPosterior
from jaxts.numerics.devices import Layout, key_rows
from jaxts.samplers.chains import Chains, Job
from jaxts.samplers.convergence import least_ess
from jaxts.samplers.dram import Dram, State
from jaxts.samplers.emulator import Emulator, Values, coefficients, fit_emulator, robust_sd
from jaxts.samplers.monitor import Arrays, generator
from jaxts.samplers.windows import Imitation

_FEWEST_VALUES = 256
_JITTER = 0.45  # of the spread of a lesson's points, the share that is fresh noise
_GOOD_ENOUGH = 0.45  # log points: with misses this small, lessons end
_LARGEST_MISS = 1.6  # log points: past this standard deviation, chains on the exact likelihood do better
_LONGEST_STRIDE = 400


class Emulated(Imitation):
    """The prior of `quasi`, with an emulator for its likelihood.

    On a CPU one compiled program serves emulators with and without the quasi-likelihood. A GPU would have to wait for
    that choice, and so there it is `fixed` before compiling.
    """

    quasi: YieldPosterior
    emulator: Emulator
    fixed: bool | None = eqx.field(static=True, default=None)

    @classmethod
    def of(cls, quasi: YieldPosterior, emulator: Emulator, layout: Layout) -> "Emulated":
        """In the form that suits this layout."""
        return cls(quasi, emulator, bool(emulator.quasi) if layout.vectorize else None)

    @property
    def lanes(self) -> int:
        return self.quasi.lanes

    def padded(self) -> "Emulated":
        return dataclasses.replace(self, quasi=self.quasi.padded())

    def at(self, positions: Float[Array, "width size"]) -> Float[Array, " width"]:
        cheap, features = cheap_densities(
            self.quasi, positions, self.emulator.quasi if self.fixed is None else self.fixed
        )
        return jnp.where(jnp.isneginf(cheap), cheap, cheap + self.emulator(features))

    def parts(self, positions: np.ndarray, layout: Layout) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The features, the log prior in the coordinates, and the quasi-likelihood's log."""
        verdicts, terms = Engine(self.quasi, layout).scores(positions)
        with np.errstate(all="ignore"):
            return verdicts.features, np.where(verdicts.admitted, verdicts.log_weight, -np.inf), terms.sum(axis=1)

    def on_host(self, positions: np.ndarray, layout: Layout) -> np.ndarray:
        features, log_prior, quasi = self.parts(positions, layout)
        with np.errstate(all="ignore"):
            values = log_prior + self.emulator(features) + (quasi if self.emulator.quasi else 0)
        return np.where(np.isfinite(values), values, -np.inf)


class Emulation(NamedTuple):
    """An emulated posterior that has proved close. `miss` is the standard deviation of its error in log points,
    the filter's noise included, and `slowest` is the steps that chains on it take for an independent draw.
    """

    posterior: Emulated
    miss: float
    slowest: float

    @property
    def saving(self) -> int:
        """About how many of its steps cost as much as one exact likelihood."""
        return 5 if self.posterior.emulator.quasi else 25

    def stride(self) -> int:
        """The steps between exact likelihoods that give an effective draw for the least work.

        That work is `(stride + saving) (slowest / stride + waste)`, where `waste` is what uneven weights add.
        """
        waste = math.exp(self.miss**2) - 0.7
        return int(np.clip(math.sqrt(self.slowest * self.saving / waste), 2, _LONGEST_STRIDE))

    def details(self, stride: int) -> dict[str, float]:
        """What a fit records of chains that took `stride` steps on it for each draw."""
        return {"miss_sd": self.miss, "steps_per_draw": stride}


@dataclasses.dataclass
class Teacher:
    """Computes the exact likelihood where chains on the emulator go, and refits the emulator to all such values."""

    exact: YieldPosterior
    job: Job
    lessons: list[Values] = dataclasses.field(default_factory=list)
    miss: float = math.inf  # at the latest lesson, before it was learnt

    def _values(self, run: Chains, name: str, draws: np.ndarray, count: int, jitter: float) -> Values:
        target, kernel = run.target, run.kernel
        assert isinstance(target, Emulated) and isinstance(kernel, Dram)

        def compute() -> Arrays:
            rng, layout = generator(self.job.seed, name), self.job.layout
            points = evenly_spaced(draws, 4 * count if jitter else count)
            if jitter:
                # Short chains span too few directions to fix a quadratic.
                centre = points.mean(axis=0)
                noise = rng.multivariate_normal(
                    0 * centre, kernel.mixture.inner_covariance(), len(points), method="eigh"
                )
                points = rng.permutation(centre + math.sqrt(1 - jitter**2) * (points - centre) + jitter * noise)
                points = points[np.argsort(~target.quasi.verdicts(points, layout).admitted, kind="stable")[:count]]
            features, log_prior, quasi = target.parts(points, layout)
            with np.errstate(invalid="ignore"):
                exact = self.exact.estimates(points, key_rows(rng, count), layout) - log_prior
            return Values(features, log_prior, quasi, exact)._asdict()

        return Values(**self.job.monitor.keep(name, compute))

    def teach(self, run: Chains, draws: np.ndarray) -> None:
        """Give the chains a better emulator, from values near these draws."""
        assert isinstance(run.target, Emulated)
        if len(self.lessons) > 2 and self.miss < _GOOD_ENOUGH:
            return
        count = max(_FEWEST_VALUES, round((1 if self.lessons else 2) * coefficients(draws.shape[2])))
        self.lessons.append(self._values(run, f"lesson-{len(self.lessons)}", draws, count, _JITTER))
        self.miss = robust_sd(self.lessons[-1].misses(run.target.emulator))
        if emulator := fit_emulator(Values(*map(np.concatenate, zip(*self.lessons, strict=True)))):
            run.target, position = Emulated.of(run.target.quasi, emulator, self.job.layout), run.states.position
            run.states = State(position, np.full(len(position), -np.inf))

    def examine(self, run: Chains, draws: np.ndarray) -> Emulation | None:
        """Try the emulator at draws that it was not taught on. None if it is not close enough."""
        assert isinstance(run.target, Emulated)
        miss = robust_sd(self._values(run, "exam", draws, _FEWEST_VALUES, 0).misses(run.target.emulator))
        slowest = draws[..., 0].size / max(least_ess(draws), 1)
        return Emulation(run.target, miss, slowest) if miss <= _LARGEST_MISS else None
