"""Quasi-maximum likelihood."""

import dataclasses
import functools
from typing import Any, ClassVar

import jax
import numpy as np

from jaxts.data.panel import Panel
from jaxts.errors import InputError, require_choice, require_count
from jaxts.estimators.asymptotics import Uncertainty, around_optimum, likelihood_warnings
from jaxts.estimators.extraction.inputs import portfolio_weights
from jaxts.estimators.method import Method
from jaxts.estimators.posterior import Posterior, check_filter, posterior_for
from jaxts.estimators.probe import Point, at_point, draw_ensemble
from jaxts.estimators.search import Surface, explore, kept_optimum, refine, until_no_gain
from jaxts.filters import Filter, named_filter
from jaxts.filters.observability import Observable
from jaxts.numerics.devices import as_key, spread_in_batches
from jaxts.numerics.optimize import Optimum, Points, climb, polish, term_slopes
from jaxts.results.fit import Fit, by_chain_and_draw, factor_frame
from jaxts.samplers.chains import Job
from jaxts.samplers.kernel import Position
from jaxts.samplers.monitor import generator
from jaxts.specifications.base import Parameterization, Specification

_TRUSTED_GAP = 0.1  # log points a date between the quasi-likelihood and the exact one


def value_and_gradient(shared: tuple[Posterior, Any], position: Position) -> Any:
    """The log-likelihood and its gradient, at the noise of one of `key_rows`, or None for a filter without any."""
    posterior, key_row = shared
    mapping, key = posterior.parameterization, None if key_row is None else as_key(key_row)
    return jax.value_and_grad(lambda x: posterior.log_likelihood(mapping.parameters(x)[0], key))(position)


def best_start(
    panel: Panel, specification: Specification, quasi: Filter, starts: int, job: Job
) -> tuple[Surface, Posterior, Optimum]:
    """The quasi-likelihood's surface, the exact likelihood, and the global search's best point.

    The search uses the samplers' coordinates, where no fold of the parameter space can trap it. A
    maximum needs the plain ones, in which it can settle on any bound.
    """
    plain, (wide, exact, optima) = specification.bind(panel), explore(panel, specification, quasi, starts, job)
    found = wide.scores(optima[0].point[None]).parameters[0]
    surface, point = Surface(posterior_for(plain, panel, quasi), job), plain.coordinates(found, margin=1e-4)
    return surface, exact, kept_optimum(job, "plain", lambda: climb(surface.barrier_terms, point, 30))


def maximise(surface: Surface, start: Optimum) -> Optimum:
    """From the search's best point to the maximum: CMA-ES, and then Newton steps on the exact gradient."""
    job, stage, kinked = surface.job, "Maximising", surface.posterior.parameterization.kinked
    job.monitor.progress(stage, 0, 3)
    best = kept_optimum(job, "release", lambda: climb(surface.terms, start.point, 100))
    job.monitor.progress(stage, 1, 3)
    best = refine(job, "cma", lambda points: surface.terms(points).sum(axis=1), best, 20 if kinked else 150)
    job.monitor.progress(stage, 2, 3)
    gradients = functools.partial(spread_in_batches, value_and_gradient, (surface.posterior, None), layout=job.layout)
    best = kept_optimum(job, "polish", lambda: polish(gradients, best, blurred=kinked))
    job.monitor.progress(stage, 3, 3)
    return best


def _usable(mapping: Parameterization, position: Position) -> tuple[Any, Any]:
    parameters = mapping.parameters(position)[0]
    return parameters, mapping.usable(parameters)


def usable_parameters(surface: Surface, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """Each point's parameters, and whether its model has prices and a stationary law."""
    return spread_in_batches(_usable, surface.posterior.parameterization.rough(), points, surface.job.layout, rows=64)


def likelihood_fit(
    method: str,
    smoother: Posterior,
    panel: Panel,
    optimum: Optimum,
    errors: Uncertainty,
    point: Point,
    job: Job,
    details: dict[str, Any],
    warnings: list[str],
) -> Fit:
    """The `Fit` of a maximum, with factors for its asymptotic draws by the smoother's filter."""
    return Fit(
        model=point.model,
        panel=panel,
        method=method,
        parameters=errors.table,
        draws=by_chain_and_draw(dict(zip(errors.table.index, errors.draws.T[:, None], strict=True))),
        factors=factor_frame(panel, point.factors),
        ensemble=draw_ensemble(smoother, errors.draws, job)[0],
        loglik=point.loglik,
        converged=optimum.converged,
        warnings=(*likelihood_warnings(optimum, errors), *smoother.parameterization.doubts(point.model), *warnings),
        details={"draws": "asymptotic", "at_bound": errors.at_bound} | details,
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class QML(Method):
    """Maximises a Gaussian filter's likelihood, with sandwich standard errors.

    For a Gaussian model the filter is Kalman's, and this is exact maximum likelihood. A square-root model has
    the Kalman filter on its exact conditional moments. The parameters' bounds hold, and the prior's restrictions
    on mean yields do not. `observable` prices the first principal components, or the `portfolios` named as for
    `Extraction`, without error.
    """

    name: ClassVar[str] = "qml"
    models: ClassVar[tuple[str, ...]] = (
        "gaussian",
        "quadratic",
        "shadow",
        "hybrid",
        "vasicek",
        "cir",
        "affine",
        "habitat",
    )
    filter: str = "cdkf"
    starts: int = 32
    observable: bool = False
    portfolios: Any = None

    def __post_init__(self) -> None:
        require_choice("filter for qml", self.filter, ("kalman", "ekf", "iekf", "cdkf"))
        require_count("The number of starts", self.starts)

    @property
    def skips_empty_dates(self) -> bool:  # type: ignore[override]
        return not self.observable

    def check(self, panel: Panel, specification: Specification) -> None:
        check_filter(specification.bind(panel), panel, self.filter)
        self._filter(panel, specification)

    def _filter(self, panel: Panel, specification: Specification) -> Any:
        if not self.observable:
            if self.portfolios is not None:
                raise InputError("qml has a use for --portfolios only with --observable.")
            return named_filter(self.filter)
        if np.isnan(panel.yields).any() or len(panel.maturities) <= specification.factors:
            raise InputError(
                "--observable needs more maturities than factors, and no gaps. Drop it, or use --method extraction."
            )
        inner: Any = named_filter("ekf" if self.filter == "kalman" else self.filter)
        return Observable(inner, portfolio_weights(panel, specification.factors, self.portfolios))

    def estimate(self, panel: Panel, specification: Specification, job: Job) -> Fit:
        surface, exact, start = best_start(panel, specification, self._filter(panel, specification), self.starts, job)
        quasi, mapping, best = surface.posterior, surface.posterior.parameterization, maximise(surface, start)
        # The yields' slopes jump where the shadow rate crosses the bound, or one of a hybrid model's paths does.
        jagged = specification.name == "hybrid" or (specification.name == "shadow" and self.filter != "cdkf")
        if jagged and not best.converged:
            best = until_no_gain(job, "steps", lambda points: surface.terms(points).sum(axis=1), best)
        slopes, evaluate = term_slopes(surface.terms, best.point), functools.partial(usable_parameters, surface)
        errors = around_optimum(mapping.table, best, slopes, evaluate, generator(job.seed, "draws"))
        estimates = errors.table["estimate"].to_numpy()
        point, exact_loglik = at_point(quasi, estimates, job), at_point(exact, estimates, job, 16).loglik
        warnings = []
        if not (self.observable or abs(point.loglik - exact_loglik) < 5 + _TRUSTED_GAP * len(panel.dates)):
            filters = "--filter iekf" if self.filter != "iekf" else "--filter cdkf"
            method = "regression" if specification.name == "hybrid" else "pmmh"
            warnings.append(
                f"The quasi-likelihood ({point.loglik:.1f}) is far from the exact one ({exact_loglik:.1f}) at these "
                f"estimates, so do not trust them. Try {filters}, or --method {method}."
            )
        name = "kalman" if quasi.filter.name == "kalman" else self.filter
        kind = f"observable {name}" if self.observable else "exact" if exact.filter.name == "kalman" else name
        details = {"likelihood": kind, "filter": name, "exact_loglik": exact_loglik}
        return likelihood_fit(self.name, quasi, panel, best, errors, point, job, details, warnings)
