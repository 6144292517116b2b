"""What every specification offers to the estimators."""

import abc
import dataclasses
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.data.panel import Panel
from jaxts.errors import InputError, require_choice, require_count
from jaxts.models.base import Model
from jaxts.registry import register
from jaxts.specifications.pricing_errors import ERRORS
from jaxts.specifications.table import Bounds, Table, Vector

SPECIFICATIONS: dict[str, type["Specification"]] = {}
SAMPLERS = ("pmmh", "nuts", "mala", "smc")


class Parameterization(eqx.Module):
    """A specification made concrete for one panel: from coordinates to parameters to a model.

    Parameters are what users see, and the prior is flat in them unless `prior_draws` says otherwise.
    Coordinates are unbounded and closer to independent, and are what optimisers and samplers move.
    """

    kinked: ClassVar[bool] = False  # whether a floor or a bound on the factors puts small kinks in the likelihood
    particles: ClassVar[int] = 64  # as many as usually suffice
    judging_particles: ClassVar[int] = 256  # to rank modes, and for the factors and the evidence
    lanes: ClassVar[int] = 8  # the models that a CPU builds and filters side by side
    failure: ClassVar[str] = "failed_likelihoods"  # what a sampler counts when the likelihood is NaN
    table: Table
    frequency: str = eqx.field(static=True)
    maturities: tuple[float, ...] = eqx.field(static=True)

    @abc.abstractmethod
    def model(self, parameters: Vector) -> Model:
        """The model that these parameters stand for."""

    @abc.abstractmethod
    def starts(self, panel: Panel, rng: np.random.Generator, count: int) -> Float[np.ndarray, "count parameters"]:
        """Varied starting parameters, from the data alone."""

    def parameters(self, coordinates: Vector) -> tuple[Vector, Float[Array, ""]]:
        """The parameters, and the prior's log density in the coordinates: for a flat one, the map's log Jacobian."""
        return self.table.constrain(coordinates)

    def coordinates(self, parameters: np.ndarray, margin: float = 1e-9) -> np.ndarray:
        """The reverse map, on the host. Values past a bound move `margin` of the range inside."""
        return self.table.unconstrain(parameters, margin)

    def images(self, points: np.ndarray, parameters: np.ndarray) -> Float[np.ndarray, "copies count parameters"]:
        """Coordinates may hold a model more than once, with some factors negated. For rows of points and of their
        parameters, this gives every copy, and the points themselves first.
        """
        return points[None]

    def features(self, coordinates: Vector, parameters: Vector) -> Vector:
        """As many numbers, in which the log-likelihood is nearly quadratic.

        Coordinates stretch the end of a range without limit. The likelihood stays flat there, and features should not.
        """
        return coordinates

    @property
    def teaching_particles(self) -> int:
        """To teach an emulator, and in place of `judging_particles` where it proves close."""
        return self.judging_particles if self.guide_options() else 64

    def guide_options(self) -> dict[str, Any]:
        """The settings of the twisted filter that this model needs, where they are not the defaults."""
        return {}

    def prior_draws(self, rng: np.random.Generator, count: int) -> Float[np.ndarray, "count parameters"] | None:
        """For a prior that is not flat: draws from it, before any range or restriction cuts it."""
        return None

    def for_sampling(self, panel: Panel) -> "Parameterization":
        """The same parameters in the coordinates that suit samplers, if those are others."""
        return self

    def rough(self) -> "Parameterization":
        """The same coordinates with a cheaper pricing, if there is one, for searches."""
        return self

    def jagged(self, filter_name: str) -> bool:
        """Whether this Gaussian filter's likelihood has steps, so that its gradient need not vanish at a maximum."""
        return False

    def doubts(self, model: Model) -> list[str]:
        """Reasons to distrust a maximum of the likelihood, or a simulated likelihood, at this model."""
        return []

    def slack(self, model: Model) -> dict[str, Array]:
        """How far the model is inside each of the prior's further restrictions; negative if outside."""
        return {}

    def reachable(self, parameters: Vector) -> Array:
        """Whether the parameters meet the restrictions that all coordinates meet, such as ordered roots."""
        return self.table.ordered(parameters)

    def usable(self, parameters: Vector) -> Array:
        """Whether the model has prices and a stationary law."""
        return all_finite(self.model(parameters).state_space(self.maturities))

    def admits(self, parameters: Vector) -> Array:
        """Whether the prior has any density here."""
        return inside(self.table.excess(parameters), self.slack(self.model(parameters)))


def all_finite(tree: Any) -> Array:
    """Whether every number in a pytree is finite."""
    return jnp.all(jnp.array([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(tree)]))


def inside(excess: Array, slacks: dict[str, Array]) -> Array:
    """Whether parameters are within their ranges, and their model within the further restrictions."""
    return jnp.all(jnp.stack([excess == 0, *(jnp.all(slack >= 0) for slack in slacks.values())]))


@dataclasses.dataclass(frozen=True)
class Specification(abc.ABC):
    """Which numbers of a model are free, and their prior.

    `bounds` replaces default ranges, by block or by parameter: `{"mu": (0, 0.5), "phi[1,1]": (1e-4, 0.1)}`.
    The pricing `errors` have a `common` variance, or one that is a `function` of maturity, or one for `each`.
    """

    name: ClassVar[str]
    methods: ClassVar[tuple[str, ...]] = ("qml", "sml", *SAMPLERS)  # that can estimate it; the default comes first
    factors: int = 2
    _: dataclasses.KW_ONLY
    bounds: Bounds = dataclasses.field(default_factory=dict)
    errors: str = "common"

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        register(SPECIFICATIONS, cls)

    def __post_init__(self) -> None:
        require_count("The number of factors", self.factors)
        require_choice("form of errors", self.errors, ERRORS)

    @abc.abstractmethod
    def _parameterize(self, panel: Panel) -> Parameterization: ...

    def for_sampling(self, panel: Panel) -> Parameterization:
        """The same parameters in the coordinates that suit samplers, where bounds may be mere walls."""
        return self.bind(panel).for_sampling(panel)

    def for_chains(self, panel: Panel) -> Parameterization:
        """The same, unless the prior's volume calls for others than a search for the likelihood's maximum needs."""
        return self.for_sampling(panel)

    def nested(self) -> "Specification | None":
        """A cheaper special case with the same parameters' names, whose optima are good starts."""
        return None

    def warnings(self, panel: Panel) -> list[str]:
        """Reasons to doubt that this model suits the data."""
        return []

    def bind(self, panel: Panel) -> Parameterization:
        """Check that the panel can identify the model, and fix the parameters' layout."""
        observed = np.isfinite(panel.yields)
        series = int(observed.any(axis=0).sum())
        dates = int(observed.any(axis=1).sum())
        if self.factors > series:
            raise InputError(
                f"{self.factors} factors need at least as many maturities, and the data has {series}. "
                "Use fewer factors or more maturities."
            )
        parameterization = self._parameterize(panel)
        size = len(parameterization.table.entries)
        if dates < max(size, 12):
            raise InputError(
                f"Too few dates: the data has {dates}, and a {self.factors}-factor {self.name} model with {size} "
                f"parameters needs at least {max(size, 12)}. Use a longer sample or fewer factors."
            )
        if np.nanmax(panel.yields) == np.nanmin(panel.yields):
            raise InputError("Every yield in the data is the same, so there is nothing to estimate.")
        return parameterization
