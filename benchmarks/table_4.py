"""Table 4 of Andreasen and Meldrum (2013), from the default starts. Give the seeds, or get 1 to 5.

The table describes a local mode. So each seed runs twice: with the default prior, and with three
bounds that shut the higher mode out. Quadrature gives the likelihood at each point estimate.
"""

import sys

import jax
import pandas as pd

import jaxts
from benchmarks.common import US, announce, check

TABLE = pd.DataFrame(
    {
        "phi[1,1]": (0.0013, 0.0002),
        "phi[2,1]": (-0.1008, 0.0241),
        "phi[2,2]": (0.1206, 0.0063),
        "mu[1]": (0.1208, 0.0309),
        "mu[2]": (0.0157, 0.0135),
        "sigma[1,1]": (0.0054, 0.0007),
        "sigma[2,2]": (0.0094, 0.0006),
        "f0[1]": (0.0562, 0.2090),
        "f0[2]": (0.8078, 0.1765),
        "f1[1,1]": (-13.8368, 5.3212),
        "f1[1,2]": (7.1827, 2.7553),
        "f1[2,1]": (-9.3246, 5.2499),
        "f1[2,2]": (8.7389, 2.5246),
        "alpha": (5.2993e-5, 4.2075e-5),
        "psi[2,1]": (0.5357, 0.1400),
        "error_sd": (0.2236, 0.0056),
    },
    index=["mean", "sd"],
).T
PRIORS = {"default": {}, "confined": {"phi[1,1]": (0, 0.0025), "psi": (0, 0.9), "f0[2]": (0.2, 100)}}


def main():
    announce()
    panel, table = jaxts.read_yields(US), TABLE.copy()
    quadrature = jax.jit(lambda space: jaxts.filters.Grid(500).log_likelihood(space, panel.yields))
    for name, bounds in PRIORS.items():
        for seed in map(int, sys.argv[1:] or range(1, 6)):
            fit = jaxts.fit(panel, jaxts.Quadratic(2, bounds=bounds), seed=seed)
            table[f"{name} {seed}"] = fit.summary()["estimate"]
            exact = quadrature(fit.model.state_space(panel.maturities))
            print(
                f"{name} prior, seed {seed}: converged {fit.converged}, {fit.seconds:.0f} s, log-likelihood {exact:.1f}"
            )
            check(
                "  largest gap to the table, in its sd",
                ((table[f"{name} {seed}"] - TABLE["mean"]).abs() / TABLE["sd"]).max(),
                1.25,
            )
    print(table.to_string(float_format="{:.4g}".format))


if __name__ == "__main__":
    main()
