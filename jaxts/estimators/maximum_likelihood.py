"""What `qml` and `sml` share: their start, and the way from a maximum to a `Fit`."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxts.data.panel import Panel
from jaxts.estimators.asymptotics import Uncertainty, likelihood_warnings
from jaxts.estimators.engine import Engine
from jaxts.estimators.posterior import Posterior, posterior_for
from jaxts.estimators.probe import Point, draw_ensemble
from jaxts.estimators.search import Surface, explore, kept_optimum
from jaxts.filters import Filter
from jaxts.numerics.devices import Layout, as_key, spread
from jaxts.numerics.optimize import Optimum, Points, climb
from jaxts.results.fit import Fit, factor_frame, one_chain
from jaxts.samplers.chains import Job
from jaxts.samplers.kernel import Position
from jaxts.specifications.base import Specification


def value_and_gradient(shared: tuple[Posterior, Any], position: Position) -> Any:
    """The log-likelihood and its gradient, at the noise of one of `key_rows`, or None for a filter without any."""
    posterior, key_row = shared
    mapping = posterior.parameterization
    key = None if key_row is None else as_key(key_row)
    return jax.value_and_grad(lambda x: posterior.log_likelihood(mapping.parameters(x)[0], key))(position)


def best_start(
    panel: Panel, specification: Specification, quasi: Filter, starts: int, job: Job
) -> tuple[Surface, Posterior, Optimum]:
    """The quasi-likelihood's surface, the exact likelihood, and the global search's best point.

    The search uses the samplers' coordinates, where no fold of the parameter space can trap it. A
    maximum needs the plain ones, in which it can settle on any bound.
    """
    plain = specification.bind(panel)
    wide, exact, optima = explore(panel, specification, quasi, starts, job)
    found = wide.scores(optima[0].point[None]).parameters[0]
    surface = Surface(posterior_for(plain, panel, quasi), job)
    point = plain.coordinates(found, margin=1e-4)
    return surface, exact, kept_optimum(job, "plain", lambda: climb(surface.barrier_terms, point, 30))


def gradients_of(posterior: Posterior, key_row: Any, layout: Layout) -> Callable[[Points], Any]:
    """`value_and_gradient` at any number of points."""
    size = layout.block_size(1, 64 if key_row is None else 8)
    return functools.partial(spread, value_and_gradient, (posterior.padded(), key_row), layout=layout, size=size)


def usable_parameters(surface: Surface, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """Each point's parameters, and whether its model has prices and a stationary law."""
    rough = dataclasses.replace(surface.posterior, parameterization=surface.posterior.parameterization.rough())
    prior = Engine(rough, surface.job.layout).priors(points)
    return prior.parameters, prior.usable


def likelihood_fit(
    method: str,
    specification: Specification,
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
    doubts = likelihood_warnings(optimum, errors, specification.methods)
    return Fit(
        model=point.model,
        panel=panel,
        method=method,
        parameters=errors.table,
        draws=one_chain(errors.table.index, errors.draws),
        factors=factor_frame(panel, point.factors),
        ensemble=draw_ensemble(smoother, errors.draws, job)[0],
        loglik=point.loglik,
        converged=optimum.converged,
        warnings=(*doubts, *smoother.parameterization.doubts(point.model), *warnings),
        details={"draws": "asymptotic", "at_bound": errors.at_bound} | details,
    )
