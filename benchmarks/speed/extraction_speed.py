"""How the time of `extraction` grows with ten times the dates. Name `shadow` to add that model, which is slow."""

import dataclasses
import sys

import jaxts
from benchmarks.common import DATA, announce, check

FILE = DATA / "gsw_7_maturities_monthly.csv"


def compiled_seconds(panel, specification):
    _, fit = (jaxts.fit(panel, specification, jaxts.Extraction()) for _ in range(2))
    print(f"{fit!r}, {len(panel.dates)} dates: {fit.seconds:.1f} s")
    return fit.seconds


announce()
monthly = jaxts.read_yields(FILE, start=1981, end=2021)
daily = jaxts.read_yields(DATA / "gsw_svensson_daily.csv", frequency="daily", maturities=monthly.labels, start=1990)
daily = dataclasses.replace(daily, dates=daily.dates[-4920:], yields=daily.yields[-4920:])
shadow = jaxts.Shadow(3, pricing="wu-xia", lower_bound="estimate")
for specification in [jaxts.Gaussian(3)] + [shadow] * ("shadow" in sys.argv):
    seconds = compiled_seconds(monthly, specification)
    if specification.name == "gaussian":
        check("gaussian without compiling, seconds", seconds, at_most=3)
    check(f"{specification.name}, ten times the dates", compiled_seconds(daily, specification) / seconds, at_most=12)
