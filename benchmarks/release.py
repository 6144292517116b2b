"""Whole commands beside the first release's, in one run. Name any of these parts, or none for all:

pmmh         the US quadratic fit, cold, and then warm on a sample one date longer
regression   three models with three factors
extraction   the shadow-rate model, with each pricing
shadow, quadratic   three factors by pmmh on monthly yields, against the release's cold US fit
modes        the highest mode that each finds, for five seeds and on four markets
seeds        the US posterior for five seeds, against the release's
"""

import json
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import jaxts
from benchmarks import pairs
from benchmarks.common import DATA, US, announce, check, whole_command
from tests.pinned import moments

RELEASE = "30be43b"
PARTS = ("pmmh", "regression", "extraction", "shadow", "quadratic", "modes", "seeds")
ROOT = Path(__file__).parents[1]
# Both versions run this. The search is internal, and has the same shape in each.
MODES = """
import pickle, sys
import jaxts
jaxts.configure()
from jaxts.estimators.search import explore
from jaxts.estimators.warm_start import posterior_modes
from jaxts.numerics.devices import Layout
from jaxts.samplers.chains import Job
from jaxts.samplers.monitor import Monitor
for panel, specification, seed in pickle.load(sys.stdin.buffer):
    job = Job(seed, Layout.find(), Monitor())
    print(posterior_modes(*explore(panel, specification, jaxts.filters.CentralDifferenceKalman(), 32, job))[0].value)
"""


def install(folder):
    """The release is pure Python, and runs on this environment's libraries."""
    folder.mkdir()
    archive = subprocess.run(["git", "archive", RELEASE, "jaxts"], cwd=ROOT, check=True, capture_output=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def timed(name, package, scratch, *arguments, cache=None):
    summary, seconds, peak = whole_command(scratch / "run", *arguments, cache=cache, package=package)
    figures = f"converged {summary['converged']}, log-likelihood {summary['loglik']:.2f}, {peak:.2f} GB"
    figures += "".join(f"\n    {said}" for said in summary["warnings"] if not summary["converged"])
    print(f"  {name}, {'now' if package == ROOT else 'release'}: {seconds:.1f} s, {figures}", flush=True)
    return seconds if summary["converged"] else float("inf"), peak


def ratio(name, release, scratch, target, *arguments):
    then, now = (timed(name, package, scratch, *arguments)[0] for package in (release, ROOT))
    check(name, now / then, at_most=target)
    return then


def warm(release, scratch):
    seconds = []
    for package in (release, ROOT):
        with tempfile.TemporaryDirectory() as cache:
            whole_command(scratch / "run", US, "--end", "2012-09", "--draws", 250, cache=cache, package=package)
            seconds.append(timed("US pmmh, warm", package, scratch, US, cache=cache)[0])
    check("US pmmh, warm", seconds[1] / seconds[0], at_most=0.3)


def modes(release, scratch):
    cases = {f"US, seed {seed}": (jaxts.read_yields(US), jaxts.Quadratic(), seed) for seed in range(1, 6)}
    cases |= {market: (*pairs.job("quadratic", "pmmh", market)[:2], 1) for market in pairs.MARKETS}
    options = {"input": pickle.dumps(list(cases.values())), "check": True, "stdout": subprocess.PIPE}
    environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    options["env"] = environment | {"JAXTS_CACHE": str(scratch / "cache")}
    found = [subprocess.run([sys.executable, "-c", MODES], cwd=each, **options).stdout for each in (release, ROOT)]
    for name, then, now in zip(cases, *(map(float, text.split()) for text in found), strict=True):
        check(f"{name}: log points under the release's mode of {then:.2f}", then - now, at_most=0.5)


def seeds():
    for seed in range(1, 6):
        fit = jaxts.fit(jaxts.read_yields(US), seed=seed)
        gap = moments.largest_gap(moments.sign_free_moments(fit), json.loads(moments.RECORD.read_text()))
        check(f"seed {seed}, {fit!r}: largest gap to the release, in Monte Carlo errors", gap, at_most=4)


def main(parts, scratch):
    announce()
    release, three = install(scratch / "release"), ("--factors", 3)
    if {"pmmh", "shadow", "quadratic"} & parts:
        unit = ratio("US pmmh, cold", release, scratch, 0.5, US)
    if "pmmh" in parts:
        warm(release, scratch)
    for model in ("gaussian", "quadratic", "shadow") * ("regression" in parts):
        sample = (DATA / "gsw_25_maturities_monthly.csv", "--start", 1990, "--end", 2013)
        options = ("--model", model, "--method", "regression", "--bootstrap", 0)
        ratio(f"{model} regression", release, scratch, 0.5, *sample, *three, *options)
    for pricing in ("wu-xia", "priebsch") * ("extraction" in parts):
        sample = (DATA / "gsw_7_maturities_monthly.csv", "--start", 1981, "--end", 2021)
        options = ("--model", "shadow", "--pricing", pricing, "--method", "extraction")
        ratio(f"{pricing} extraction", release, scratch, 0.33, *sample, *three, *options)
    for model, options in (("shadow", ("--pricing", "wu-xia")), ("quadratic", ())):
        if model in parts:
            sample, name = (DATA / "gsw_svensson_monthly.csv", "--start", 1990), f"three-factor {model} pmmh"
            options += ("--max-minutes", round(11 * unit / 60, 1))
            seconds, peak = timed(name, ROOT, scratch, *sample, *three, "--method", "pmmh", "--model", model, *options)
            check(f"{name}, in the release's cold US fits", seconds / unit, at_most=10)
            check(f"{name}, GB", peak, at_most=3)
    if "modes" in parts:
        modes(release, scratch)
    if "seeds" in parts:
        seeds()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(set(sys.argv[1:] or PARTS), Path(folder))
