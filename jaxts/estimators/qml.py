"""Quasi-maximum likelihood."""

import dataclasses
import functools
from typing import Any, ClassVar

import numpy as np

from jaxts.data.panel import Panel
from jaxts.errors import InputError, require_choice, require_count
from jaxts.estimators.asymptotics import around_optimum
from jaxts.estimators.extraction.inputs import portfolio_weights
from jaxts.estimators.maximum_likelihood import best_start, gradients_of, likelihood_fit, usable_parameters
from jaxts.estimators.method import Method
from jaxts.estimators.posterior import check_filter
from jaxts.estimators.probe import at_point
from jaxts.estimators.search import Surface, kept_optimum, refine, until_no_gain
from jaxts.filters import named_filter
from jaxts.filters.observability import Observable
from jaxts.numerics.optimize import Optimum, climb, polish, term_slopes
from jaxts.results.fit import Fit
from jaxts.samplers.chains import Job
from jaxts.samplers.monitor import generator
from jaxts.specifications.base import Specification

_TRUSTED_GAP = 0.1  # log points a date between the quasi-likelihood and the exact one


def maximise(surface: Surface, start: Optimum) -> Optimum:
    """From the search's best point to the maximum: CMA-ES, and then Newton steps on the exact gradient."""
    job = surface.job
    stage = "Maximising"
    kinked = surface.posterior.parameterization.kinked
    job.monitor.progress(stage, 0, 3)
    best = kept_optimum(job, "release", lambda: climb(surface.terms, start.point, 100))
    job.monitor.progress(stage, 1, 3)
    best = refine(job, "cma", lambda points: surface.terms(points).sum(axis=1), best, 20 if kinked else 150)
    job.monitor.progress(stage, 2, 3)
    gradients = gradients_of(surface.posterior, None, job.layout)
    best = kept_optimum(job, "polish", lambda: polish(gradients, best, blurred=kinked))
    job.monitor.progress(stage, 3, 3)
    return best


@dataclasses.dataclass(frozen=True, kw_only=True)
class QML(Method):
    """Maximises a Gaussian filter's likelihood, with sandwich standard errors.

    For a Gaussian model the filter is Kalman's, and this is exact maximum likelihood. A square-root model has
    the Kalman filter on its exact conditional moments. The parameters' bounds hold, and the prior's restrictions
    on mean yields do not. `observable` prices the first principal components, or the `portfolios` named as for
    `Extraction`, without error.
    """

    name: ClassVar[str] = "qml"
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
        quasi = surface.posterior
        mapping = surface.posterior.parameterization
        best = maximise(surface, start)
        if mapping.jagged(self.filter) and not best.converged:
            best = until_no_gain(job, "steps", lambda points: surface.terms(points).sum(axis=1), best)
        slopes = term_slopes(surface.terms, best.point)
        evaluate = functools.partial(usable_parameters, surface)
        errors = around_optimum(mapping.table, best, slopes, evaluate, generator(job.seed, "draws"))
        estimates = errors.table["estimate"].to_numpy()
        point = at_point(quasi, estimates, job)
        exact_loglik = at_point(exact, estimates, job, 16).loglik
        warnings = []
        if not (self.observable or abs(point.loglik - exact_loglik) < 5 + _TRUSTED_GAP * len(panel.dates)):
            other = "cdkf" if self.filter == "iekf" else "iekf"
            filters = "" if quasi.filter.name == "kalman" else f"--filter {other}, or "
            method = next(name for name in ("pmmh", *specification.methods) if name in specification.methods)
            warnings.append(
                f"The quasi-likelihood ({point.loglik:.1f}) is far from the exact one ({exact_loglik:.1f}) at these "
                f"estimates, so do not trust them. Try {filters}--method {method}."
            )
        name = "kalman" if quasi.filter.name == "kalman" else self.filter
        kind = f"observable {name}" if self.observable else "exact" if exact.filter.name == "kalman" else name
        details = {"likelihood": kind, "filter": name, "exact_loglik": exact_loglik}
        return likelihood_fit(self.name, specification, quasi, panel, best, errors, point, job, details, warnings)
