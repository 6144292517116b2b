"""The quadratic model, `r = α + x'Ψx`, in the normalisations of Andreasen and Meldrum."""

import dataclasses
from numbers import Real
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.data.panel import Panel
from jaxts.errors import InputError, require_choice
from jaxts.models.discrete import DiscreteModel, ShortRate
from jaxts.models.quadratic import QuadraticModel, quadratic_curve
from jaxts.numerics.linalg import cholesky
from jaxts.specifications.base import Parameterization
from jaxts.specifications.correlation import from_partials, to_partials
from jaxts.specifications.discrete import DiscreteParameterization, DiscreteSpecification, percent_per_period
from jaxts.specifications.starts import Sketch, sketch
from jaxts.specifications.table import Block, Vector
from jaxts.specifications.unfolded import UnfoldedQuadratic

_LOWEST_FLOOR = -5.0
NORMALIZATIONS = ("triangular", "diagonal")


class QuadraticParameterization(DiscreteParameterization):
    """`Ψ` is positive semi-definite with a unit diagonal, and `μ ≥ 0`.

    `triangular` (2013) has `Φ` lower triangular and `Σ` diagonal; `diagonal` (2015) the reverse.
    """

    normalization: str = eqx.field(static=True)

    def _model(self, blocks: dict[str, Array]) -> DiscreteModel:
        below = blocks.get("psi", jnp.zeros((1, 1)))
        rate = ShortRate(blocks["alpha"], jnp.zeros(self.factors), below + below.T + jnp.eye(self.factors))
        return QuadraticModel(**self._fields(blocks, rate))

    def _mean_yields(self, model: DiscreteModel) -> Float[Array, " maturities"]:
        return quadratic_curve(model, self.maturities).expected(model.stationary())

    def parameters(self, coordinates: Vector) -> tuple[Vector, Float[Array, ""]]:
        vector, log_jacobian = super().parameters(coordinates)
        if self.factors < 3:
            return vector, log_jacobian
        psi, more = from_partials(self.table.unpack(vector)["psi"])
        return self.table.replace(vector, {"psi": psi}), log_jacobian + more

    def coordinates(self, parameters: np.ndarray, margin: float = 1e-9) -> np.ndarray:
        if self.factors >= 3:
            blocks = self.table.unpack_host(parameters)
            partials = to_partials(blocks["psi"] + blocks["psi"].T + np.eye(self.factors))
            parameters = self.table.pack(blocks | {"psi": partials})
        return super().coordinates(parameters, margin)

    def reachable(self, parameters: Vector) -> Array:
        return super().reachable(parameters) & jnp.isfinite(
            cholesky(self.model(parameters).short_rate.quadratic)[-1, -1]
        )

    def normalised(self, rough: Sketch, psi: np.ndarray) -> dict[str, np.ndarray]:
        """The parameters of a model with diagonal `Φ`, rotated into this normalisation."""
        rotation = np.eye(self.factors)
        if self.normalization == "triangular":
            rotation = np.linalg.inv(np.linalg.cholesky(rough.shock_covariance))
        inverse = np.linalg.inv(rotation)
        psi = inverse.T @ psi @ inverse
        scales = np.sqrt(np.diag(psi)) * np.where(rotation @ rough.mu < 0, -1, 1)
        return rough.rotated(scales[:, None] * rotation).blocks() | {"psi": psi / np.outer(scales, scales)}

    def starts(self, panel: Panel, rng: np.random.Generator, count: int) -> Float[np.ndarray, "count parameters"]:
        """With `Ψ` near a matrix of ones, the yields' square roots are nearly affine in the factors."""
        percent, size, starts = percent_per_period(panel), self.factors, []
        floor = max(
            float(self.table.lower[self.table.rows("alpha")[0]]), min((np.nanmin(panel.yields) - 0.1) / percent, 0)
        )
        roots = np.sqrt(np.maximum(panel.filled() / percent - floor, 0.02 / percent))
        for _ in range(count):
            level = roots[:, -1].mean() * rng.uniform(-1.5, 2)
            rough = sketch(panel, roots, size, level, rng)
            mu = roots.mean() * rng.uniform(-1, 1, size)
            mu[0] += level - mu.sum()
            error_sd = 2 * percent * roots.mean() * rough.error_sd
            rough = rough._replace(mu=mu, physical_mean=rough.physical_mean + mu, error_sd=error_sd)
            far = rng.uniform() < 0.2
            closeness = rng.uniform(0.3, 0.9) if far else 1 - 10 ** rng.uniform(-2.5, -0.7) / size
            psi = closeness + (1 - closeness) * np.eye(size)
            if far:
                # Far from a matrix of ones the later factors must swing wider to move yields as much.
                rough = rough.rotated(np.diag([1, *rng.uniform(1, 2, size - 1)]))
            starts.append(self.table.pack(self.normalised(rough, psi) | {"alpha": floor + 0.02 / percent}))
        return np.array(starts)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Quadratic(DiscreteSpecification):
    """The quadratic model, with free `phi`, `mu`, `sigma`, `f0`, `f1`, `alpha`, `psi` and `error_sd`.

    The short rate's floor is `alpha`. `lower_bound` is the least that it may be, in annual percent,
    and `"estimate"` leaves it free. A negative one also lowers the prior's least mean yield from zero.
    """

    name: ClassVar[str] = "quadratic"
    normalization: str | None = None
    lower_bound: float | str = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("normalization", self.normalization or "triangular", NORMALIZATIONS)
        if self.lower_bound != "estimate" and not (
            isinstance(self.lower_bound, Real) and -10 <= float(self.lower_bound) < 10
        ):
            raise InputError("The quadratic model's lower bound is an annual percent between -10 and 10, or estimate.")
        if self.mean_yields is not None and self.mean_yields[0] == 0 > self._floor():
            object.__setattr__(self, "mean_yields", (self._floor(), self.mean_yields[1]))

    def _floor(self) -> float:
        return _LOWEST_FLOOR if self.lower_bound == "estimate" else float(self.lower_bound)

    def warnings(self, panel: Panel) -> list[str]:
        floor = self.bounds["alpha"][0] * percent_per_period(panel) if "alpha" in self.bounds else self._floor()
        if not np.nanmin(panel.yields) < floor - 0.02:
            return []
        return [
            f"Yields fall to {np.nanmin(panel.yields):.2f}%, and this model cannot go under {floor:g}%. "
            "Give a lower one with --lower-bound, or --lower-bound estimate."
        ]

    def _parameterize(self, panel: Panel) -> QuadraticParameterization:
        size, whole = self.factors, 100 / percent_per_period(panel)
        normalization, reach = self.normalization or "triangular", (0.25 * whole) ** 0.5
        below = ("phi", 20.0) if normalization == "triangular" else ("sigma", reach)
        own = [
            Block.vector("mu", size, 0, reach),
            Block.scalar("alpha", self._floor() * whole / 100, whole / 10),
            Block.matrix("psi", size, "below", -1, 1),
            Block.matrix(below[0], size, "below", -below[1], below[1]),
        ]
        return QuadraticParameterization(**self._fields(panel, own, reach), normalization=normalization)

    def for_sampling(self, panel: Panel) -> Parameterization:
        folded = self.bind(panel)
        table, size = folded.table, self.factors
        if (table.lower[table.rows("mu")] < 0).any() or not isinstance(folded, DiscreteParameterization):
            return folded
        # Rotating leaves these as they are, so their ranges carry over.
        shared = ["alpha", "error_sd", *(f"phi[{i},{i}]" for i in range(1, size + 1))]
        ranges = dict(zip(table.names, zip(table.lower, table.upper, strict=True), strict=True))
        bounds = {name: ranges[name] for name in shared} | {"mu": (-20, 20), "sigma": (-20, 20)}
        bounds |= {f"sigma[{i},{i}]": (0, 20) for i in range(1, size + 1)} | {
            f"psi[{i},1]": (0, 1) for i in range(2, size + 1)
        }
        unfolded = dataclasses.replace(self, normalization="diagonal", bounds=bounds)._parameterize(panel)
        return UnfoldedQuadratic(table, panel.frequency, panel.maturities, folded, unfolded)
