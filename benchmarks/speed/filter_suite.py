"""The default filter on the suite's models: is it unbiased, and how does it stand to the best filter of `particles`?

Name models, or none for all. Set PARTICLES_PYTHON to an interpreter that has that library.
"""

import dataclasses
import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import announce, check
from jaxts import suite
from jaxts.filters import Twisted
from jaxts.filters.comparison import measure

PARTICLES, OURS, THEIRS = 1024, 200, 40


def numbers(case):
    """What the rival needs to build the same model."""
    space = case.space
    if case.name == "cir":
        curve = space.moments.curve
        own = {"shape": space.inflow, "scale": space.scale, "decay": space.decay, "error_sd": space.moments.error_sd}
        return own | {"constant": curve.constant, "linear": curve.linear}
    if case.name not in ("quadratic", "shadow"):
        return {field.name: getattr(space, field.name) for field in dataclasses.fields(space)}
    own = {"mean": space.start.mean, "covariance": space.start.covariance, "intercept": space.intercept}
    own |= {"slope": space.slope, "shocks": space.shock_cholesky @ space.shock_cholesky.T, "error_sd": space.error_sd}
    own |= {"constant": space.curve.constant, "linear": space.curve.linear}
    if case.name == "quadratic":
        return own | {"quadratic": space.curve.quadratic.reshape(-1, 4)}
    return own | {"sd": space.curve.sd, "periods": space.curve.periods}


def rivals(case):
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/case.npz", observations=case.observations, **numbers(case))
        words = [Path(__file__).with_name("rival_suite.py"), case.name, f"{folder}/case.npz", PARTICLES, THEIRS]
        return json.loads(subprocess.check_output([os.environ["PARTICLES_PYTHON"], *map(str, words)]))


def run(name):
    case = suite.case(name)
    truth, ours = case.reference(), measure(Twisted(PARTICLES), case.space, case.observations, OURS, seed=1)
    gap, error = ours.log_mean - truth.loglik, math.hypot(ours.log_mean_error, truth.error)
    print(
        f"{name}: {truth.name}. Log of the mean ratio {gap:+.4f} ({error:.4f}), sd {ours.sd:.2g}, "
        f"{1e3 * ours.seconds:.1f} ms, variance × ms {1e3 * ours.sd**2 * ours.seconds:.2g}, "
        f"compiled in {ours.compile_seconds:.1f} s"
    )
    check("  that log, in its errors", abs(gap) / (error + 1e-9), at_most=3)
    if "PARTICLES_PYTHON" in os.environ:
        found = rivals(case)
        costs = {label: 1e3 * np.var(values, ddof=1) * seconds for label, (values, seconds) in found.items()}
        values, seconds = found[best := min(costs, key=costs.get)]
        print(
            f"  their best is {best}: bias {np.mean(values) - truth.loglik:+.2f}, sd {np.std(values, ddof=1):.2g}, "
            f"{1e3 * seconds:.0f} ms, variance × ms {costs[best]:.2g}"
        )
        gain = costs[best] / (1e3 * ours.sd**2 * ours.seconds + 1e-300)
        check("  its variance × time over ours", gain, at_least=10 if name in ("volatility", "counts") else 1)
    return ours.compile_seconds


if __name__ == "__main__":
    announce()
    compiling = {name: run(name) for name in sys.argv[1:] or suite.CASES}
    if {"linear-5", "linear-20"} <= set(compiling):
        check("compiling 20 dimensions over 5", compiling["linear-20"] / compiling["linear-5"], at_most=3)
