"""What the continuous-time specifications share."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxts.data.panel import Panel
from jaxts.errors import InputError
from jaxts.specifications.base import Parameterization, Specification
from jaxts.specifications.pricing_errors import error_blocks, error_fields
from jaxts.specifications.starts import SpeedRanges, best_speeds, fit_var
from jaxts.specifications.table import Block, Table
from jaxts.units import periods_per_year


class Rough(NamedTuple):
    """Yields as a level plus factors that decay at their own `speeds`, in decimals and years."""

    speeds: Float[np.ndarray, " factors"]
    path: Float[np.ndarray, "dates factors"]
    covariance: Float[np.ndarray, "factors factors"]
    error_sd: float


def rough_fit(panel: Panel, factors: int, level: float, rng: np.random.Generator) -> Rough:
    """The best of a few random sets of speeds, by least squares."""
    years = np.array(panel.maturities)[:, None]
    series = panel.filled() / 100

    def basis(speeds: np.ndarray) -> np.ndarray:
        return -np.expm1(-years * speeds) / (years * speeds)

    path, error, speeds = best_speeds(series, level, basis, factors, rng, SpeedRanges(0.01, 0.15, 3.0, 0.5))
    # Changes over a month or more, so that the pricing errors do not pass for shocks.
    stride = max(1, min(periods_per_year(panel.frequency) // 12, len(path) // 30))
    covariance = fit_var(path[::stride], 1)[2] * periods_per_year(panel.frequency) / stride
    return Rough(speeds, path, covariance, 100 * max(1.5 * error, 0.02 * series.std()))


class ContinuousParameterization(Parameterization):
    """Parameters are decimals per year."""

    def _fields(self, blocks: dict[str, Array]) -> dict[str, Any]:
        return {"frequency": self.frequency} | error_fields(blocks, self.maturities, self.survey_kinds)

    def size(self, name: str) -> int:
        """The number of free cells in a block."""
        return len(self.table.rows(name))


@dataclasses.dataclass(frozen=True)
class ContinuousSpecification(Specification):
    """One to three factors, and a prior that by default is flat inside its ranges."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.factors > 3:
            raise InputError(f"The {self.name} model has one to three factors, not {self.factors}.")

    def _fields(self, panel: Panel, blocks: list[Block]) -> dict[str, Any]:
        table = Table.of(blocks + error_blocks(self.errors, panel), [self.bounds])
        about = {"frequency": panel.frequency, "maturities": panel.maturities, "survey_kinds": panel.survey_rows.kinds}
        return {"table": table} | about
