"""What `qml` and `sml` share: their start, and the way from a maximum to a `Fit`."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxts.data.panel import Panel
from jaxts.estimators.likelihood.asymptotic import Screened
from jaxts.estimators.likelihood.posterior import Posterior
from jaxts.estimators.likelihood.probe import Point, draw_ensemble
from jaxts.estimators.likelihood.record import with_prior
from jaxts.estimators.likelihood.search import Surface, explore, kept_optimum
from jaxts.estimators.likelihood.yields import YieldPosterior
from jaxts.estimators.uncertainty import Uncertainty, around_optimum, likelihood_warnings
from jaxts.filters import Filter
from jaxts.numerics.devices import Layout, as_key, spread
from jaxts.numerics.optimize import Optimum, Points, climb, covariance_root, term_slopes
from jaxts.results.fit import Fit, factor_frame, one_chain
from jaxts.samplers.chains import Job
from jaxts.samplers.kernel import Position
from jaxts.samplers.monitor import generator
from jaxts.specifications.base import Specification

_MOST_WIDENING = 20  # of a standard error by the sandwich, past which it is the Hessian that is wrong
POSTERIOR_MODE = (
    "Because a prior was given, the estimate is the posterior mode, and not the maximum of the likelihood. Its "
    "standard errors include the prior's curvature."
)


def value_and_gradient(shared: tuple[Posterior, Any], position: Position) -> Any:
    """What a maximum is of, and its gradient: the log-likelihood, plus the log prior if the user chose one.

    The noise is that of one of `key_rows`, or None for a filter without any.
    """
    posterior, key_row = shared
    key = None if key_row is None else as_key(key_row)

    def objective(point: Position) -> Any:
        value = posterior.log_likelihood(posterior.parameters(point), key)
        verdict = posterior.examine(point).verdict
        return jnp.where(verdict.excess > 0, jnp.nan, value + (verdict.log_prior if posterior.prior.chosen else 0))

    return jax.value_and_grad(objective)(position)


def best_start(
    panel: Panel, specification: Specification, quasi: Filter, starts: int, job: Job
) -> tuple[Surface, Surface, YieldPosterior, Optimum]:
    """The quasi-likelihood's surface, the search's, the exact likelihood, and the search's best point.

    The search uses the samplers' coordinates, where no fold of the parameter space can trap it. A
    maximum needs the plain ones, in which it can settle on any bound.
    """
    wide, exact, optima = explore(panel, specification, quasi, starts, job)
    found = wide.verdicts(optima[0].point[None]).parameters[0]
    surface = Surface(YieldPosterior.of(specification, panel, quasi).by(quasi), job)
    point = surface.posterior.position(found, margin=1e-4)
    return surface, wide, exact, kept_optimum(job, "plain", lambda: climb(surface.barrier_terms, point, 30))


def gradients_of(posterior: Posterior, key_row: Any, layout: Layout) -> Callable[[Points], Any]:
    """`value_and_gradient` at any number of points."""
    size = layout.block_size(1, 64 if key_row is None else 8)
    return functools.partial(spread, value_and_gradient, (posterior.padded(), key_row), layout=layout, size=size)


def usable_parameters(surface: Surface, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """Each point's parameters, and whether its model has prices and a stationary law."""
    rough = dataclasses.replace(surface.posterior, builder=surface.posterior.builder.rough())
    verdicts = rough.verdicts(points, surface.job.layout)
    return verdicts.parameters, verdicts.usable


def uncertainty_of(best: Optimum, slopes: np.ndarray | None, surface: Surface, wide: Surface) -> Uncertainty:
    """Standard errors and draws around a maximum of the surface's posterior, or of the same by another filter."""
    widening = 1.0 if slopes is None else np.linalg.norm(slopes.T @ covariance_root(best.curvature), 2)
    if best.at_edge or widening > _MOST_WIDENING:
        # At an edge or a kink, a Hessian from differences of the gradient would give errors of any size.
        scores = term_slopes(surface.terms, best.point)
        best = best._replace(curvature=scores @ scores.T)
    evaluate = functools.partial(usable_parameters, surface)
    drawer = Screened(lambda points: evaluate(points)[0], wide)
    return around_optimum(surface.posterior.table, best, slopes, evaluate, generator(surface.job.seed, "draws"), drawer)


def likelihood_fit(
    method: str,
    specification: Specification,
    smoother: YieldPosterior,
    panel: Panel,
    optimum: Optimum,
    errors: Uncertainty,
    point: Point,
    job: Job,
    likelihood: str,
    details: dict[str, Any],
    warnings: list[str],
) -> Fit:
    """The `Fit` of a maximum, with factors for its asymptotic draws by the smoother's filter."""
    doubts = likelihood_warnings(optimum, errors, specification.methods)
    if likelihood != "exact":
        doubts += smoother.builder.quasi_doubts(point.model)
    if smoother.prior.chosen:
        doubts.append(POSTERIOR_MODE)
        details = details | {"point_estimate": "posterior mode"}
    fit = Fit(
        model=point.model,
        panel=panel,
        method=method,
        parameters=errors.table,
        draws=one_chain(errors.table.index, errors.draws),
        factors=factor_frame(panel, point.factors, point.model.unpriced),
        ensemble=draw_ensemble(smoother, errors.draws, job)[0],
        loglik=point.loglik,
        converged=optimum.converged,
        warnings=(*doubts, *smoother.builder.doubts(point.model), *warnings),
        details={"at_bound": errors.at_bound, "draws_kept": errors.kept_share} | details,
        likelihood=likelihood,
        draws_from="asymptotic",
        draws_kept=float(errors.kept_share),
    )
    return with_prior(fit, smoother.prior)
