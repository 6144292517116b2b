"""Posterior moments of a two-factor quadratic fit that do not depend on the factors' signs.

Run on a fit of the US sample by commit 30be43b, this script wrote `us_posterior.json`.
"""

import json
import sys
from pathlib import Path

import numpy as np

import jaxts
from jaxts.samplers.convergence import standard_error

RECORD = Path(__file__).with_name("us_posterior.json")


def sign_free_moments(fit):
    """The mean, its Monte Carlo error and the standard deviation of each parameter's absolute value."""
    sizes = {name: np.abs(draws.to_numpy()) for name, draws in fit.draws.items()}
    return {name: {"mean": x.mean(), "error": standard_error(x), "sd": x.std()} for name, x in sizes.items()}


def largest_gap(ours, theirs):
    """The largest difference between two fits' means, in their joint Monte Carlo errors."""
    return max(
        abs(row["mean"] - theirs[name]["mean"]) / np.hypot(row["error"], theirs[name]["error"])
        for name, row in ours.items()
    )


if __name__ == "__main__":
    RECORD.write_text(json.dumps(sign_free_moments(jaxts.load(sys.argv[1])), indent=1) + "\n")
