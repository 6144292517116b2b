"""The posterior of a term structure model, which runs in the engine's shared stages."""

import dataclasses
from typing import Self

import numpy as np
from jaxtyping import Float

from jaxts.data.panel import Panel
from jaxts.estimators.likelihood.engine import Engine
from jaxts.estimators.likelihood.posterior import Posterior, Verdict
from jaxts.filters import Filter, Kalman, Twisted
from jaxts.filters.gaussian import GaussianFilter
from jaxts.filters.observability import Observable
from jaxts.numerics.devices import Layout
from jaxts.numerics.padding import padded
from jaxts.samplers.kernel import Densities
from jaxts.specifications.base import Parameterization, Specification
from jaxts.specifications.coordinates.base import Purpose
from jaxts.specifications.lower_bound import without_dates

_LIKELY = (0.01, 0.99)  # the quantiles of a law between which a start is held


class YieldPosterior(Posterior):
    """A posterior whose builder also knows where to start, and how many particles its filter needs."""

    builder: Parameterization

    @classmethod
    def of(cls, specification: Specification, panel: Panel, chosen: Filter, purpose: Purpose = "maximum") -> Self:
        """A specification's posterior on a panel by this filter, in the coordinates that suit the purpose."""
        parts = (specification.prior(panel), specification.coordinates(panel, purpose))
        return cls(specification.bind(panel), *parts, specification.measurement(panel), chosen)

    def by(self, nonlinear: Filter) -> Self:
        """The posterior by this filter, or by the Kalman filter where this one could do no better."""
        kind = self.kind
        linear = kind.quasi_linear if isinstance(nonlinear, GaussianFilter) else kind.linear
        return self.with_filter(Kalman() if linear and not isinstance(nonlinear, Observable) else nonlinear)

    def exact(self, training: bool = False) -> Self:
        """The posterior by the default filter, with the particles for final results or for `training` an emulator."""
        particles = self.builder.training_particles if training else self.builder.final_particles
        return self.by(Twisted(particles, safeguard=self.builder.safeguard, **self.builder.guide_options()))

    def cheapest(self, quasi: Filter) -> Self:
        """The posterior for a search: by a Gaussian filter, on the model's rough pricing."""
        return dataclasses.replace(self, builder=self.builder.rough(), rough=True).by(quasi)

    @property
    def gaussian_filter(self) -> GaussianFilter:
        """The filter if it is Gaussian, and otherwise the one from which a guide starts."""
        if isinstance(self.filter, GaussianFilter):
            return self.filter
        return self.kind.quasi

    def starts(self, panel: Panel, rng: np.random.Generator, count: int) -> Float[np.ndarray, "count size"]:
        """Varied starting positions. Every second one is also held to where the user's laws find it likely."""
        rough = self.builder.starts(panel, rng, count)
        for row, law in self.prior.by_row().items() if self.prior.chosen else ():
            ends = (self.table.lower[row], self.table.upper[row])
            moved = (np.arange(count) % 2 == 1) | (rough[:, row] < ends[0]) | (rough[:, row] > ends[1])
            rough[moved, row] = np.clip(rough[moved, row], *law.quantiles(_LIKELY, *ends))
        return np.array([self.coordinates.position(parameters, margin=0.02) for parameters in rough])

    def batched(self, layout: Layout) -> Densities:
        """A filter that has no use for the engine's earlier stages is one program, which draws no paths."""
        if isinstance(self.filter, GaussianFilter | Twisted):
            return Engine(self, layout).log_densities
        return super().batched(layout)

    def verdicts(self, positions: np.ndarray, layout: Layout) -> Verdict:
        return Engine(self, layout).verdicts(positions)

    def padded(self) -> Self:
        """The same density with empty dates added, so that code compiled for it serves next month's sample too."""
        measurement = self.measurement.with_data(lambda data: padded(data, np.nan))
        return dataclasses.replace(self, builder=without_dates(self.builder), measurement=measurement)


def exact_posterior(
    specification: Specification, panel: Panel, purpose: Purpose = "search", training: bool = False
) -> YieldPosterior:
    """A specification's posterior by the default filter."""
    return YieldPosterior.of(specification, panel, Kalman(), purpose).exact(training)
