"""Effective draws a second for each sampler, with `2` factors, `3`, or both.

The first is the quadratic model on the US sample, and the second the shadow-rate model on monthly yields from 1990.

The samplers share one warm start. The seconds are those of the kept draws alone, after compiling and the warm-up, and
the ESS is the least over the parameters.
"""

import sys
import tempfile
import time
from pathlib import Path

import jaxts
from benchmarks.common import DATA, US, announce
from benchmarks.shared_start import shared_start

METHODS = (jaxts.PMMH(max_draws=640), jaxts.SMC(draws=30), jaxts.MALA(draws=640), jaxts.NUTS(draws=640))


def case(factors):
    if factors == 2:
        return jaxts.read_yields(US), jaxts.Quadratic(2)
    return jaxts.read_yields(DATA / "gsw_svensson_monthly.csv", start=1990), jaxts.Shadow(3, pricing="wu-xia")


def rate(factors, method):
    reports = []

    def progress(stage, done, *_):
        reports.extend([(done, time.perf_counter())] * (stage == "Sampling"))

    fit = jaxts.fit(*case(factors), method, progress=progress)
    (first, began), (last, ended) = reports[0], reports[-1]
    seconds, ess = (ended - began) / (last - first) * fit.details["draws_per_chain"], fit.parameters["ess"].min()
    figures = f"ESS {ess:.0f} in {seconds:.0f} s, R-hat {fit.parameters['rhat'].max():.2f}"
    print(f"{factors} factors, {method.name}: {ess / seconds:.2f} a second ({figures})", flush=True)


if __name__ == "__main__":
    announce()
    for count in map(int, sys.argv[1:] or "23"):
        with tempfile.TemporaryDirectory() as folder, shared_start(Path(folder)):
            for each in METHODS:
                rate(count, each)
