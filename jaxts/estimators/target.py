"""`jaxts.posterior`: a model's log posterior as a pure JAX function, for a sampler or an optimiser of your own.

For example:

    target = jaxts.posterior(panel, jaxts.Quadratic(factors=2))
    position = target.start(seed=1)
    value, gradient = jax.value_and_grad(target.log_density)(position)
"""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.data.panel import Panel
from jaxts.errors import InputError, listed
from jaxts.estimators.bayesian.modes import posterior_modes
from jaxts.estimators.bayesian.summary import Drawn, posterior_fit
from jaxts.estimators.bayesian.warm_start import WarmStart
from jaxts.estimators.fit import LOGGER, recipe_for, survey_notes
from jaxts.estimators.job import Run
from jaxts.estimators.likelihood.search import explore
from jaxts.estimators.likelihood.yields import YieldPosterior, exact_posterior
from jaxts.filters import Filter, Importance, named_filter
from jaxts.limits import require_seed
from jaxts.models.base import Model
from jaxts.numerics.devices import Layout, as_key
from jaxts.numerics.optimize import Optimum, covariance_root
from jaxts.results.fit import Fit
from jaxts.results.soundness import examined
from jaxts.samplers.chains import Job
from jaxts.samplers.kernel import Position
from jaxts.samplers.monitor import Monitor
from jaxts.samplers.stopping import FEWEST_DRAWS, diagnosed
from jaxts.specifications import Quadratic, Specification

METHOD = "your own sampler"
_FIXED_NOISE = np.zeros(2, np.uint32)
_STARTS = 32

# Compiled, so that a call outside `jit` does not run the filter one operation at a time.
_log_density = eqx.filter_jit(YieldPosterior.log_density)
_log_weight = eqx.filter_jit(YieldPosterior.log_weight)


@eqx.filter_jit
def _parameters(posterior: YieldPosterior, position: Position) -> Array:
    each = jnp.vectorize(lambda point: posterior.coordinates.parameters(point)[0], signature="(n)->(m)")
    return each(position)


class ModelPosterior:
    """The posterior of one specification on one panel. Make it with `jaxts.posterior`.

    A *position* is a vector of `size` unbounded coordinates, one for each free parameter. `log_density`,
    `joint_log_density`, `parameters` and `model` are pure JAX, and work under `jit`, `vmap` and `grad`.
    """

    def __init__(self, panel: Panel, specification: Specification, chosen: Filter | None) -> None:
        self._panel, self._specification = panel, specification
        self._exact = exact_posterior(specification, panel, "chains")
        self._keyed = self._smooth = self._exact if chosen is None else self._exact.with_filter(chosen)
        if chosen is None:
            builder = self._exact.builder
            options: dict[str, Any] = builder.guide_options() | {"restarts": 0}
            self._smooth = self._exact.by(Importance(builder.final_particles, **options))
        self._keyed.check_filter()
        self._modes: dict[int, Optimum] = {}

    def __repr__(self) -> str:
        model = f"{self._specification.factors}-factor {self._specification.name} model"
        return f"<Posterior of the {model}, in {self.size} coordinates>"

    @property
    def size(self) -> int:
        """The length of a position."""
        return len(self._exact.names)

    @property
    def names(self) -> list[str]:
        """The names of the free parameters. A position's coordinates are not these, but a map of them all."""
        return self._exact.names

    @property
    def noisy(self) -> bool:
        """Whether `log_density` depends on its key. For a linear Gaussian model it does not, and is exact."""
        return self._keyed.filter.stochastic

    @property
    def noise_shape(self) -> tuple[int, int]:
        """The shape of the noise that `joint_log_density` takes: dates by factors, or no dates if it needs none."""
        return len(self._panel.dates) if self._exact.filter.stochastic else 0, self._exact.kind.factors

    def _checked(self, position: Any, batch: bool = False) -> Array:
        position = jnp.asarray(position, jnp.float64)
        if position.shape[-1:] != (self.size,) or not (batch or position.ndim == 1):
            raise InputError(
                f"A position of this posterior is a vector of {self.size} numbers, and this one has the shape "
                f"{position.shape}. Take one from start(), and use jax.vmap for many."
            )
        return position

    def _mode(self, seed: int) -> Optimum:
        require_seed(seed)
        if seed not in self._modes:
            job, quasi = Job(seed, Layout.host(), Monitor()), self._exact.kind.quasi
            found = explore(self._panel, self._specification, quasi, _STARTS, job, exact=self._exact)
            self._modes[seed] = posterior_modes(*found)[0]
        return self._modes[seed]

    def start(self, seed: int = 1) -> Position:
        """A position near the highest mode, from the global search that `jaxts.fit` runs. It takes some seconds."""
        return jnp.asarray(self._mode(seed).point)

    def covariance(self, seed: int = 1) -> Float[Array, "size size"]:
        """A rough covariance of the position around `start(seed)`, for a proposal or an inverse mass matrix."""
        root = covariance_root(self._mode(seed).curvature)
        return jnp.asarray(root @ root.T)

    def log_density(self, position: Position, key: PRNGKeyArray | None = None) -> Float[Array, ""]:
        """The log of the prior, the Jacobian and the likelihood, without the prior's constant.

        Args:
            position: The coordinates.
            key: With a fresh key, the density is a particle filter's unbiased estimate. With none, it is that of
                whole importance paths at fixed noise, which is smooth in the position, and close but not exact.

        Returns:
            Minus infinity outside the prior, and NaN where the likelihood cannot be computed.
        """
        if key is None:
            return _log_density(self._smooth, self._checked(position), as_key(_FIXED_NOISE))
        return _log_density(self._keyed, self._checked(position), key)

    def joint_log_density(self, position: Position, noise: Float[Array, "dates factors"]) -> Float[Array, ""]:
        """The log density of the position and of the standard normal `noise` that makes one path of factors.

        It is smooth and has no randomness, and the position's marginal law under it is the exact posterior. So any
        gradient sampler that moves both is exact. The noise has the shape `noise_shape`, and can start at zero.
        """
        if jnp.shape(noise) != self.noise_shape:
            raise InputError(f"The noise must have the shape {self.noise_shape}, not {jnp.shape(noise)}.")
        return _log_weight(self._exact, self._checked(position), noise) - 0.5 * jnp.sum(noise**2)

    def parameters(self, position: Float[Any, "*batch size"]) -> dict[str, Float[Array, "*batch"]]:
        """Every parameter by name, fixed ones included, at one position or at an array of them."""
        values = _parameters(self._exact, self._checked(position, batch=True))
        return {name: values[..., row] for row, name in enumerate(self._exact.table.names)}

    def position(self, parameters: Any) -> Position:
        """The reverse, from a mapping or a Series that has each free parameter. It is not for use under `jit`."""
        if lacking := [name for name in self.names if name not in parameters]:
            raise InputError(f"A position needs every free parameter, and these are missing: {listed(lacking)}.")
        return jnp.asarray(self._exact.position(np.array([float(parameters[name]) for name in self.names])))

    def model(self, position: Position) -> Model:
        """The model at a position."""
        return self._exact.builder.model(_parameters(self._exact, self._checked(position)))

    def _checked_draws(self, positions: Any) -> np.ndarray:
        try:
            draws = np.array(positions, float, ndmin=3)
        except (TypeError, ValueError):
            draws = np.zeros(0)
        if draws.ndim != 3 or draws.shape[2] != self.size or draws.shape[1] < FEWEST_DRAWS or not len(draws):
            raise InputError(
                f"fit takes an array of positions by chain, draw and coordinate, with at least {FEWEST_DRAWS} draws "
                f"and {self.size} coordinates. This one has the shape {draws.shape}."
            )
        if not np.isfinite(draws).all():
            raise InputError("Some positions are not finite. Reject any proposal whose log density is NaN.")
        return draws

    def _summarise(self, positions: np.ndarray, job: Job) -> Fit:
        verdicts = self._exact.verdicts(positions.reshape(-1, self.size), job.layout)
        if outside := np.sum(~verdicts.admitted):
            raise InputError(
                f"{outside} of the positions lie outside the prior, so they are not draws from this posterior. "
                "fit takes positions, and not parameters."
            )
        trace = {"position": positions, "parameters": verdicts.parameters.reshape(positions.shape)}
        likelihood = "exact" if self._keyed.look(self._keyed.filter.is_exact) else self._keyed.filter.name
        drawn = Drawn(diagnosed(trace), self._keyed, {}, [], likelihood=likelihood)
        fit = posterior_fit(METHOD, WarmStart.of_draws(self._exact, positions), self._panel, drawn, job, 0.5)
        said = (*self._specification.conflicts(self._panel), *fit.warnings, *self._specification.warnings(self._panel))
        return examined(dataclasses.replace(fit, warnings=(*said, *self._panel.warnings, *survey_notes(self._panel))))

    def fit(self, positions: Float[Any, "chains draws size"], seed: int = 1) -> Fit:
        """Turn your own draws into a `Fit`, with its table, factors, evidence and report.

        Args:
            positions: The draws after the warm-up, by chain and draw. One chain may leave out the first axis.
            seed: Seeds the factors' paths and the evidence.

        Returns:
            A `Fit` that has converged if the draws meet the usual rule for the ESS and R-hat.
        """
        draws, recipe = self._checked_draws(positions), recipe_for(self._panel, self._specification)
        return Run(seed, "auto", None)(lambda job: self._summarise(draws, job), recipe, None)


def posterior(
    panel: Panel, specification: Specification | None = None, *, filter: str | Filter | None = None
) -> ModelPosterior:
    """The posterior that the samplers of `jaxts.fit` draw from, for a sampler of your own.

    Args:
        panel: The yields, from `read_yields`.
        specification: The model and its prior. By default the two-factor quadratic model.
        filter: A filter's name, or a filter object, for `log_density` with or without a key. By default it is
            Kalman's where that is exact, and otherwise `twisted` with a key and `importance` without one.

    Returns:
        An object with `start`, `log_density`, `parameters`, `model` and `fit`.

    Example:
        >>> target = jaxts.posterior(panel, jaxts.Gaussian(factors=2))
    """
    specification = Quadratic() if specification is None else specification
    if not isinstance(panel, Panel) or not isinstance(specification, Specification):
        raise InputError(
            "posterior takes a Panel, from read_yields, and a specification, such as Quadratic(factors=2)."
        )
    panel = panel.as_known()
    specification = specification.settled(panel)
    target = ModelPosterior(panel, specification, filter if isinstance(filter, Filter | None) else named_filter(filter))
    for warning in specification.conflicts(panel):
        LOGGER.warning(warning)
    return target
