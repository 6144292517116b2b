"""The parameters and the prior that the discrete-time models share."""

import abc
import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxts.data.panel import Panel
from jaxts.errors import InputError
from jaxts.models.base import Model
from jaxts.models.discrete import DiscreteModel, ShortRate
from jaxts.models.dynamics import Dynamics
from jaxts.numerics.linalg import matmul
from jaxts.specifications.base import Parameterization, Specification, is_pair
from jaxts.specifications.coordinates.base import Coordinates, Purpose
from jaxts.specifications.coordinates.drift import Drift
from jaxts.specifications.dynamics import FlatDynamics
from jaxts.specifications.mean_yields import MeanYields, conflicts
from jaxts.specifications.pricing_errors import error_blocks, error_fields
from jaxts.specifications.prior import Prior
from jaxts.specifications.table import Block, Table, Vector
from jaxts.units import pricing_steps_per_year, whole_periods


class DiscreteParameterization(Parameterization):
    """Risk-neutral `x⁺ = (I - Φ) x + Φ μ + Σ ε`, beside the real-world dynamics of its `dynamics_prior`."""

    factors: int = eqx.field(static=True)
    dynamics_prior: FlatDynamics

    @abc.abstractmethod
    def _model(self, blocks: dict[str, Array]) -> DiscreteModel: ...

    def _fields(self, blocks: dict[str, Array], short_rate: ShortRate) -> dict:
        """The arguments that make a `DiscreteModel`."""
        phi, sigma = blocks["phi"], blocks["sigma"]
        pricing = Dynamics(matmul(phi, blocks.get("mu", jnp.zeros(self.factors))), jnp.eye(self.factors) - phi)
        return {
            "frequency": self.frequency,
            **error_fields(blocks, self.maturities, self.survey_kinds),
            "short_rate": short_rate,
            "risk_neutral": pricing,
            "physical": self.dynamics_prior.physical(blocks, pricing),
            "shock_cholesky": sigma,
        }

    def model(self, parameters: Vector) -> DiscreteModel:
        return self._model(self.table.unpack(parameters))

    def slack(self, model: Model) -> dict[str, Array]:
        assert isinstance(model, DiscreteModel)
        return self.dynamics_prior.slack(model.dynamics)


@dataclasses.dataclass(frozen=True, kw_only=True)
class DiscreteSpecification(Specification):
    """Besides its ranges, the prior asks for stationary factors under both measures, and for
    unconditional mean yields that lie in `mean_yields` (percent; None for any) and are `rising`
    with maturity.
    """

    mean_yields: tuple[float, float] | None = (0.0, 10.0)
    rising: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mean_yields is not None and not (
            is_pair(self.mean_yields) and self.mean_yields[0] < self.mean_yields[1]
        ):
            raise InputError("The range of mean yields must be two numbers in percent, the lower one first.")

    def prior(self, panel: Panel) -> Prior:
        ends = None if self.mean_yields is None else np.array(self.mean_yields, float)
        return dataclasses.replace(super().prior(panel), restriction=MeanYields(ends, self.rising, panel.maturities))

    @property
    def restricted(self) -> bool:
        kind, ends = type(self), self.mean_yields
        low, high = kind.mean_yields or (-np.inf, np.inf)
        return (self.rising and not kind.rising) or (ends is not None and (ends[0] > low or ends[1] < high))

    def conflicts(self, panel: Panel) -> list[str]:
        return conflicts(panel, self.mean_yields, self.rising)

    def _coordinates(self, table: Table, panel: Panel, purpose: Purpose) -> Coordinates:
        return Drift(table)

    def _fields(self, panel: Panel, own: list[Block], scale: float, roots: Any = True) -> dict:
        """The arguments of a parameterization. `scale` is the largest plausible shock. `roots` marks the free ones."""
        whole_periods(panel.maturities, panel.frequency)
        size = self.factors
        shared = [
            Block.where("phi", np.eye(size) * roots, 0, 2, increasing=True),
            Block.matrix("sigma", size, "diagonal", 0, scale),
            *self.dynamics_prior().blocks(size, scale),
            *error_blocks(self.errors, panel),
        ]
        order = ["phi", "mu", "sigma", "f0", "f1", "alpha", "psi", "lower_bound", "bound_spread", "error_sd", "error_a"]
        blocks = sorted(shared + own, key=lambda block: order.index(block.name) if block.name in order else len(order))
        return {
            "table": Table.of(blocks, [self.bounds]),
            "frequency": panel.frequency,
            "maturities": panel.maturities,
            "survey_kinds": panel.survey_rows.kinds,
            "factors": size,
            "dynamics_prior": self.dynamics_prior(),
        }


def percent_per_period(panel: Panel) -> float:
    """What turns a decimal per period into annual percent."""
    return 100.0 * pricing_steps_per_year(panel.frequency)
