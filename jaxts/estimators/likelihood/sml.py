"""Maximum simulated likelihood."""

import dataclasses
from typing import Any, ClassVar

import jax
import numpy as np

from jaxts.data.panel import Panel
from jaxts.errors import require_count
from jaxts.estimators.likelihood.given_prices import FilteredMaximum
from jaxts.estimators.likelihood.maximum import (
    best_start,
    gradients_of,
    likelihood_fit,
    uncertainty_of,
)
from jaxts.estimators.likelihood.posterior import Posterior
from jaxts.estimators.likelihood.probe import at_point
from jaxts.estimators.likelihood.search import kept_maximum
from jaxts.estimators.likelihood.yields import YieldPosterior
from jaxts.filters import CentralDifferenceKalman, Importance, StateSpace
from jaxts.filters.comparison import measure
from jaxts.limits import MOST_FIT_PARTICLES, MOST_STARTS
from jaxts.models.base import Model
from jaxts.models.measurement import Measurement
from jaxts.models.square_root_space import SquareRootSpace
from jaxts.numerics.devices import key_rows
from jaxts.numerics.maximise import NOISY, SMOOTH, STRICT
from jaxts.numerics.optimize import Optimum
from jaxts.numerics.padding import padded
from jaxts.numerics.programs import on_host
from jaxts.results.fit import Fit
from jaxts.samplers.chains import Job
from jaxts.samplers.monitor import generator
from jaxts.specifications.base import Specification
from jaxts.specifications.coordinates.base import Purpose

REPEATS = 20  # runs that measure the simulated likelihood's noise
_POOR_SD = 0.3  # log points: near a likelihood-ratio test's own scale, so that the noise moves the maximum
_POOR_GAP = 2.0  # log points from the particle filter's likelihood
_ROUGH_PATHS = 32
_FEW_PATHS = 10  # effective ones, under which the correction for bias is itself noise


def _space(measurement: Measurement, model: Model) -> StateSpace:
    return measurement.space(model)


def _carried(optimum: Optimum, source: Posterior, target: Posterior, job: Job) -> Optimum:
    """The same point and curvature in another posterior's coordinates."""
    steps = 1e-5 * np.eye(len(optimum.point))
    parameters = source.verdicts(np.vstack([optimum.point, optimum.point + steps]), job.layout).parameters
    points = np.array([target.position(each) for each in parameters])
    back = np.linalg.pinv(points[1:] - points[0]) @ steps
    return optimum._replace(point=points[0], curvature=back @ optimum.curvature @ back.T)


def _along_the_ridge(plain: Posterior, straight: Posterior, start: Optimum, job: Job) -> Optimum:
    """The maximum for square-root factors, found in the `straight` posterior's coordinates and given in the `plain`.

    Where factors rest at zero it can lie hundreds of log points above the quasi-likelihood's, far along a ridge. Their
    proposal is dear but very steady, so a few paths do most of the climb. Its pieces leave the gradient a little noisy.
    """
    found = _carried(start, plain, straight, job)
    for stage, posterior in enumerate((straight.with_filter(Importance(_ROUGH_PATHS)), straight)):
        job.monitor.progress("Maximising", stage, 2)
        gradients = gradients_of(posterior, key_rows(generator(job.seed, "noise"), 1)[0], job.layout)
        found = kept_maximum(job, f"maximum-{stage}", gradients, found, NOISY)
    job.monitor.progress("Maximising", 2, 2)
    return _carried(found, straight, plain, job)


def _log_likelihood(simulated: Posterior, best: Optimum, job: Job) -> float:
    """A maximum's value, without any prior."""
    log_prior = simulated.verdicts(best.point[None], job.layout).log_prior[0] if simulated.prior.chosen else 0
    return best.value - float(log_prior)


@dataclasses.dataclass(frozen=True, kw_only=True)
class SML(FilteredMaximum):
    """Maximises the `importance` filter's likelihood at fixed noise, with `particles` antithetic paths
    and the correction for the logarithm's bias.

    It starts from the quasi-likelihood's best point. Standard errors come from the Hessian. With `priors` the
    estimate is the posterior mode.

    Args:
        particles: The simulated paths of the factors.
        starts: The starting points of the search for the best fit.

    Example:
        >>> method = jaxts.SML(particles=1000)
    """

    name: ClassVar[str] = "sml"
    particles: int = 500
    starts: int = 32

    def __post_init__(self) -> None:
        require_count("The number of particles", self.particles, least=2, most=MOST_FIT_PARTICLES)
        require_count("The number of starts", self.starts, most=MOST_STARTS)

    @property
    def filter(self) -> Importance:
        """The filter whose likelihood is maximised. A fourth pass leaves its proposal all but at rest."""
        return Importance(self.particles, passes=4, corrected=True)

    def maximise(self, simulated: Posterior, start: Optimum, job: Job) -> tuple[Optimum, float]:
        """The maximum, and the simulated log-likelihood there."""
        gradients = gradients_of(simulated, key_rows(generator(job.seed, "noise"), 1)[0], job.layout)
        job.monitor.progress("Maximising", 0, 1)
        # A simulated likelihood can stall a search where the true one would not, so a slope must not be left.
        best = kept_maximum(job, "maximum", gradients, start, STRICT if simulated.filter.stochastic else SMOOTH)
        job.monitor.progress("Maximising", 1, 1)
        return best, _log_likelihood(simulated, best, job)

    def quality(self, noise: Any, simulated: float, exact: float) -> tuple[dict[str, Any], list[str]]:
        """The details and warnings, from the filter's measured noise and from two log-likelihoods at the maximum."""
        details = {"particles": self.particles, "simulated_loglik": simulated}
        details |= {"loglik_sd": noise.sd, "weights_ess": noise.least_ess}
        few = noise.least_ess < min(_FEW_PATHS, self.particles / 4)
        if not (noise.sd > _POOR_SD or few) and np.abs(simulated - exact) < _POOR_GAP:
            return details, []
        return details, [
            f"The simulated likelihood is poor: its standard deviation is {noise.sd:.2f}, its weights' effective "
            f"sample size is {noise.least_ess:.0f}, and it is "
            f"{simulated - exact:+.2f} from the particle filter's. Use more --particles, or --method pmmh."
        ]

    def maximum(self, panel: Panel, specification: Specification, job: Job) -> Fit:
        surface, wide, exact, start = best_start(panel, specification, CentralDifferenceKalman(), self.starts, job)
        simulated = surface.posterior.by(self.filter)
        if simulated.look(lambda space: isinstance(space, SquareRootSpace)):
            # The samplers' coordinates treat a user's bounds as walls, on which a maximum cannot settle.
            purpose: Purpose = "maximum" if specification.bounds or specification.priors else "chains"
            best = _along_the_ridge(
                simulated, YieldPosterior.of(specification, panel, self.filter, purpose), start, job
            )
            loglik = _log_likelihood(simulated, best, job)
        else:
            best, loglik = self.maximise(simulated, start, job)
        errors = uncertainty_of(best, None, surface, wide)
        point = at_point(exact, errors.table["estimate"].to_numpy(), job)
        space = jax.device_put(on_host(_space, exact.unobserved().measurement, point.model))
        noise = measure(simulated.filter, space, padded(exact.observations, np.nan), REPEATS, job.seed)
        details, warnings = self.quality(noise, loglik, point.loglik)
        details = {"filter": simulated.filter.name} | details
        return likelihood_fit(
            self.name, specification, exact, panel, best, errors, point, job, "exact", details, warnings
        )
