"""The defaults on real markets. Name any of the parts `commands`, `wright`, `stability` and `forecasts`.

The first two time `jaxts fit FILE`, with nothing compiled beforehand. The others need many fits, and so take the
three-factor Gaussian model by `pmmh`, or for the forecasts by `extraction`. Those start in 1980, after the
last gap in Japan's yields.
"""

import dataclasses
import sys
import tempfile

import numpy as np

import jaxts
from benchmarks.common import DATA, announce, check, whole_command
from jaxts.estimators.automatic import automatic

FILES = {
    "US": DATA / "gsw_svensson_monthly.csv",
    "UK": DATA / "downloads" / "GLC Nominal month end data_1970 to 2015.xlsx",
    "Japan": DATA / "downloads" / "jgbcme_all.csv",
    "euro area": DATA / "downloads" / "ecb_data_portal_aaa_spot.xlsx",
}
RANGES = {"US": 1.0, "UK": 0.6, "Japan": 0.6}  # the most by which the start of the sample may move the last premium
STARTS, FIRST_ORIGIN = (1975, 1980, 1985, 1990), "1995-12"
JOB = (jaxts.Gaussian(3), jaxts.Extraction(starts=6))


def commands(files=FILES):
    for name, file in files.items():
        with tempfile.TemporaryDirectory() as folder:
            summary, seconds, _ = whole_command(folder, file)
        about = (
            f"{name}: {summary['model']}, converged {summary['converged']}, RMSE {summary['rmse_bp']:.1f} bp, seconds"
        )
        check(about, seconds, at_most=60 if summary["model"] == "gaussian" else 180)


def wright():
    commands({file.stem: file for file in sorted((DATA / "markets" / "wright").glob("*.csv"))})


def sample(market, start):
    """At the maturities that the default takes."""
    panel = jaxts.read_yields(FILES[market], start=start)
    return automatic(panel, jaxts.PMMH)[0]


def premium(panel):
    fit = jaxts.fit(panel, jaxts.Gaussian(3), jaxts.PMMH())
    if not fit.converged:
        print(f"Not converged: {panel}")
    return (fit.fitted - fit.risk_neutral_yields)["10y"]


def stability():
    for market, most in RANGES.items():
        last = [premium(sample(market, start)).iloc[-1] for start in STARTS]
        check(f"{market}: range of the last premium, {np.round(last, 2)}", np.ptp(last), at_most=most)
    panel = sample("US", STARTS[-1])
    moved = premium(dataclasses.replace(panel, yields=panel.yields + 10)) - premium(panel)
    check("US: the most that 10 points on all yields move the premium", moved.abs().max(), at_most=0.1)


def forecasts():
    """From each quarter's end, with a new estimate every third year."""
    for market in RANGES:
        found = jaxts.evaluate_forecasts(
            sample(market, STARTS[1]), *JOB, start=FIRST_ORIGIN, horizons="1y", every=3, refit=12
        )
        ratio = (found["rmse"] / found["random_walk_rmse"]).sel(maturity="10y").item()
        check(f"{market}: RMSE of the 10y yield a year ahead, over a random walk's", ratio, at_most=1.12)


if __name__ == "__main__":
    announce()
    parts = {each.__name__: each for each in (commands, wright, stability, forecasts)}
    for name in sys.argv[1:] or parts:
        parts[name]()
