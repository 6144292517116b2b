"""Quasi-maximum likelihood."""

import dataclasses
from typing import Any, ClassVar

import numpy as np

from jaxts.data.panel import Panel
from jaxts.errors import InputError, require_choice, require_count
from jaxts.estimators.cross_section.extraction.inputs import portfolio_weights
from jaxts.estimators.likelihood.asymptotic import bias_adjusted, require_adjustable
from jaxts.estimators.likelihood.filtered import with_filtered_factors
from jaxts.estimators.likelihood.given_prices import FilteredMaximum
from jaxts.estimators.likelihood.maximum import (
    best_start,
    gradients_of,
    likelihood_fit,
    uncertainty_of,
)
from jaxts.estimators.likelihood.probe import at_point
from jaxts.estimators.likelihood.search import Surface, kept_maximum, kept_optimum, until_no_gain
from jaxts.estimators.likelihood.yields import YieldPosterior
from jaxts.estimators.method import Method
from jaxts.filters import Kalman, named_filter
from jaxts.filters.observability import Observable
from jaxts.limits import MOST_STARTS
from jaxts.numerics.maximise import SMOOTH
from jaxts.numerics.optimize import Optimum, climb, term_slopes
from jaxts.recipe import left_open
from jaxts.results.fit import Fit
from jaxts.samplers.chains import Job
from jaxts.samplers.monitor import generator
from jaxts.specifications import Shadow
from jaxts.specifications.base import Specification
from jaxts.specifications.dynamics import ADJUSTMENTS, FlatDynamics

_TRUSTED_GAP = 0.1  # log points a date between the quasi-likelihood and the exact one


def _maximum(surface: Surface, start: Optimum) -> Optimum:
    """From the search's best point, which a barrier kept off the bounds, to the maximum."""
    job, stage = surface.job, "Maximising"
    job.monitor.progress(stage, 0, 2)
    best = kept_optimum(job, "no-barrier", lambda: climb(surface.terms, start.point, 100))
    job.monitor.progress(stage, 1, 2)
    gradients = gradients_of(surface.posterior, None, job.layout)
    if surface.posterior.builder.has_kinks:
        best = until_no_gain(job, "cma", lambda points: surface.terms(points).sum(axis=1), best, gradients)
    else:
        best = kept_maximum(job, "maximum", gradients, best, SMOOTH)
    job.monitor.progress(stage, 2, 2)
    return best


@dataclasses.dataclass(frozen=True, kw_only=True)
class QML(FilteredMaximum):
    """Maximises a Gaussian filter's likelihood, with sandwich standard errors.

    For a Gaussian model the filter is Kalman's, and this is exact maximum likelihood. A square-root model has
    the Kalman filter on its exact conditional moments. The parameters' bounds hold, and the prior's restrictions
    on mean yields do not. `observable` prices the first principal components, or the `portfolios` named as for
    `Extraction`, without error. With `priors` the estimate is the posterior mode. `adjustment` takes the small-sample
    bias out of the physical dynamics, as for `Regression`. The log-likelihood that is reported is still the maximum.
    Without `smooth`, each date's factors are filtered: they have seen the data up to that date alone.

    Args:
        filter: `kalman`, `ekf`, `iekf` or `cdkf`. The default is `iekf` for the shadow-rate model, because the others
            can overshoot by percentage points at lift-off, and otherwise `cdkf`.
        starts: The starting points of the search for the best fit.
        observable: Whether some portfolios are priced without error.
        portfolios: Those portfolios.
        adjustment: How to remove the small-sample bias of the physical dynamics: `none`, `data-driven` or `kilian`.
        smooth: Whether the factors have seen the whole sample.
        bands: Whether to give bands. The presets do not, because those of their `flat` dynamics are too narrow.

    Example:
        >>> method = jaxts.QML(filter="iekf", starts=8)
    """

    name: ClassVar[str] = "qml"
    filter: str = left_open()
    starts: int = 32
    observable: bool = False
    portfolios: Any = None
    adjustment: str = "none"
    smooth: bool = True
    bands: bool = True

    def __post_init__(self) -> None:
        require_choice(
            "filter for qml", "cdkf" if self.filter is None else self.filter, ("kalman", "ekf", "iekf", "cdkf")
        )
        require_count("The number of starts", self.starts, most=MOST_STARTS)
        require_choice("adjustment", self.adjustment, ADJUSTMENTS)
        if self.portfolios is not None and not self.observable:
            raise InputError("qml has a use for --portfolios only with --observable.")

    def settled(self, specification: Specification, panel: Panel) -> tuple[Specification, Method]:
        usual = "iekf" if isinstance(specification, Shadow) else "cdkf"
        return super().settled(specification, panel)[0], dataclasses.replace(self, filter=self.filter or usual)

    def check(self, panel: Panel, specification: Specification) -> None:
        YieldPosterior.of(specification, panel, named_filter(self.filter)).check_filter()
        if self.adjustment != "none":
            require_adjustable(specification, panel)
        self._filter(panel, specification)

    def _filter(self, panel: Panel, specification: Specification) -> Any:
        if not self.observable:
            return named_filter(self.filter)
        if panel.others.options or specification.forwards:
            raise InputError("--observable is for yields alone, and not for forward rates or other data. Drop it.")
        if np.isnan(panel.yields).any() or len(panel.maturities) <= specification.factors:
            other = ", or use --method extraction" if "extraction" in specification.methods else ""
            raise InputError(f"--observable needs more maturities than factors, and no gaps. Drop it{other}.")
        inner: Any = named_filter("ekf" if self.filter == "kalman" else self.filter)
        return Observable(inner, portfolio_weights(panel, specification.factors, self.portfolios))

    def maximum(self, panel: Panel, specification: Specification, job: Job) -> Fit:
        surface, wide, exact, start = best_start(
            panel, specification, self._filter(panel, specification), self.starts, job
        )
        quasi = surface.posterior
        best = _maximum(surface, start)
        errors = uncertainty_of(best, term_slopes(surface.terms, best.point), surface, wide)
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
        details = {"filter": name, "exact_loglik": exact_loglik}
        if not (prior := FlatDynamics(self.adjustment)).is_least_squares:
            errors = bias_adjusted(errors, point, wide, prior, generator(job.seed, "bias"))
            point = at_point(quasi, errors.table["estimate"].to_numpy(), job)._replace(loglik=point.loglik)
            details["adjustment"] = self.adjustment
        return likelihood_fit(self.name, specification, quasi, panel, best, errors, point, job, kind, details, warnings)

    def estimate(self, panel: Panel, specification: Specification, job: Job) -> Fit:
        fit = super().estimate(panel, specification, job)
        if not self.smooth:
            chosen = self._filter(panel, specification)
            fit = with_filtered_factors(fit, YieldPosterior.of(specification, panel, chosen).by(chosen))
        return fit
