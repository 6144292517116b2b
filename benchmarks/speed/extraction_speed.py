"""Whole `extraction` commands, and the cost of ten times the dates. `dates` runs only that."""

import dataclasses
import sys
import tempfile

import jaxts
from benchmarks.common import DATA, announce, check, whole_command

FILE = DATA / "gsw_7_maturities_monthly.csv"
WU_XIA = ("--model", "shadow", "--pricing", "wu-xia")
COMMANDS = {
    "gaussian": ("--model", "gaussian"),
    "wu-xia": WU_XIA,
    "quadratic": ("--model", "quadratic"),
    "priebsch": ("--model", "shadow"),
    "search": (*WU_XIA, "--macro", DATA / "macro_monthly.csv", "--search-restrictions"),
}


def compiled_seconds(panel, specification):
    _, fit = (jaxts.fit(panel, specification, jaxts.Extraction()) for _ in range(2))
    print(f"{fit!r}, {len(panel.dates)} dates: {fit.seconds:.1f} s")
    return fit.seconds


announce()
for name, options in ({} if "dates" in sys.argv else COMMANDS).items():
    with tempfile.TemporaryDirectory() as out:
        sample = ("--start", 1981, "--end", 2021, "--factors", 3, "--method", "extraction")
        summary, seconds, peak = whole_command(out, FILE, *sample, *options)
    print(f"{name}: {seconds:.0f} s, {peak:.2f} GB, converged {summary['converged']}")

monthly = jaxts.read_yields(FILE, start=1981, end=2021)
daily = jaxts.read_yields(DATA / "gsw_svensson_daily.csv", frequency="daily", maturities=monthly.labels, start=1990)
daily = dataclasses.replace(daily, dates=daily.dates[-4920:], yields=daily.yields[-4920:])
for specification in (jaxts.Gaussian(3), jaxts.Shadow(3, pricing="wu-xia", lower_bound="estimate")):
    seconds = compiled_seconds(monthly, specification)
    if specification.name == "gaussian":
        check("gaussian without compiling, seconds", seconds, at_most=3)
    check(f"{specification.name}, ten times the dates", compiled_seconds(daily, specification) / seconds, at_most=12)
