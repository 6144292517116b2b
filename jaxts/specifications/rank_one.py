"""The quadratic model of Goliński and Spencer (2024), whose short rate is one square."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.data.panel import Panel
from jaxts.models.discrete import DiscreteModel, ShortRate
from jaxts.models.quadratic import QuadraticModel
from jaxts.specifications.discrete import DiscreteParameterization, percent_per_period
from jaxts.specifications.lower_bound import Floor
from jaxts.specifications.starts import sketch


class RankOneParameterization(DiscreteParameterization):
    """`r = lower_bound + (1'x)²`, with `Φ` diagonal, `Σ` lower triangular, and a mean `μ` in the first factor alone."""

    floor: Floor

    def _model(self, blocks: dict[str, Array]) -> DiscreteModel:
        size = self.factors
        rate = ShortRate(jnp.asarray(self.floor.value(blocks)), jnp.zeros(size), jnp.ones((size, size)))
        return QuadraticModel(**self._fields(blocks, rate))

    def starts(self, panel: Panel, rng: np.random.Generator, count: int) -> Float[np.ndarray, "count parameters"]:
        percent, starts = percent_per_period(panel), []
        floor: Any = self.floor.value(self.floor.start(panel))
        roots = np.sqrt(np.maximum(panel.filled() / percent - floor, 0.02 / percent))
        for _ in range(count):
            mu = roots[:, -1].mean() * rng.uniform(0.5, 2) * np.eye(self.factors)[0]
            rough = sketch(panel, roots, self.factors, mu[0], rng)
            error_sd = 2 * percent * roots.mean() * rough.error_sd
            rough = rough._replace(mu=mu, physical_mean=rough.physical_mean + mu, error_sd=error_sd)
            starts.append(self.table.pack(rough.blocks() | {"lower_bound": floor}))
        return np.array(starts)
