"""Today's answers beside the latest release's, in one run. Name any of these parts, or none for all:

modes        the highest mode that each finds, for five seeds and on four markets
markets      the evidence that each finds, which a missed mode would lower, on four markets and the bundled sample
seeds        the US posterior for five seeds, against the recorded one
"""

import compileall
import dataclasses
import json
import math
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import jaxts
from benchmarks.accuracy import pairs, us_posterior
from benchmarks.common import US, announce, check

RELEASE = "6ca6028"
PARTS = ("modes", "markets", "seeds")
ROOT = Path(__file__).parents[2]
# Both versions run these. The search is internal, so its names may differ between them.
MODES = """
import pickle, sys
import jaxts
jaxts.configure()
from jaxts.estimators.bayesian.warm_start import posterior_modes
from jaxts.estimators.likelihood import search, yields
from jaxts.numerics.devices import Layout
from jaxts.samplers.chains import Job
from jaxts.samplers.monitor import Monitor

for panel, specification, seed in pickle.load(sys.stdin.buffer):
    exact, job = yields.exact_posterior(specification, panel, "chains", True), Job(seed, Layout.find(), Monitor())
    found = search.explore(panel, specification, jaxts.filters.CentralDifferenceKalman(), 32, job, exact=exact)
    print(posterior_modes(*found)[0].value)
"""
EVIDENCE = """
import pickle, sys
import jaxts
jaxts.configure()
for panel, specification, seed in pickle.load(sys.stdin.buffer):
    fit = jaxts.fit(panel, specification, seed=seed)
    bridge = fit.details["evidence"]["bridge"].values() if "evidence" in fit.details else fit.evidence["bridge"]
    print(*bridge, fit.seconds, int(fit.converged))
"""


def install(folder):
    """The release is pure Python, and runs on this environment's libraries."""
    folder.mkdir()
    archive = subprocess.run(["git", "archive", RELEASE, "jaxts"], cwd=ROOT, check=True, capture_output=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    compileall.compile_dir(folder, quiet=1)
    return folder


def in_both(script, cases, release, scratch):
    """The numbers that the script prints for each case: the release's, and then today's."""
    # The release cannot unpickle a panel's record of its files.
    jobs = [(dataclasses.replace(panel, source=None), *rest) for panel, *rest in cases.values()]
    options = {"input": pickle.dumps(jobs), "check": True, "stdout": subprocess.PIPE}
    environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    options["env"] = environment | {"JAXTS_CACHE": str(scratch / "cache")}
    found = [subprocess.run([sys.executable, "-c", script], cwd=each, **options).stdout for each in (release, ROOT)]
    return zip(cases, *([list(map(float, line.split())) for line in text.splitlines()] for text in found), strict=True)


def market_cases():
    return {market: (*pairs.job("quadratic", "pmmh", market)[:2], 1) for market in pairs.MARKETS}


def modes(release, scratch):
    cases = {f"US, seed {seed}": (jaxts.read_yields(US), jaxts.Quadratic(), seed) for seed in range(1, 6)}
    for name, (then,), (now,) in in_both(MODES, cases | market_cases(), release, scratch):
        check(f"{name}: log points under the release's mode of {then:.2f}", then - now, at_most=0.5)


def markets(release, scratch):
    cases = market_cases() | {"bundled": (jaxts.sample_panel(), jaxts.Quadratic(), 1)}
    for name, then, now in in_both(EVIDENCE, cases, release, scratch):
        for version, (value, error, seconds, converged) in (("release", then), ("now", now)):
            print(f"  {name}, {version}: {value:.2f} ± {error:.2f}, {seconds:.0f} s, converged {bool(converged)}")
        gap = (then[0] - now[0]) / math.hypot(then[1], now[1])
        check(f"{name}: standard errors under the release's log evidence", gap, at_most=4)


def seeds():
    for seed in range(1, 6):
        fit = jaxts.fit(jaxts.read_yields(US), seed=seed)
        gap = us_posterior.largest_gap(us_posterior.sign_free_moments(fit), json.loads(us_posterior.RECORD.read_text()))
        check(f"seed {seed}, {fit!r}: largest gap to the record, in Monte Carlo errors", gap, at_most=4)


def main(parts, scratch):
    announce()
    release = install(scratch / "release")
    if "modes" in parts:
        modes(release, scratch)
    if "markets" in parts:
        markets(release, scratch)
    if "seeds" in parts:
        seeds()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(set(sys.argv[1:] or PARTS), Path(folder))
