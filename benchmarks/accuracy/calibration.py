"""Simulation-based calibration (Talts and others, 2018) of `pmmh` and `nuts`. The argument is the number of samples.

Each sample has its parameters drawn from the prior. If a sampler is exact, the share of its draws that lie under the
truth is uniform. The fits are whole ones, from the defaults, and none is left out for not converging.
An independent posterior of each sample tells a sampler's error from the luck of the samples.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.stats

import jaxts
from benchmarks.accuracy import one_factor
from benchmarks.common import announce, check
from benchmarks.shared_start import shared_start

BOUNDS = {"phi": (0.02, 0.1), "mu": (0.1, 0.2), "sigma": (0.004, 0.01), "f0": (0.3, 2), "f1": (-20, 0)}
BOUNDS |= {"alpha": (0, 0.002), "error_sd": (0.1, 0.4)}
SPECIFICATION = jaxts.Quadratic(1, bounds=BOUNDS, mean_yields=None, rising=False)
METHODS = (jaxts.PMMH(), jaxts.NUTS())
DATES, MATURITIES = 24, "3m,1y,5y"


def trial(seed, builder):
    """The shares under the truth and the sds, by posterior and parameter, with the independent posterior first.
    Then each fit's log evidence less the independent one, and whether it converged.

    Every point of this box is stationary, so the prior is uniform on it.
    """
    rng, box = np.random.default_rng(seed), (builder.table.lower, builder.table.upper)
    truth = rng.uniform(*box)
    panel = jaxts.simulate(builder.model(truth), DATES, MATURITIES, seed=seed).panel
    with tempfile.TemporaryDirectory() as folder, shared_start(Path(folder)):
        fits = [jaxts.fit(panel, SPECIFICATION, method, seed=seed) for method in METHODS]
    reference, evidence = one_factor.posterior(panel.yields, *box, rng)
    draws = [reference, *(fit.draws.to_dataarray().to_numpy().reshape(len(truth), -1).T for fit in fits)]
    ends = [[fit.details["evidence"]["bridge"]["value"] - evidence, fit.converged] for fit in fits]
    return np.array([[np.mean(truth > values, axis=0), values.std(axis=0)] for values in draws]), np.array(ends)


def covered(shares, level):
    return (np.abs(shares - 0.5) < level / 2).astype(float)


def errors_from_zero(gaps):
    """The parameters of a sample are not independent, so each sample counts once."""
    return abs(gaps.mean()) / scipy.stats.sem(gaps.mean(axis=1))


def report(found, parameters):
    posteriors, ends = (np.moveaxis(part, 0, 2) for part in zip(*found, strict=True))
    for method, (gaps, converged) in zip(METHODS, ends, strict=True):
        print(f"{method.name}: {converged.sum():.0f} converged; evidence gap {gaps.mean():.3f}, sd {gaps.std():.3f}")
    reference, reference_sds = posteriors[0]
    for name, (shares, sds) in zip(["independent", *(method.name for method in METHODS)], posteriors, strict=True):
        table = {f"{level:.0%} cover": covered(shares, level).mean(axis=0) for level in (0.5, 0.9)}
        table["p"] = scipy.stats.kstest(shares, "uniform", axis=0).pvalue
        table["sd ratio"] = np.mean(sds / reference_sds, axis=0)
        table["RMS gap in shares"] = np.mean((shares - reference) ** 2, axis=0) ** 0.5
        print(f"\n{name}, {len(shares)} samples\n{pd.DataFrame(table, parameters).round(3)}")
        inside = covered(shares, 0.9)
        check(f"pooled 90% cover of {inside.mean():.1%}, errors from nominal", errors_from_zero(inside - 0.9), 3)
        check("least p-value of uniformity", table["p"].min(), at_least=0.05 / len(parameters))
        if name != "independent":
            check("that cover, errors from the independent one", errors_from_zero(inside - covered(reference, 0.9)), 3)


def main():
    announce()
    builder, found = SPECIFICATION.bind(jaxts.sample_panel(maturities=MATURITIES)), []
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 200):
        found.append(trial(seed, builder))
        print(seed, found[-1][0][:, 0].round(3).tolist(), file=sys.stderr, flush=True)
    report(found, builder.table.names)


if __name__ == "__main__":
    main()
