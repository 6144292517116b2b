"""Simulation-based calibration (Talts and others, 2018) of `pmmh` and `nuts`.

    python -m benchmarks.accuracy.calibration [SAMPLES [FOLDER]]

A folder keeps each sample's result, so that a run can go on later, and so that several processes can share the work.

Each sample has its parameters drawn from the prior. If a sampler is exact, the share of its draws that lie under the
truth is uniform. The fits are whole ones, from the defaults, and none is left out for not converging.
An independent posterior of each sample tells a sampler's error from the luck of the samples.
"""

import contextlib
import sys
import tempfile
from pathlib import Path

import filelock
import numpy as np
import pandas as pd
import scipy.stats

import jaxts
from benchmarks import flat
from benchmarks.accuracy import one_factor
from benchmarks.common import announce, check
from benchmarks.shared_start import shared_start

BOUNDS = {"phi": (0.02, 0.1), "mu": (0.1, 0.2), "sigma": (0.004, 0.01), "f0": (0.3, 2), "f1": (-20, 0)}
BOUNDS |= {"alpha": (0, 0.002), "error_sd": (0.1, 0.4)}
SPECIFICATION = flat.Quadratic(1, bounds=BOUNDS, mean_yields=None, rising=False)
METHODS = (jaxts.PMMH(), jaxts.NUTS())
DATES, MATURITIES = 24, "3m,1y,5y"


def trial(seed, builder):
    """The shares under the truth and the sds, by posterior and parameter, with the independent posterior first.
    Beside them is the independent posterior's mass in each 90% interval, which is its cover without the truths' luck.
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
    ends = [[fit.evidence["bridge"].value - evidence, fit.converged] for fit in fits]

    def described(values):
        lower, upper = np.quantile(values, [0.05, 0.95], axis=0)
        held = np.mean((lower < reference) & (reference < upper), axis=0)
        return np.mean(truth > values, axis=0), values.std(axis=0), held

    return np.array(list(map(described, draws))), np.array(ends)


def covered(shares, level):
    return (np.abs(shares - 0.5) < level / 2).astype(float)


def errors_from_zero(gaps):
    """The parameters of a sample are not independent, so each sample counts once."""
    return abs(gaps.mean()) / scipy.stats.sem(gaps.mean(axis=1))


def report(found, parameters):
    posteriors, ends = (np.moveaxis(part, 0, 2) for part in zip(*found, strict=True))
    for method, (gaps, converged) in zip(METHODS, ends, strict=True):
        print(f"{method.name}: {converged.sum():.0f} converged; evidence gap {gaps.mean():.3f}, sd {gaps.std():.3f}")
    reference, reference_sds, _ = posteriors[0]
    for name, (shares, sds, held) in zip(
        ["independent", *(method.name for method in METHODS)], posteriors, strict=True
    ):
        table = {f"{level:.0%} cover": covered(shares, level).mean(axis=0) for level in (0.5, 0.9)}
        table["p"] = scipy.stats.kstest(shares, "uniform", axis=0).pvalue
        table["sd ratio"] = np.mean(sds / reference_sds, axis=0)
        table["mass held"] = held.mean(axis=0)
        table["RMS gap in shares"] = np.mean((shares - reference) ** 2, axis=0) ** 0.5
        print(f"\n{name}, {len(shares)} samples\n{pd.DataFrame(table, parameters).round(3)}")
        inside = covered(shares, 0.9)
        check(f"pooled 90% cover of {inside.mean():.1%}, errors from nominal", errors_from_zero(inside - 0.9), 3)
        check("least p-value of uniformity", table["p"].min(), at_least=0.05 / len(parameters))
        if name != "independent":
            check("that cover, errors from the independent one", errors_from_zero(inside - covered(reference, 0.9)), 3)
            for what, values in (("independent mass in its 90% intervals", held), ("sd ratio", sds / reference_sds)):
                print(f"{what}: {values.mean():.4f}, with an error of {scipy.stats.sem(values.mean(axis=1)):.4f}")


def main(count, folder):
    announce()
    builder = SPECIFICATION.bind(jaxts.sample_panel(maturities=MATURITIES))
    paths = [folder / f"{seed}.npz" for seed in range(count)]
    # The first pass skips the samples that another process has in hand, and the second waits for them.
    for patience in (0, -1):
        for seed, path in enumerate(paths):
            with contextlib.suppress(filelock.Timeout), filelock.FileLock(path.with_suffix(".lock"), patience):
                if not path.exists():
                    np.savez(path, *trial(seed, builder))
                    print("Sample", seed, file=sys.stderr, flush=True)
    report([list(np.load(path).values()) for path in paths], builder.table.names)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(int(sys.argv[1]) if sys.argv[1:] else 200, Path(sys.argv[2] if sys.argv[2:] else scratch))
