"""Quasi-maximum likelihood."""

import dataclasses
import functools
from typing import Any, ClassVar

import jax
import numpy as np

from jaxts.data.panel import Panel
from jaxts.errors import require_choice, require_count
from jaxts.estimators.asymptotics import Uncertainty, around_optimum, likelihood_warnings
from jaxts.estimators.method import Method
from jaxts.estimators.posterior import Posterior, check_filter, posterior_for
from jaxts.estimators.probe import Point, at_point, draw_ensemble
from jaxts.estimators.search import Surface, kept_optimum, refine, scout
from jaxts.filters import Filter, Twisted, named_filter
from jaxts.numerics.devices import as_key, spread_in_batches
from jaxts.numerics.optimize import Optimum, Points, climb, polish, term_slopes
from jaxts.results.fit import Fit, by_chain_and_draw, factor_frame
from jaxts.samplers.chains import Job
from jaxts.samplers.kernel import Position
from jaxts.samplers.monitor import generator
from jaxts.specifications.base import Specification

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
    roaming, plain = specification.for_sampling(panel), specification.bind(panel)
    exact, wide = posterior_for(roaming, panel, Twisted()), Surface(posterior_for(roaming, panel, quasi), job)
    found = wide.scores(scout(wide, exact, panel, starts)[0].point[None]).parameters[0]
    surface, point = Surface(posterior_for(plain, panel, quasi), job), plain.coordinates(found, margin=1e-4)
    return surface, exact, kept_optimum(job, "plain", lambda: climb(surface.barrier_terms, point, 30))


def maximise(surface: Surface, start: Optimum) -> Optimum:
    """From the search's best point to the maximum: CMA-ES, and then Newton steps on the exact gradient."""
    job, stage = surface.job, "Maximising"
    job.monitor.progress(stage, 0, 3)
    best = kept_optimum(job, "release", lambda: climb(surface.terms, start.point, 100))
    job.monitor.progress(stage, 1, 3)
    best = refine(job, "cma", lambda points: surface.terms(points).sum(axis=1), best, 150)
    job.monitor.progress(stage, 2, 3)
    gradients = functools.partial(spread_in_batches, value_and_gradient, (surface.posterior, None), layout=job.layout)
    best = kept_optimum(job, "polish", lambda: polish(gradients, best))
    job.monitor.progress(stage, 3, 3)
    return best


def usable_parameters(surface: Surface, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """Each point's parameters, and whether its likelihood exists."""
    scores = surface.scores(points)
    return scores.parameters, np.isfinite(scores.terms).all(axis=1)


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
        warnings=(*likelihood_warnings(optimum, errors), *warnings),
        details={"draws": "asymptotic", "at_bound": errors.at_bound} | details,
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class QML(Method):
    """Maximises a Gaussian filter's likelihood, with sandwich standard errors.

    For a linear model the filter is Kalman's, and this is exact maximum likelihood. The parameters'
    bounds hold, and the prior's restrictions on mean yields do not.
    """

    name: ClassVar[str] = "qml"
    models: ClassVar[tuple[str, ...]] = ("gaussian", "quadratic")
    filter: str = "cdkf"
    starts: int = 32

    def __post_init__(self) -> None:
        require_choice("filter for qml", self.filter, ("kalman", "ekf", "iekf", "cdkf"))
        require_count("The number of starts", self.starts)

    def check(self, panel: Panel, specification: Specification) -> None:
        check_filter(specification.bind(panel), panel, self.filter)

    def estimate(self, panel: Panel, specification: Specification, job: Job) -> Fit:
        surface, exact, start = best_start(panel, specification, named_filter(self.filter), self.starts, job)
        quasi, mapping, best = surface.posterior, surface.posterior.parameterization, maximise(surface, start)
        slopes, evaluate = term_slopes(surface.terms, best.point), functools.partial(usable_parameters, surface)
        errors = around_optimum(mapping.table, best, slopes, evaluate, generator(job.seed, "draws"))
        estimates = errors.table["estimate"].to_numpy()
        point, exact_loglik = at_point(quasi, estimates, job), at_point(exact, estimates, job).loglik
        warnings = []
        if not abs(point.loglik - exact_loglik) < 5 + _TRUSTED_GAP * len(panel.dates):
            warnings.append(
                f"The quasi-likelihood ({point.loglik:.1f}) is far from the exact one ({exact_loglik:.1f}) at these "
                "estimates, so do not trust them. Try --filter iekf, or --method pmmh."
            )
        kind = "exact" if quasi.filter.name == "kalman" else quasi.filter.name
        details = {"likelihood": kind, "filter": quasi.filter.name, "exact_loglik": exact_loglik}
        return likelihood_fit(self.name, quasi, panel, best, errors, point, job, details, warnings)
