"""Each preset as a whole command, from its default starts, against the published series. Name any, or none for all.

The published series are yardsticks only. `krippner-abroad` fits the euro area and Japan, and `anchored-shadow` samples
the three-factor shadow-rate posterior with surveys. A folder after `--keep` keeps the runs.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd

import jaxts
from benchmarks.common import DATA, announce, check, whole_command
from jaxts.data import read_series

CURVE, SURVEYS = DATA / "gsw_svensson_monthly.csv", ("--surveys", DATA / "spf_mean_quarterly.csv")
AT_THE_BOUND = slice("2009-01", "2015-11")


def run(folder, *words):
    summary, seconds, peak = whole_command(folder, *words)
    print(f"{folder.name}: {seconds:.0f} s, {peak:.2f} GB, converged {summary['converged']}")
    return jaxts.load(folder)


def published(name):
    return read_series(DATA / "published" / f"{name}.csv")


def gap(ours, theirs, months=slice(None)):
    """The RMSE in basis points over the months that both have."""
    both = pd.concat([x.groupby(x.index.to_period("M")).last() for x in (ours, theirs)], axis=1).dropna()[months]
    errors = 100 * (both.iloc[:, 0] - both.iloc[:, 1])
    print(f"  {theirs.name}: mean gap {errors.mean():+.0f} bp, correlation {both.corr().iloc[0, 1]:.3f}")
    return (errors**2).mean() ** 0.5


def premium(fit):
    """Kim and Wright's includes convexity."""
    return jaxts.term_premia(fit, "10y", definition="expectations", draws=1)["premium"].squeeze().to_pandas()


def kim_wright(folder):
    ours = premium(run(folder / "kim-wright", CURVE, "--preset", "kim-wright", *SURVEYS))
    check("  ten-year premium, bp", gap(ours, published("kim_wright_monthly")["THREEFYTP10"]), at_most=20)
    later = premium(run(folder / "kim-wright-2000", CURVE, "--preset", "kim-wright", *SURVEYS, "--start", 2000))
    check("  from the fit that starts in 1990, bp", gap(later, ours.rename("from 1990")), at_most=15)


def dkw(folder):
    others = ("--real", DATA / "tips_month_end.csv", "--prices", DATA / "cpi_monthly.csv")
    fit = run(folder / "dkw", CURVE, "--preset", "dkw", *SURVEYS, *others)
    parts, theirs = jaxts.inflation_parts(fit, "10y").squeeze("maturity"), published("dkw_10y_monthly_average")
    names = {"real_premium": "real_term_premium", "inflation_premium": "inflation_risk_premium"}
    for name in ("expected_real_rate", *names):
        print(f"  {name}: {gap(parts[name].to_pandas(), theirs[names.get(name, name)]):.0f} bp")
    ours = parts["expected_inflation"].to_pandas()
    check("  ten-year expected inflation, bp", gap(ours, theirs["expected_inflation"]), at_most=25)


def wu_xia(folder):
    fit = run(folder / "wu-xia", CURVE, "--preset", "wu-xia", "--end", 2013)
    ours = jaxts.update(fit, jaxts.preset("wu-xia").read(CURVE)).shadow_rate["shadow_rate"]
    check("  shadow rate, bp", gap(ours, published("wu_xia_shadow_rate_monthly")["wu_xia"], AT_THE_BOUND), at_most=10)


def krippner(folder):
    ours = run(folder / "krippner", CURVE, "--preset", "krippner", "--end", 2022).shadow_rate["shadow_rate"]
    check("  shadow rate, bp", gap(ours, published("krippner_shadow_rates_monthly")["us"], AT_THE_BOUND), at_most=60)


def krippner_abroad(folder):
    """These markets have had negative yields, and so the bound is estimated."""
    for market, file in (("euro_area", "ecb_data_portal_aaa_spot.xlsx"), ("japan", "jgbcme_all.csv")):
        words = ("--preset", "krippner", "--start", 1995, "--end", 2022, "--lower-bound", "estimate")
        ours = run(folder / market, DATA / "downloads" / file, *words).shadow_rate["shadow_rate"]
        print(f"  shadow rate: {gap(ours, published('krippner_shadow_rates_monthly')[market], AT_THE_BOUND):.0f} bp")


def anchored_shadow(folder):
    model = ("--model", "shadow", "--factors", 3, "--pricing", "wu-xia", "--method", "pmmh", "--dynamics", "flat")
    fit = run(folder / "shadow", CURVE, "--start", 1990, *model, *SURVEYS, "--survey-columns", "TBILL4,TBILL6,BILL10")
    print(f"  ten-year premium: {gap(premium(fit), published('kim_wright_monthly')['THREEFYTP10']):.0f} bp")


PARTS = {each.__name__.replace("_", "-"): each for each in (kim_wright, dkw, wu_xia, krippner)}
PARTS |= {"krippner-abroad": krippner_abroad, "anchored-shadow": anchored_shadow}

if __name__ == "__main__":
    announce()
    names, kept = (sys.argv[1:-2], sys.argv[-1]) if "--keep" in sys.argv else (sys.argv[1:], None)
    with tempfile.TemporaryDirectory() as scratch:
        for name in names or PARTS:
            PARTS[name](Path(kept or scratch))
