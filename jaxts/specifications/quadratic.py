"""The quadratic model, `r = α + x'Ψx`, in the normalisations of Andreasen and Meldrum."""

import dataclasses
from numbers import Real
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.data.panel import Panel
from jaxts.errors import InputError, require_choice
from jaxts.models.discrete import DiscreteModel, ShortRate
from jaxts.models.quadratic import QuadraticModel, quadratic_curve
from jaxts.numerics.linalg import cholesky
from jaxts.specifications.base import SAMPLERS, Parameterization
from jaxts.specifications.correlation import from_partials, to_partials, unit_diagonal
from jaxts.specifications.discrete import DiscreteParameterization, DiscreteSpecification, percent_per_period
from jaxts.specifications.floored import Floor
from jaxts.specifications.lower_bound import breaches, lowest
from jaxts.specifications.rank_one import RankOneParameterization
from jaxts.specifications.starts import Sketch, sketch
from jaxts.specifications.table import Block, Vector
from jaxts.specifications.unfolded import UnfoldedQuadratic
from jaxts.specifications.whitened import WhitenedQuadratic

NORMALIZATIONS = ("triangular", "diagonal", "rank-one")


def normalising_rotation(rough: Sketch, psi: np.ndarray, normalization: str) -> np.ndarray:
    """What takes the factors of a model with diagonal `Φ` into a normalisation, but for their signs."""
    rotation = np.eye(len(psi))
    if normalization == "triangular":
        rotation = np.linalg.inv(np.linalg.cholesky(rough.shock_covariance))
    inverse = np.linalg.inv(rotation)
    return np.sqrt(np.diag(inverse.T @ psi @ inverse))[:, None] * rotation


def rotated_blocks(rough: Sketch, psi: np.ndarray, rotation: np.ndarray) -> dict[str, np.ndarray]:
    """The parameters in the factors `rotation @ x`."""
    inverse = np.linalg.inv(rotation)
    return rough.rotated(rotation).blocks() | {"psi": inverse.T @ psi @ inverse}


def quadratic_start(panel: Panel, size: int, floor: float, normalization: str, rng: np.random.Generator) -> dict:
    """One rough fit. With `Ψ` near a matrix of ones, the yields' square roots are nearly affine in the factors."""
    percent = percent_per_period(panel)
    roots = np.sqrt(np.maximum(panel.filled() / percent - floor, 0.02 / percent))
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
    rotation = normalising_rotation(rough, psi, normalization)
    return rotated_blocks(rough, psi, np.where(rotation @ rough.mu < 0, -1, 1)[:, None] * rotation) | {
        "alpha": floor + 0.02 / percent
    }


class QuadraticParameterization(DiscreteParameterization):
    """`Ψ` is positive semi-definite with a unit diagonal, and `μ ≥ 0`.

    `triangular` (2013) has `Φ` lower triangular and `Σ` diagonal; `diagonal` (2015) the reverse.
    """

    particles: ClassVar[int] = 32
    normalization: str = eqx.field(static=True)

    def _model(self, blocks: dict[str, Array]) -> DiscreteModel:
        rate = ShortRate(blocks["alpha"], jnp.zeros(self.factors), unit_diagonal(blocks))
        return QuadraticModel(**self._fields(blocks, rate))

    def _mean_yields(self, model: DiscreteModel) -> Float[Array, " maturities"]:
        return quadratic_curve(model, self.maturities).expected(model.stationary(), jnp.int32(-1))

    def parameters(self, coordinates: Vector) -> tuple[Vector, Float[Array, ""]]:
        vector, log_jacobian = super().parameters(coordinates)
        if self.factors < 3:
            return vector, log_jacobian
        psi, more = from_partials(self.table.unpack(vector)["psi"])
        return self.table.replace(vector, {"psi": psi}), log_jacobian + more

    def coordinates(self, parameters: np.ndarray, margin: float = 1e-9) -> np.ndarray:
        if self.factors >= 3:
            blocks = self.table.unpack_host(parameters)
            partials = to_partials(unit_diagonal(blocks))
            parameters = self.table.pack(blocks | {"psi": partials})
        return super().coordinates(parameters, margin)

    def guide_options(self) -> dict[str, Any]:
        """With a third factor, a path near the floor can cross it early or late at little cost. A guide from a few
        passes then lags the path and is too narrow, and most runs miss a part of the likelihood.
        """
        return {"passes": 4, "caution": 6.0, "restarts": 3} if self.factors >= 3 else {}

    def reachable(self, parameters: Vector) -> Array:
        return super().reachable(parameters) & jnp.isfinite(
            cholesky(self.model(parameters).short_rate.quadratic)[-1, -1]
        )

    def starts(self, panel: Panel, rng: np.random.Generator, count: int) -> Float[np.ndarray, "count parameters"]:
        least = float(self.table.lower[self.table.rows("alpha")[0]])
        floor = max(least, min((np.nanmin(panel.yields) - 0.1) / percent_per_period(panel), 0))
        rough = [quadratic_start(panel, self.factors, floor, self.normalization, rng) for _ in range(count)]
        return np.array([self.table.pack(blocks) for blocks in rough])


@dataclasses.dataclass(frozen=True, kw_only=True)
class Quadratic(DiscreteSpecification):
    """The quadratic model, with free `phi`, `mu`, `sigma`, `f0`, `f1`, `alpha`, `psi` and `error_sd`.

    The short rate's floor is `alpha`. `lower_bound` is the least that it may be, in annual percent,
    and `"estimate"` leaves it free. A negative one also lowers the prior's least mean yield from zero.
    With the `rank-one` normalisation, and under `regression`, the floor is `lower_bound` itself.
    """

    name: ClassVar[str] = "quadratic"
    methods: ClassVar[tuple[str, ...]] = (*SAMPLERS, "qml", "sml", "regression", "extraction")
    normalization: str | None = None
    lower_bound: float | str = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("normalization", self.normalization or "triangular", NORMALIZATIONS)
        if str(self.lower_bound) != "estimate" and not (
            isinstance(self.lower_bound, Real) and -10 <= float(self.lower_bound) < 10
        ):
            raise InputError(
                "The quadratic model's lower bound is an annual percent between -10 and 10, or estimate. "
                "The shadow and hybrid models take a dated one."
            )
        self._allow_mean_yields(lowest(self.lower_bound))

    def warnings(self, panel: Panel) -> list[str]:
        least = self.bounds["alpha"][0] * percent_per_period(panel) if "alpha" in self.bounds else None
        return breaches(lowest(self.lower_bound) if least is None else least, panel)

    def _parameterize(self, panel: Panel) -> DiscreteParameterization:
        size, whole = self.factors, 100 / percent_per_period(panel)
        normalization = self.normalization or "triangular"
        reach = (0.25 * whole) ** 0.5
        # As Ψ nears rank one, `sigma[1,1]` can vanish while `phi[2,1]` and `f1[i,1]` grow without end. A flat prior
        # has infinite volume there, so with a wide range that poor fit would hold most of a short sample's posterior.
        feedback = 4 * whole if size == 2 else 20.0
        below = ("phi", feedback) if normalization == "triangular" else ("sigma", reach)
        if normalization == "rank-one":
            floor = Floor(None if self.lower_bound == "estimate" else np.array(self.lower_bound) * whole / 100, ())
            own = [Block("mu", (size,), ((0,),), 0, 20 * reach), Block.matrix("sigma", size, "below", -reach, reach)]
            return RankOneParameterization(**self._fields(panel, own + floor.blocks(panel), reach), floor=floor)
        own = [
            Block.vector("mu", size, 0, reach),
            Block.scalar("alpha", lowest(self.lower_bound) * whole / 100, whole / 10),
            Block.matrix("psi", size, "below", -1, 1),
            Block.matrix(below[0], size, "below", -below[1], below[1]),
        ]
        return QuadraticParameterization(**self._fields(panel, own, reach), normalization=normalization)

    def for_chains(self, panel: Panel) -> Parameterization:
        first = self.for_sampling(panel)
        if isinstance(first, UnfoldedQuadratic) and self.factors >= 2 and self.normalization in (None, "triangular"):
            return WhitenedQuadratic.of(first.folded, panel)
        return first

    def for_sampling(self, panel: Panel) -> Parameterization:
        folded = self.bind(panel)
        table, size = folded.table, self.factors
        if (table.lower[table.rows("mu")] < 0).any() or not isinstance(folded, QuadraticParameterization):
            return folded
        # Rotating leaves these as they are, so their ranges carry over.
        shared = [
            "alpha",
            *(name for name in table.names if name.startswith("error")),
            *(f"phi[{i},{i}]" for i in range(1, size + 1)),
        ]
        ranges = dict(zip(table.names, zip(table.lower, table.upper, strict=True), strict=True))
        bounds = {name: ranges[name] for name in shared} | {"mu": (-20, 20), "sigma": (-20, 20)}
        bounds |= {f"sigma[{i},{i}]": (0, 20) for i in range(1, size + 1)} | {
            f"psi[{i},1]": (0, 1) for i in range(2, size + 1)
        }
        unfolded = dataclasses.replace(self, normalization="diagonal", bounds=bounds)._parameterize(panel)
        return UnfoldedQuadratic(table, panel.frequency, panel.maturities, folded, unfolded)
