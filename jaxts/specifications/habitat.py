"""The preferred-habitat model."""

import dataclasses
from collections.abc import Mapping
from numbers import Real
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxts.data.panel import Panel
from jaxts.errors import InputError
from jaxts.models.equilibrium import reversion_matrix
from jaxts.models.habitat import HabitatModel
from jaxts.specifications.base import SAMPLERS
from jaxts.specifications.continuous import ContinuousParameterization, ContinuousSpecification, rough_fit
from jaxts.specifications.habitat_prior import HabitatPrior
from jaxts.specifications.laws import Law
from jaxts.specifications.prior import Prior, checked_laws
from jaxts.specifications.table import Block, Vector

_OWN = ("kappa", "mean", "sigma", "correlation", "risk_elasticity")
_EDGE = 1.02  # a maximum is at the edge if up to so much more risk elasticity has no equilibrium


class HabitatParameterization(ContinuousParameterization):
    """`conjugate` is the default prior, from which the Gibbs sampler makes its proposals."""

    failure: ClassVar[str] = "no_equilibrium"
    may_lack_prices: ClassVar[bool] = True
    conjugate: HabitatPrior
    decay: Float[Any, ""]
    max_maturity: Float[Any, ""]

    def model(self, parameters: Vector) -> HabitatModel:
        blocks = self.table.unpack(parameters)
        own: dict[str, Any] = {key: blocks[key] for key in _OWN}
        own |= {"decay": jnp.asarray(self.decay), "max_maturity": jnp.asarray(self.max_maturity)}
        return HabitatModel(**self._fields(blocks), **own)

    def doubts(self, model: Any) -> list[str]:
        # The equilibrium can be lost over a short stretch and return beyond it, so one point would not do.
        solve, strengths = jax.jit(reversion_matrix), np.linspace(1, _EDGE, 21)[1:]
        stronger = (dataclasses.replace(model, risk_elasticity=each * model.risk_elasticity) for each in strengths)
        if all(np.isfinite(solve(each.market)).all() for each in stronger):
            return []
        return [
            f"The maximum lies at the edge of the equilibria: a risk_elasticity within {_EDGE - 1:.0%} of it has none. "
            "The likelihood is a thin ridge there, and standard errors do not hold. Use --method gibbs."
        ]

    def starts(self, panel: Panel, rng: np.random.Generator, count: int) -> Float[np.ndarray, "count parameters"]:
        """The fast factor of a rough fit suggests the short rate, and the slow one demand."""
        means, starts = panel.filled().mean(axis=0) / 100, []
        for _ in range(count):
            rough = rough_fit(panel, 2, means[-1], rng)
            sigma = np.sqrt(np.diag(rough.covariance))[::-1] * rng.uniform(0.5, 1.5, 2)
            blocks = {"kappa": rough.speeds[::-1] * rng.uniform(0.5, 2, 2), "sigma": np.clip(sigma, 1e-3, 0.05)}
            blocks |= {"mean": means[[0, -1]] + rng.normal(0, 0.005, 2), "correlation": rng.uniform(-0.5, 0.5)}
            blocks |= {"risk_elasticity": 10 ** rng.uniform(0, 1.7), "error_sd": 2 * rough.error_sd}
            starts.append(self.table.pack(blocks))
        return np.array(starts)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Habitat(ContinuousSpecification):
    """Free `kappa[i]`, `mean[i]` and `sigma[i]` of the short rate and the demand factor, `correlation`, and
    `risk_elasticity`. `decay` and `max_maturity` are settings.

    Its default prior is proper. Besides laws, `priors` takes pairs that change the defaults' numbers:
    `{"kappa": (mean, sd)}`, and so for `mean` and `risk_elasticity`; or
    `{"sigma": (degrees of freedom, typical size)}`, and so for `error_sd`.

    Args:
        factors: It must be 2.
        bounds: Ranges in place of the defaults, by block or by cell, as in `{"mu": (0, 0.5)}`.
        errors: The pricing errors' variance is `common`, a `function` of maturity, or one for `each`.
        priors: Laws in place of the flat prior, as in `{"error_sd": "lognormal(-2,0.5)"}`.
        fixed: Parameters that are not estimated, as in `{"f1[1,2]": 0}`.
        forwards: A tenor, such as `"1m"`, to fit forward rates in place of the yields.
        decay: How fast habitat demand falls with maturity, per year.
        max_maturity: The longest bond that is traded, in years.

    Example:
        >>> specification = jaxts.Habitat(decay=0.1)
    """

    name: ClassVar[str] = "habitat"
    methods: ClassVar[tuple[str, ...]] = ("gibbs", "qml", *SAMPLERS)
    decay: float = 0.1
    max_maturity: float = 30.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.factors != 2:
            raise InputError("The habitat model has two factors: the short rate and demand. Leave out --factors.")
        for name, value, most in (("decay", self.decay, 2), ("max_maturity", self.max_maturity, 100)):
            if not (isinstance(value, Real) and 0 <= float(value) <= most):
                raise InputError(f"{name} must be a number from 0 to {most}, not {value!r}.")
        self._conjugate()

    def _conjugate(self) -> HabitatPrior:
        return HabitatPrior.of({name: pair for name, pair in self.priors.items() if not isinstance(pair, str)})

    def _laws(self) -> dict[str, Law]:
        if not isinstance(self.priors, Mapping):
            return super()._laws()
        return checked_laws({name: law for name, law in self.priors.items() if isinstance(law, str)})

    def prior(self, panel: Panel) -> Prior:
        return dataclasses.replace(self._conjugate().completed(super().prior(panel)), chosen=bool(self.priors))

    def _parameterize(self, panel: Panel) -> HabitatParameterization:
        if panel.maturities[-1] > self.max_maturity:
            raise InputError(
                f"The data has {panel.labels[-1]} yields, and the model's bonds end at {self.max_maturity:g} years. "
                "Raise --max-maturity, or choose --maturities."
            )
        blocks = [
            Block.vector("kappa", 2, 0, 20),
            Block.vector("mean", 2, -0.5, 0.5),
            Block.vector("sigma", 2, 0, 1),
            Block.scalar("correlation", -1, 1),
            Block.scalar("risk_elasticity", 0, 1000),
        ]
        settings: dict[str, Any] = {"decay": np.float64(self.decay), "max_maturity": np.float64(self.max_maturity)}
        return HabitatParameterization(**self._fields(panel, blocks) | settings, conjugate=self._conjugate())
