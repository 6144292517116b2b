"""Whole commands on the US sample, from file to results with nothing compiled, and their agreement.

Name the methods to run. `pmmh` always runs, as the one that the others must agree with.
"""

import sys
import tempfile

import numpy as np
import pandas as pd

from benchmarks.common import US, announce, check, whole_command


def main():
    announce()
    tables = {}
    for method in dict.fromkeys(["pmmh", *sys.argv[1:]]):
        with tempfile.TemporaryDirectory() as folder:
            summary, seconds, peak = whole_command(folder, US, "--method", method)
        table = tables[method] = pd.DataFrame(summary["parameters"]).T.astype(float)
        print(f"{method}: converged {summary['converged']}, {seconds:.0f} s, {peak:.2f} GB")
        print(f"  log-likelihood {summary['loglik']:.2f}; {summary['details']}")
        if method == "pmmh":
            check("pmmh's peak GB", peak, 2)
            continue
        gaps, reference = (table["estimate"] - tables["pmmh"]["estimate"]).abs(), tables["pmmh"]
        if "mcse" in table:
            check(
                f"{method}'s largest gap to pmmh, in Monte Carlo errors",
                (gaps / np.hypot(table["mcse"], reference["mcse"])).max(),
                3.5,
            )
        else:
            print(
                f"  largest gap between its maximum and pmmh's mean: {(gaps / reference['sd']).max():.2f} posterior sd"
            )


if __name__ == "__main__":
    main()
