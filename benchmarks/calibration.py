"""Simulation-based calibration (Talts and others, 2018) of `pmmh` and `nuts`. The argument is the number of samples.

Each sample has its parameters drawn from the prior. If a sampler is exact, the share of its draws that lie under the
truth is uniform. The fits are whole ones, from the search on, and none is left out for not converging.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.stats

import jaxts
from benchmarks.common import announce, check
from benchmarks.shared_start import shared_start

BOUNDS = {"phi": (0.02, 0.1), "mu": (0.1, 0.2), "sigma": (0.004, 0.01), "f0": (0.3, 2), "f1": (-20, 0)}
BOUNDS |= {"alpha": (0, 0.002), "error_sd": (0.1, 0.4)}
SPECIFICATION = jaxts.Quadratic(1, bounds=BOUNDS, mean_yields=None, rising=False)
METHODS = (jaxts.PMMH(starts=4, chains=2, draws=3000), jaxts.NUTS(starts=4, chains=2, draws=250, warmup=50))
DATES, MATURITIES = 24, "3m,1y,5y"


def shares(seed, mapping):
    """By method and parameter. Every point of this box is stationary, so the prior is uniform on it."""
    truth = np.random.default_rng(seed).uniform(mapping.table.lower, mapping.table.upper)
    panel = jaxts.simulate(mapping.model(truth), DATES, MATURITIES, seed=seed).panel
    with tempfile.TemporaryDirectory() as folder, shared_start(Path(folder)):
        fits = [jaxts.fit(panel, SPECIFICATION, method, seed=seed) for method in METHODS]
    return [np.mean(truth > fit.draws.to_dataarray().to_numpy().T, axis=(0, 1)) for fit in fits]


def main():
    announce()
    mapping, found = SPECIFICATION.bind(jaxts.sample_panel(maturities=MATURITIES)), []
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 200):
        found.append(shares(seed, mapping))
        print(seed, np.round(found[-1], 3).tolist(), file=sys.stderr, flush=True)
    for method, values in zip(METHODS, np.swapaxes(found, 0, 1), strict=True):
        table = {f"{level:.0%} cover": np.mean(np.abs(values - 0.5) < level / 2, axis=0) for level in (0.5, 0.9)}
        table["p"] = scipy.stats.kstest(values, "uniform", axis=0).pvalue
        print(f"\n{method.name}, {len(values)} samples\n{pd.DataFrame(table, mapping.table.names).round(3)}")
        covered = np.mean(np.abs(values - 0.5) < 0.45, axis=1)
        error = covered.std() / len(covered) ** 0.5
        check(f"pooled 90% cover of {covered.mean():.1%}, errors from nominal", abs(covered.mean() - 0.9) / error, 3)
        check("least p-value of uniformity", table["p"].min(), at_least=0.05 / len(table["p"]))


if __name__ == "__main__":
    main()
