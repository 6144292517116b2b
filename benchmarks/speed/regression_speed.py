"""Step one of `regression` beside SciPy's `least_squares`."""

import time

import jax
import numpy as np
from scipy.optimize import least_squares

import jaxts
from benchmarks.common import DATA, announce, check
from jaxts.estimators.cross_section.regression.pooled import Task, improve
from jaxts.estimators.cross_section.solver import errors_at

FILE = DATA / "gsw_25_maturities_monthly.csv"


def against_scipy(starts=3):
    """Both fit every parameter from the same starts. SciPy differences jaxts's own compiled cross-sections."""
    panel = jaxts.read_yields(FILE, start=1990, end=2013)
    problem, search = jaxts.StepOne(panel, jaxts.Quadratic(3)), jax.jit(improve)
    form, seconds = problem.form, np.zeros(2)
    errors = jax.jit(
        lambda x: errors_at(form.model(x).curve(form.maturities), panel.yields, problem.factors(x)).ravel()
    )
    for number in [0, *range(starts)]:
        start = np.asarray(problem.start(number))
        factors = form.rough_factors(panel.filled(), 0.0)
        if not seconds.any():
            jax.block_until_ready(
                (errors(start), search(form, Task(panel.yields, start, factors, start == start, 1, 2e-5)))
            )
            seconds += 1e-12
            continue
        began = time.perf_counter()
        ours = float(search(form, Task(panel.yields, start, factors, start == start, 1000, 2e-5)).rmse)
        between = time.perf_counter()
        theirs = least_squares(lambda x: np.asarray(errors(x)), start, ftol=2e-5, max_nfev=300)
        taken = np.array([between - began, time.perf_counter() - between])
        seconds += taken
        rival = 100 * np.mean(theirs.fun**2) ** 0.5
        print(f"jaxts {ours:.3f} bp in {taken[0]:.2f} s; SciPy {rival:.3f} bp in {taken[1]:.1f} s")
    check("SciPy's time over ours", seconds[1] / seconds[0], at_least=10)


announce()
against_scipy()
