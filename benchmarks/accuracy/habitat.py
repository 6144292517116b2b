"""The habitat model on TIPS yields of 2001-2012. Name `maxima` or `nuts` to run only that."""

import sys

import numpy as np

import benchmarks.common  # noqa: F401 (it configures JAX, before benchmarks.cases makes its arrays)
import jaxts
from benchmarks.cases import habitat_model
from benchmarks.common import DATA, announce, check

SAMPLE = {"start": "2001", "end": "2012-11", "maturities": "2y,5y,10y,15y,20y"}
PANEL = jaxts.read_yields(DATA / "tips_monthly.csv", **SAMPLE)


def maxima():
    for seed in (1, 2, 3):
        fit = jaxts.fit(PANEL, jaxts.Habitat(), jaxts.QML(), seed=seed)
        print(f"Seed {seed}: converged {fit.converged}, risk_elasticity {fit.model.risk_elasticity:.1f}", *fit.warnings)
        check("log-likelihood", fit.loglik, at_least=293.9)


def nuts():
    panel = jaxts.simulate(habitat_model(), 143, PANEL.maturities).panel
    fits = [
        jaxts.fit(panel, jaxts.Habitat(), method) for method in (jaxts.Gibbs(), jaxts.NUTS(max_draws=2000, jumps=False))
    ]
    first, second = (fit.summary() for fit in fits)
    print(f"Converged: {[fit.converged for fit in fits]}; ESS {first['ess'].min():.0f} and {second['ess'].min():.0f}")
    gaps = (first["estimate"] - second["estimate"]).abs() / np.hypot(first["mcse"], second["mcse"])
    check("largest gap between gibbs and nuts, in Monte Carlo errors", gaps.max(), at_most=3.5)


if __name__ == "__main__":
    announce()
    for part in (maxima, nuts):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
