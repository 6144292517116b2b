"""Whole commands, from file to run folder, with nothing compiled beforehand.

    python -m benchmarks.speed.commands [PREFIX...] [--release]

Prefixes such as `US` or `extraction` choose among the jobs. With `--release`, the jobs that have a target run on the
latest release too, from git, and the ratios are printed.
"""

import argparse
import math
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import records
from benchmarks.common import DATA, US, announce, check, whole_command
from benchmarks.speed.release import ROOT, install

QUADRATIC = (US, "--model", "quadratic")
WU_XIA = ("--model", "shadow", "--pricing", "wu-xia")
REGRESSION = (DATA / "gsw_25_maturities_monthly.csv", "--start", 1990, "--end", 2013, "--method", "regression")
REGRESSION += ("--bootstrap", 0)
EXTRACTION = (DATA / "gsw_7_maturities_monthly.csv", "--start", 1981, "--end", 2021, "--method", "extraction")
EXTRACTION += ("--factors", 3)
MONTHLY = (DATA / "gsw_svensson_monthly.csv", "--start", 1990, "--factors", 3, "--method", "pmmh")
TIPS = (DATA / "tips_monthly.csv", "--start", 2001, "--end", "2012-11", "--maturities", "2y,5y,10y,15y,20y")
ACM = (DATA / "gsw_svensson_monthly.csv", "--method", "acm")
UNIT, WARM = "US, pmmh", "US, pmmh, warm"
# Each job's arguments, and its target as a share of the release's time.
JOBS = {
    UNIT: (QUADRATIC, 0.75),
    WARM: (QUADRATIC, 1.0),
    **{f"US, {method}": ((*QUADRATIC, "--method", method), None) for method in ("nuts", "mala", "smc", "sml")},
    "monthly, shadow": ((*MONTHLY, *WU_XIA), 0.75),
    "monthly, quadratic": ((*MONTHLY, "--model", "quadratic"), 0.75),
    **{
        f"regression, {model}": ((*REGRESSION, "--model", model, "--factors", 3), 0.65)
        for model in ("gaussian", "quadratic", "shadow")
    },
    "regression, hybrid": ((*REGRESSION, "--model", "hybrid"), None),
    "extraction, gaussian": ((*EXTRACTION, "--model", "gaussian"), None),
    "extraction, quadratic": ((*EXTRACTION, "--model", "quadratic"), None),
    "extraction, wu-xia": ((*EXTRACTION, *WU_XIA), 0.65),
    "extraction, priebsch": ((*EXTRACTION, "--model", "shadow"), None),
    "extraction, search": (
        (*EXTRACTION, *WU_XIA, "--macro", DATA / "macro_monthly.csv", "--search-restrictions"),
        None,
    ),
    "acm": (ACM, 0.5),
    "weekly, cir": ((DATA / "gsw_weekly_1987_1999.csv", "--model", "cir"), None),
    "TIPS, habitat": ((*TIPS, "--demand", DATA / "official_holdings_monthly.csv"), None),
}


def timed(name, package):
    """The summary, seconds and peak gigabytes. The warm job follows a fit to a sample that is one date shorter."""
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as scratch:
        run = Path(scratch) / "run"
        if name == WARM:
            whole_command(run, *QUADRATIC, "--end", "2012-09", "--draws", 250, cache=cache, package=package)
        return whole_command(run, *JOBS[name][0], cache=cache, package=package)


def check_agreement(name, summary, by_pmmh):
    ours, theirs = (pd.DataFrame(each["parameters"]).T.astype(float) for each in (summary, by_pmmh))
    gaps = (ours["estimate"] - theirs["estimate"]).abs()
    if "mcse" not in ours:
        print(f"  {name}: at most {(gaps / theirs['sd']).max():.2f} posterior sd from the mean of pmmh")
        return
    errors = np.hypot(ours["mcse"], theirs["mcse"])
    check(f"{name}, largest gap to pmmh in Monte Carlo errors", (gaps / errors).max(), at_most=3.5)


def main(names, with_release, scratch):
    announce()
    release, rows, summaries = with_release and install(scratch / "release"), [], {}
    for name in names:
        summary, seconds, peak = timed(name, ROOT)
        summaries[name] = summary
        rows.append([name, f"{seconds:.1f}", f"{peak:.2f}", "yes" if summary["converged"] else "no"])
        print(*rows[-1], "log-likelihood", summary["loglik"], (summary["evidence"] or {}).get("bridge", ""), flush=True)
        seconds = seconds if summary["converged"] else math.inf
        if JOBS[name][1]:
            check(f"{name}, GB", peak, at_most=1.5)
        if name.startswith("US") and name not in (UNIT, WARM) and UNIT in summaries:
            check_agreement(name, summary, summaries[UNIT])
        if release and JOBS[name][1]:
            theirs, then, _ = timed(name, release)
            if not theirs["converged"]:
                print(f"  {name}: the release did not converge, so its time is no fair yardstick.")
            check(f"{name}, over the release's {then:.1f} s", seconds / then, at_most=JOBS[name][1])
    print(records.markdown(["job", "seconds", "peak GB", "converged"], rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("prefixes", nargs="*", default=[""])
    parser.add_argument("--release", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        main([name for name in JOBS if name.startswith(tuple(options.prefixes))], options.release, Path(folder))
