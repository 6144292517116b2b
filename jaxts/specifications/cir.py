"""The model of Cox, Ingersoll and Ross."""

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.data.panel import Panel
from jaxts.models.base import Model
from jaxts.models.cir import CIRModel
from jaxts.specifications.base import SAMPLERS
from jaxts.specifications.continuous import ContinuousParameterization, ContinuousSpecification, rough_fit
from jaxts.specifications.coordinates.base import Coordinates, Logits, Purpose
from jaxts.specifications.coordinates.speeds import Inflows, PricingSpeeds
from jaxts.specifications.table import Block, Table, Vector


class CIRParameterization(ContinuousParameterization):
    """The factors are in the order of their pricing speeds, `κ + λ`."""

    has_kinks: ClassVar[bool] = True
    particles: ClassVar[int] = 16
    final_particles: ClassVar[int] = 64

    def model(self, parameters: Vector) -> CIRModel:
        blocks = self.table.unpack(parameters)
        own: dict[str, Any] = {key: blocks[key] for key in ("kappa", "theta", "sigma")}
        return CIRModel(**self._fields(blocks), **own, risk_price=blocks["lambda"])

    def normalised(self, parameters: Vector) -> Array:
        blocks = self.table.unpack(parameters)
        return jnp.all(jnp.diff(blocks["kappa"] + blocks["lambda"]) > 0)

    def quasi_doubts(self, model: Model) -> list[str]:
        return feller_doubts(model)

    def starts(self, panel: Panel, rng: np.random.Generator, count: int) -> Float[np.ndarray, "count parameters"]:
        """Each factor is lifted to be positive, and the common level is what their pricing means then add up to."""
        size = self.size("kappa")
        starts = []
        means = np.maximum(panel.filled().mean(axis=0) / 100, 1e-3)
        for _ in range(count):
            level = means[-1] + rng.uniform(0, 0.05)
            rough = rough_fit(panel, size, level, rng)
            lifts = -rough.path.min(axis=0) + 0.1 * rough.path.std(axis=0)
            lifts = np.maximum(lifts + (level - lifts.sum()) * rng.dirichlet(np.ones(size)), 0.05 * level)
            theta = np.maximum(lifts + rough.path.mean(axis=0), 0.1 * means[0])
            kappa = np.clip(rough.speeds * lifts / theta, 0.01, 10)
            blocks = {"kappa": kappa, "theta": theta, "sigma": np.sqrt(np.diag(rough.covariance) / theta)}
            starts.append(self.table.pack(blocks | {"lambda": rough.speeds - kappa, "error_sd": rough.error_sd}))
        return np.array(starts)


def feller_doubts(model: Model) -> list[str]:
    """Say if a square-root factor can reach zero."""
    ratios = np.asarray(getattr(model, "feller"))  # noqa: B009
    return [
        f"Factor {i + 1} fails the Feller condition (2κθ/σ² is {ratios[i]:.2f}, under 1), so it can rest at zero. "
        "There the Kalman filter lets it go negative, and so the quasi-likelihood can be far from the true one. Use "
        "--method sml or pmmh, whose likelihood is exact."
        for i in np.flatnonzero(ratios < 1)
    ]


@dataclasses.dataclass(frozen=True)
class CIR(ContinuousSpecification):
    """Free `kappa[i]`, `theta[i]`, `sigma[i]` and `lambda[i]`, with `kappa + lambda` increasing.

    Args:
        factors: The size of the state.
        bounds: Ranges in place of the defaults, by block or by cell, as in `{"mu": (0, 0.5)}`.
        errors: The pricing errors' variance is `common`, a `function` of maturity, or one for `each`.
        priors: Laws in place of the flat prior, as in `{"error_sd": "lognormal(-2,0.5)"}`.
        fixed: Parameters that are not estimated, as in `{"f1[1,2]": 0}`.
        forwards: A tenor, such as `"1m"`, to fit forward rates in place of the yields.

    Example:
        >>> specification = jaxts.CIR(factors=2)
    """

    name: ClassVar[str] = "cir"
    methods: ClassVar[tuple[str, ...]] = ("sml", "qml", *SAMPLERS)

    def warnings(self, panel: Panel) -> list[str]:
        if not np.nanmin(panel.yields) < 0:
            return []
        return [
            f"Yields fall to {np.nanmin(panel.yields):.2f}%, and the cir model cannot go under zero. Use --model "
            "vasicek, or --model shadow --lower-bound estimate."
        ]

    def _coordinates(self, table: Table, panel: Panel, purpose: Purpose) -> Coordinates:
        if purpose == "chains" and not table.fixed:
            return Inflows(table)
        return PricingSpeeds(table) if table.free[table.rows("lambda")].all() else Logits(table)

    def _parameterize(self, panel: Panel) -> CIRParameterization:
        ranges = {"kappa": 20, "theta": 0.5, "sigma": 2}
        blocks = [Block.vector(name, self.factors, 0, upper) for name, upper in ranges.items()]
        return CIRParameterization(
            **self._fields(panel, [*blocks, Block.vector("lambda", self.factors, -20, 20, mapped=False)])
        )
