"""The parameters and the prior that the discrete-time models share."""

import abc
import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.data.panel import Panel
from jaxts.errors import InputError
from jaxts.models.base import Model
from jaxts.models.discrete import DiscreteModel, Dynamics, ShortRate
from jaxts.numerics.linalg import log_det_triangular, matmul, solve_lower
from jaxts.specifications.base import Parameterization, Specification
from jaxts.specifications.pricing_errors import error_blocks, error_fields
from jaxts.specifications.table import Block, Table, Vector
from jaxts.units import pricing_steps_per_year, whole_periods


class DiscreteParameterization(Parameterization):
    """Risk-neutral `x⁺ = (I - Φ) x + Φ μ + Σ ε`, to which the physical drift adds `Σ (f0 + f1 x)`.

    The coordinates of `f0` and `f1` are the physical drift of the factors `Σ⁻¹ x`. The data fix
    that drift like a regression, whereas the risk prices move with every other parameter.
    """

    factors: int = eqx.field(static=True)
    mean_yields: Float[Any, " 2"] | None
    rising: bool = eqx.field(static=True)

    @abc.abstractmethod
    def _model(self, blocks: dict[str, Array]) -> DiscreteModel: ...

    @abc.abstractmethod
    def _mean_yields(self, model: DiscreteModel) -> Float[Array, " maturities"]: ...

    def _fields(self, blocks: dict[str, Array], short_rate: ShortRate) -> dict:
        """The arguments that make a `DiscreteModel`."""
        phi, sigma = blocks["phi"], blocks["sigma"]
        pricing = Dynamics(matmul(phi, blocks.get("mu", jnp.zeros(self.factors))), jnp.eye(self.factors) - phi)
        physical = Dynamics(
            pricing.intercept + matmul(sigma, blocks["f0"]), pricing.transition + matmul(sigma, blocks["f1"])
        )
        return {
            "frequency": self.frequency,
            **error_fields(blocks, self.maturities),
            "short_rate": short_rate,
            "risk_neutral": pricing,
            "physical": physical,
            "shock_cholesky": sigma,
        }

    def model(self, parameters: Vector) -> DiscreteModel:
        return self._model(self.table.unpack(parameters))

    def parameters(self, coordinates: Vector) -> tuple[Vector, Float[Array, ""]]:
        vector, log_jacobian = self.table.constrain(coordinates)
        blocks = self.table.unpack(vector)
        pull = solve_lower(blocks["sigma"], blocks["phi"])
        f0 = blocks["f0"] - matmul(pull, blocks.get("mu", jnp.zeros(self.factors)))
        f1 = matmul(blocks["f1"], solve_lower(blocks["sigma"], jnp.eye(self.factors))) + pull
        log_jacobian = log_jacobian - self.factors * log_det_triangular(blocks["sigma"])
        return self.table.replace(vector, {"f0": f0, "f1": f1}), log_jacobian

    def coordinates(self, parameters: np.ndarray, margin: float = 1e-9) -> np.ndarray:
        blocks = self.table.unpack_host(parameters)
        coordinates = self.table.unconstrain(parameters, margin)
        pull = np.linalg.solve(blocks["sigma"], blocks["phi"])
        coordinates[self.table.rows("f0")] = blocks["f0"] + pull @ blocks.get("mu", np.zeros(self.factors))
        coordinates[self.table.rows("f1")] = ((blocks["f1"] - pull) @ blocks["sigma"]).ravel()
        return coordinates

    def slack(self, model: Model) -> dict[str, Array]:
        assert isinstance(model, DiscreteModel)
        power = model.physical.transition
        for _ in range(4):
            power = matmul(power, power)
        # Outside, the slack says how explosive the factors are, which leads a search back in.
        explosion = 1e6 * (1 + jnp.log1p(jnp.sum(power**2)))
        slack = {"stationary": jnp.where(jnp.isfinite(model.stationary().mean[0]), jnp.inf, -explosion)}
        means = self._mean_yields(model) if self.mean_yields is not None or self.rising else jnp.zeros(0)
        if self.mean_yields is not None:
            slack["mean_yields"] = jnp.minimum(means.min() - self.mean_yields[0], self.mean_yields[1] - means.max())
        if self.rising and len(means) > 1:
            slack["rising"] = jnp.diff(means).min()
        return slack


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
        if self.mean_yields is not None and not (len(self.mean_yields) == 2 and np.less(*self.mean_yields)):
            raise InputError("The range of mean yields must be two numbers in percent, the lower one first.")

    def _allow_mean_yields(self, floor: float) -> None:
        """With a negative floor, mean yields may be negative too."""
        if self.mean_yields is not None and self.mean_yields[0] == 0 > floor:
            object.__setattr__(self, "mean_yields", (floor, self.mean_yields[1]))

    def _fields(self, panel: Panel, own: list[Block], scale: float, defaults: dict | None = None) -> dict:
        """The arguments of a parameterization. `scale` is the largest plausible shock."""
        whole_periods(panel.maturities, panel.frequency)
        size = self.factors
        shared = [
            Block.matrix("phi", size, "diagonal", 0, 2, increasing=True),
            Block.matrix("sigma", size, "diagonal", 0, scale),
            Block.vector("f0", size, -100, 100, mapped=False),
            Block.matrix("f1", size, "all", -1000 / scale, 1000 / scale, mapped=False),
            *error_blocks(self.errors, len(panel.maturities)),
        ]
        order = ["phi", "mu", "sigma", "f0", "f1", "alpha", "psi", "lower_bound", "error_sd", "error_a"]
        blocks = sorted(shared + own, key=lambda block: order.index(block.name))
        return {
            "table": Table.of(blocks, [defaults or {}, self.bounds]),
            "frequency": panel.frequency,
            "maturities": panel.maturities,
            "factors": size,
            "mean_yields": self.mean_yields and np.array(self.mean_yields, float),
            "rising": self.rising,
        }


def percent_per_period(panel: Panel) -> float:
    """What turns a decimal per period into annual percent."""
    return 100.0 * pricing_steps_per_year(panel.frequency)
