"""Quasi-maximum likelihood."""

import dataclasses
import functools
from typing import Any, ClassVar

import numpy as np

from jaxts.data.panel import Panel
from jaxts.errors import InputError, require_choice, require_count
from jaxts.estimators.cross_section.extraction.inputs import portfolio_weights
from jaxts.estimators.likelihood.maximum import best_start, gradients_of, likelihood_fit, step_name, usable_parameters
from jaxts.estimators.likelihood.probe import at_point
from jaxts.estimators.likelihood.search import Surface, kept_optimum, refine, until_no_gain
from jaxts.estimators.likelihood.yields import YieldPosterior
from jaxts.estimators.method import FILTERING, Method
from jaxts.estimators.uncertainty import around_optimum
from jaxts.filters import Kalman, named_filter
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
    has_kinks = surface.posterior.builder.has_kinks
    release, cma, last = (step_name(surface.posterior, name) for name in ("release", "cma", "polish"))
    job.monitor.progress(stage, 0, 3)
    best = kept_optimum(job, release, lambda: climb(surface.terms, start.point, 100))
    job.monitor.progress(stage, 1, 3)
    best = refine(job, cma, lambda points: surface.terms(points).sum(axis=1), best, 20 if has_kinks else 150)
    job.monitor.progress(stage, 2, 3)
    gradients = gradients_of(surface.posterior, None, job.layout)
    best = kept_optimum(job, last, lambda: polish(gradients, best, blurred=has_kinks))
    job.monitor.progress(stage, 3, 3)
    return best


@dataclasses.dataclass(frozen=True, kw_only=True)
class QML(Method):
    """Maximises a Gaussian filter's likelihood, with sandwich standard errors.

    For a Gaussian model the filter is Kalman's, and this is exact maximum likelihood. A square-root model has
    the Kalman filter on its exact conditional moments. The parameters' bounds hold, and the prior's restrictions
    on mean yields do not. `observable` prices the first principal components, or the `portfolios` named as for
    `Extraction`, without error. With `priors` the estimate is the posterior mode.
    """

    name: ClassVar[str] = "qml"
    supports: ClassVar[frozenset[str]] = FILTERING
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
        YieldPosterior.of(specification, panel, named_filter(self.filter)).check_filter()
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
        best = maximise(surface, start)
        if quasi.builder.has_steps(named_filter(self.filter)) and not best.converged:
            best = until_no_gain(job, "steps", lambda points: surface.terms(points).sum(axis=1), best)
        slopes = term_slopes(surface.terms, best.point)
        evaluate = functools.partial(usable_parameters, surface)
        errors = around_optimum(quasi.table, best, slopes, evaluate, generator(job.seed, "draws"))
        estimates = errors.table["estimate"].to_numpy()
        point = at_point(quasi, estimates, job)
        exact_loglik = at_point(exact, estimates, job, 16).loglik
        warnings = []
        if not (self.observable or abs(point.loglik - exact_loglik) < 5 + _TRUSTED_GAP * len(panel.dates)):
            other = "cdkf" if self.filter == "iekf" else "iekf"
            filters = "" if isinstance(quasi.filter, Kalman) else f"--filter {other}, or "
            method = next(name for name in ("pmmh", *specification.methods) if name in specification.methods)
            warnings.append(
                f"The quasi-likelihood ({point.loglik:.1f}) is far from the exact one ({exact_loglik:.1f}) at these "
                f"estimates, so do not trust them. Try {filters}--method {method}."
            )
        name = self.filter if self.observable else quasi.filter.name
        kind = "exact" if quasi.look(quasi.filter.is_exact) else f"observable {name}" if self.observable else name
        details = {"likelihood": kind, "filter": name, "exact_loglik": exact_loglik}
        return likelihood_fit(self.name, specification, quasi, panel, best, errors, point, job, details, warnings)
