"""The first stage of every sampler: find the posterior's modes."""

import numpy as np

from jaxts.errors import InputError
from jaxts.estimators.likelihood.search import Surface, distinct, ranked, refine
from jaxts.estimators.likelihood.yields import YieldPosterior
from jaxts.numerics.optimize import Optimum, covariance_root

RIVAL_GAP = 8.0  # log points within which a lesser mode is still explored
MOST_MODES = 4  # that are explored: one for each chain on a CPU
HURRIED = (
    "The search for the posterior's modes was cut short by --max-minutes, so the chains may have missed the "
    "highest. Allow more time, or use fewer --starts."
)


def _beside(optimum: Optimum, best: Optimum, surface: Surface) -> Optimum:
    """Of a model's mirror images, the nearest to the best mode. Several would stretch the chains' covariance."""
    steps = 1e-3 * covariance_root(optimum.curvature).T
    points = np.vstack([optimum.point, optimum.point + steps])
    images = surface.posterior.images(points, surface.verdicts(points).parameters)
    gaps = images[:, 0] - best.point
    if not (nearest := int(np.nanargmin(np.sum(gaps @ best.curvature * gaps, axis=1)))):
        return optimum
    back = np.linalg.solve(images[nearest, 1:] - images[nearest, 0], steps)
    return optimum._replace(point=images[nearest, 0], curvature=back @ optimum.curvature @ back.T)


def posterior_modes(surface: Surface, exact: YieldPosterior, optima: list[Optimum]) -> list[Optimum]:
    """The distinct modes inside the prior, best first. QML finds them and the exact likelihood ranks them."""
    job = surface.job
    inside: list[Optimum] = []
    for rank, optimum in enumerate(optima[: 2 * MOST_MODES]):
        if surface.verdicts(optimum.point[None]).violation[0] > 0:
            if inside and optimum.value < inside[0].value - RIVAL_GAP:
                continue
            optimum = refine(job, f"enter-{rank}", surface.penalised_posterior, optimum, 400)
        if surface.verdicts(optimum.point[None]).violation[0] < 5e-4:
            order = ranked(surface, exact, [*inside, optimum])
            inside = distinct([_beside(mode, order[0], surface) for mode in order])
    if not inside or not np.isfinite(inside[0].value):
        restriction, options = exact.prior.restriction, ["--bound", "--prior", "--fix"]
        options += ["--mean-yields"] if getattr(restriction, "ends", None) is not None else []
        rising = " If mean yields fall with maturity, use --no-rising." if getattr(restriction, "rising", False) else ""
        raise InputError(
            f"No model that fits this data was found inside the prior. Check what {', '.join(options)} allow.{rising}"
        )
    return inside
