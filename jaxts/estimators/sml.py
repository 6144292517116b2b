"""Maximum simulated likelihood."""

import dataclasses
import functools
from typing import ClassVar

import jax
import numpy as np

from jaxts.data.panel import Panel
from jaxts.errors import require_count
from jaxts.estimators.asymptotics import around_optimum
from jaxts.estimators.maximum_likelihood import best_start, gradients_of, likelihood_fit, usable_parameters
from jaxts.estimators.method import Method
from jaxts.estimators.posterior import posterior_for
from jaxts.estimators.probe import at_point
from jaxts.estimators.search import kept_optimum
from jaxts.filters import CentralDifferenceKalman, Importance, StateSpace
from jaxts.filters.comparison import measure
from jaxts.models.base import Model
from jaxts.numerics.devices import key_rows
from jaxts.numerics.optimize import lbfgs, polish
from jaxts.numerics.padding import padded
from jaxts.numerics.programs import Fixed, on_host
from jaxts.results.fit import Fit
from jaxts.samplers.chains import Job
from jaxts.samplers.monitor import generator
from jaxts.specifications.base import Specification

_POOR_SD = 0.3
_FEW_PATHS = 10


def _space(maturities: tuple[float, ...], model: Model) -> StateSpace:
    return model.state_space(maturities)


@dataclasses.dataclass(frozen=True, kw_only=True)
class SML(Method):
    """Maximises the `importance` filter's likelihood at fixed noise, with `particles` antithetic paths
    and the correction for the logarithm's bias.

    It starts from the quasi-likelihood's best point. Standard errors come from the Hessian.
    """

    name: ClassVar[str] = "sml"
    particles: int = 500
    starts: int = 32

    def __post_init__(self) -> None:
        require_count("The number of particles", self.particles, least=2)
        require_count("The number of starts", self.starts)

    def estimate(self, panel: Panel, specification: Specification, job: Job) -> Fit:
        surface, exact, start = best_start(panel, specification, CentralDifferenceKalman(), self.starts, job)
        mapping = surface.posterior.parameterization
        simulated = posterior_for(mapping, panel, Importance(self.particles, passes=4, corrected=True))
        gradients = gradients_of(simulated, key_rows(generator(job.seed, "noise"), 1)[0], job.layout)
        job.monitor.progress("Maximising", 0, 2)
        near = kept_optimum(job, "lbfgs", lambda: lbfgs(gradients, start))
        job.monitor.progress("Maximising", 1, 2)
        best = kept_optimum(job, "polish", lambda: polish(gradients, near, 30))
        job.monitor.progress("Maximising", 2, 2)
        evaluate = functools.partial(usable_parameters, surface)
        errors = around_optimum(mapping.table, best, None, evaluate, generator(job.seed, "draws"))
        point = at_point(exact, errors.table["estimate"].to_numpy(), job)
        space = jax.device_put(on_host(Fixed(_space, (panel.maturities,)), point.model))
        noise = measure(simulated.filter, space, padded(panel.yields, np.nan), 20, job.seed)
        details = {"likelihood": "exact", "filter": simulated.filter.name, "particles": self.particles}
        details |= {"simulated_loglik": best.value, "loglik_sd": noise.sd, "weights_ess": noise.least_ess}
        warnings = []
        if (
            noise.sd > _POOR_SD
            or noise.least_ess < min(_FEW_PATHS, self.particles / 4)
            or not np.abs(best.value - point.loglik) < 2
        ):
            warnings.append(
                f"The simulated likelihood is poor: its standard deviation is {noise.sd:.2f}, its weights' effective "
                f"sample size is {noise.least_ess:.0f}, and it is "
                f"{best.value - point.loglik:+.2f} from the particle filter's. Use more --particles, or --method pmmh."
            )
        return likelihood_fit(self.name, specification, exact, panel, best, errors, point, job, details, warnings)
