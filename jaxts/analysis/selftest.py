"""Checks of a GPU's answers against the CPU's, on the bundled sample."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxts.data import sample_panel
from jaxts.data.panel import Panel
from jaxts.estimators.fit import fit
from jaxts.estimators.likelihood.engine import Engine
from jaxts.estimators.likelihood.search import explore
from jaxts.estimators.likelihood.yields import YieldPosterior
from jaxts.filters import CentralDifferenceKalman, Twisted
from jaxts.numerics.devices import Layout, key_rows
from jaxts.numerics.optimize import covariance_root
from jaxts.results.checkpoint import Progress
from jaxts.results.fit import Fit
from jaxts.samplers.chains import Job
from jaxts.samplers.convergence import standard_error
from jaxts.samplers.monitor import Monitor
from jaxts.specifications import Quadratic, Shadow, Specification

SPECIFICATIONS = (Quadratic(2), Shadow(2, pricing="wu-xia"))
_POINTS, _REPEATS = 16, 64
_ROUNDING = 1e-6  # log points
_ERRORS = 5.0  # Monte Carlo errors, which allows for the many comparisons


class Check(NamedTuple):
    """How far apart the two devices' answers are, how far they may be, and the seconds that each took."""

    name: str
    gap: float
    limit: float
    cpu_seconds: float | None = None
    device_seconds: float | None = None

    @property
    def passed(self) -> bool:
        """A gap that is not a number fails."""
        return bool(self.gap <= self.limit)


def _timed(
    posterior: YieldPosterior, layout: Layout, parameters: np.ndarray, keys: np.ndarray
) -> tuple[Any, Any, float]:
    """Two runs' log-likelihoods, and the seconds of the second, which has nothing to compile."""
    engine = Engine(posterior, layout)
    first, started = engine.probes(parameters, keys).loglik, time.perf_counter()
    return first, engine.probes(parameters, keys).loglik, time.perf_counter() - started


def likelihood_checks(panel: Panel, specification: Specification, layout: Layout) -> Iterator[Check]:
    """A Gaussian filter and the twisted one, at points around a mode."""
    host, rng = Layout.host(), np.random.default_rng(1)
    surface, exact, (best, *_) = explore(panel, specification, CentralDifferenceKalman(), 4, Job(1, host, Monitor()))
    steps = rng.standard_normal((8 * _POINTS, len(best.point))) @ covariance_root(best.curvature).T
    nearby = best.point + 0.3 * steps
    points = surface.verdicts(nearby).parameters[np.argsort(-surface.terms(nearby).sum(axis=1))[:_POINTS]]
    parameters, keys = np.repeat(points, _REPEATS, axis=0), key_rows(rng, _POINTS * _REPEATS)
    for chosen in (CentralDifferenceKalman(), Twisted(64)):
        posterior = exact.by(chosen)
        ours, _, cpu_seconds = _timed(posterior, host, parameters, keys)
        theirs, again, seconds = _timed(posterior, layout, parameters, keys)
        name, gaps = f"{specification.name}, {len(keys)} {chosen.name} likelihoods", theirs - ours
        if not chosen.stochastic:
            yield Check(f"{name}, in log points", np.abs(gaps).max(), _ROUNDING, cpu_seconds, seconds)
            continue
        # Rounding can change a resampling, after which the two runs are independent.
        errors = np.sqrt(2 * ours.reshape(_POINTS, -1).var(axis=1, ddof=1) / _REPEATS) + 1e-3
        gap = np.abs(gaps.reshape(_POINTS, -1).mean(axis=1) / errors).max()
        yield Check(f"{name}, in errors", gap, _ERRORS, cpu_seconds, seconds)
        yield Check(f"{specification.name}, the same run twice", np.abs(again - theirs).max(), 0)


def posterior_gap(one: Fit, other: Fit) -> float:
    """The largest difference between two fits' means, in Monte Carlo errors. Signs that no data fixes are dropped."""
    pairs = [(np.abs(one.draws[name].to_numpy()), np.abs(other.draws[name].to_numpy())) for name in one.draws]
    return max(abs(a.mean() - b.mean()) / np.hypot(standard_error(a), standard_error(b)) for a, b in pairs)


def fit_checks(panel: Panel, device: str, progress: Progress | None = None) -> Iterator[Check]:
    """The default fit, in each device's own layout. The seconds include compiling."""
    ours = fit(panel, device="cpu", vectorize=False, progress=progress)
    theirs = fit(panel, device=device, vectorize=True, progress=progress)
    yield Check("default fits that did not converge", 2 - ours.converged - theirs.converged, 0)
    yield Check("their posterior means, in errors", posterior_gap(ours, theirs), _ERRORS, ours.seconds, theirs.seconds)


def checks(device: str, whole_fits: bool = True, progress: Progress | None = None) -> Iterator[Check]:
    """Every check in turn. With the device `cpu`, the GPU's layout and schedule run on the CPU."""
    layout, panel = Layout.find(device, vectorize=True), sample_panel()
    for specification in SPECIFICATIONS:
        yield from likelihood_checks(panel, specification, layout)
    if whole_fits:
        yield from fit_checks(panel, device, progress)
