"""How often the 90% band of the ten-year premium holds the truth, with three persistent Gaussian factors.

Name methods, each with its number of samples, as `qml=100`. A name that ends in `+` has the bias adjustment. The
cover is the share of all dates in all samples. Its error comes from the spread between samples, since a band that
misses does so for years.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np

import jaxts
from benchmarks.common import announce, check
from jaxts.models import Dynamics, GaussianModel, ShortRate
from jaxts.results.fit import prices_along

DATES, MATURITIES = 240, "3m,6m,1y,2y,3y,5y,7y,10y"
ROOTS, MEANS = np.array([0.99, 0.96, 0.9]), np.array([-0.0035, -0.001, 0.0])
TRUTH = GaussianModel(
    "monthly",
    jnp.array(0.05),
    ShortRate(jnp.array(0.0075), jnp.ones(3), jnp.zeros((3, 3))),
    Dynamics(jnp.zeros(3), jnp.diag(1 - jnp.array([0.003, 0.03, 0.1]))),
    Dynamics(jnp.array((1 - ROOTS) * MEANS), jnp.diag(ROOTS)),
    1e-4 * jnp.array([[2, 0, 0], [-1.5, 3, 0], [0, -2.5, 2]]),
)
METHODS = {
    "extraction": jaxts.Extraction(),
    "extraction+": jaxts.Extraction(adjustment="data-driven"),
    "regression+": jaxts.Regression(),
    "regression": jaxts.Regression(adjustment="none"),
    "qml": jaxts.QML(starts=4),
    "qml+": jaxts.QML(starts=4, adjustment="data-driven"),
    "pmmh": jaxts.PMMH(starts=4),
}
USUAL = ("extraction=100", "extraction+=100", "regression+=30", "qml=40", "qml+=30", "pmmh=30")


def trial(method, seed):
    """The share of dates that are covered, the band's mean width, and whether the fit converged."""
    panel, factors = jaxts.simulate(TRUTH, DATES, MATURITIES, seed=seed)
    truth = np.subtract(*prices_along(TRUTH, factors.to_numpy(), (10.0,)))[:, 0]
    fit = jaxts.fit(panel, jaxts.Gaussian(3), method, seed=seed)
    low, high = jaxts.term_premia(fit, "10y", (0.05, 0.95))["premium_band"].to_numpy()[..., 0]
    return np.mean((low <= truth) & (truth <= high)), np.mean(high - low), fit.converged


if __name__ == "__main__":
    announce()
    for name, count in (word.split("=") for word in sys.argv[1:] or USUAL):
        found = []
        for seed in range(int(count)):
            found.append(trial(METHODS[name], seed))
            print(name, seed, np.round(found[-1], 2), file=sys.stderr, flush=True)
        covers, widths, converged = np.array(found).T
        error = covers.std(ddof=1) / len(covers) ** 0.5
        print(f"{name}: {converged.sum():.0f} of {count} converged, mean width {np.nanmean(widths):.2f} points")
        check(f"  cover in percent, with a standard error of {100 * error:.0f}", 100 * covers.mean(), at_least=85)
        jax.clear_caches()
