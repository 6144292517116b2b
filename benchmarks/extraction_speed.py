"""Whole `extraction` commands in C passes, and the cost of ten times the dates. `dates` runs only that."""

import dataclasses
import sys
import tempfile

import numpy as np

import jaxts
from benchmarks.common import DATA, announce, c_pass, check, whole_command
from jaxts.numerics.devices import Layout
from jaxts.samplers.chains import Job
from jaxts.samplers.monitor import Monitor

FILE = DATA / "gsw_7_maturities_monthly.csv"
WU_XIA = ("--model", "shadow", "--pricing", "wu-xia")
COMMANDS = {
    "gaussian": (("--model", "gaussian"), 1000),
    "wu-xia": (WU_XIA, 2000),
    "quadratic": (("--model", "quadratic"), 2000),
    "priebsch": (("--model", "shadow"), 8000),
    "search": ((*WU_XIA, "--macro", DATA / "macro_monthly.csv", "--search-restrictions"), 40_000),
}


def compiled_seconds(panel, specification):
    surface = jaxts.Extraction().surface(panel, specification, Job(1, Layout.find(), Monitor()))[2]
    point = surface.likelihood.form.start(panel.filled(), np.random.default_rng(0))[0][None]
    surface.at(point), surface.profiles(point)
    fit = jaxts.fit(panel, specification, jaxts.Extraction())
    print(f"{fit!r}, {len(panel.dates)} dates: {fit.seconds:.1f} s")
    return fit.seconds


announce()
unit = c_pass()[1]
print(f"One C pass: {1e3 * unit:.1f} ms")
for name, (options, target) in ({} if "dates" in sys.argv else COMMANDS).items():
    with tempfile.TemporaryDirectory() as out:
        sample = ("--start", 1981, "--end", 2021, "--factors", 3, "--method", "extraction")
        summary, seconds, peak = whole_command(out, FILE, *sample, *options)
    print(f"{name}: {seconds:.0f} s, {peak:.2f} GB, converged {summary['converged']}")
    check(f"{name}, C passes", seconds / unit, at_most=target)

monthly = jaxts.read_yields(FILE, start=1981, end=2021)
daily = jaxts.read_yields(DATA / "gsw_svensson_daily.csv", frequency="daily", maturities=monthly.labels, start=1990)
daily = dataclasses.replace(daily, dates=daily.dates[-4920:], yields=daily.yields[-4920:])
for specification in (jaxts.Gaussian(3), jaxts.Shadow(3, pricing="wu-xia", lower_bound="estimate")):
    seconds = compiled_seconds(monthly, specification)
    if specification.name == "gaussian":
        check("gaussian without compiling, seconds", seconds, at_most=3)
    check(f"{specification.name}, ten times the dates", compiled_seconds(daily, specification) / seconds, at_most=12)
