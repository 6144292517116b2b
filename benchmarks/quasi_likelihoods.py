"""Table 4 of Andreasen and Meldrum (2015): the CDKF's maxima on seven maturities. Name models to run only those."""

import sys

import jaxts
from benchmarks.common import DATA, announce
from jaxts.specifications import SPECIFICATIONS

TABLE_4 = {
    "gaussian": {1961: (667, 3349), 1990: (916, 2476)},
    "quadratic": {1961: (1240, 3763), 1990: (1053, 2565)},
    "shadow": {1961: (883, 3530), 1990: (1010, 2550)},
}

announce()
for name, samples in TABLE_4.items():
    for start, values in samples.items():
        file = DATA / "gsw_25_maturities_monthly.csv"
        panel = jaxts.read_yields(file, start=start, end=2013, maturities="6m,1y,2y,3y,5y,7y,10y")
        for factors, paper in enumerate(values, 2):
            if not sys.argv[1:] or f"{name},{start},{factors}".startswith(tuple(sys.argv[1:])):
                options = {"normalization": "diagonal"} if name == "quadratic" else {}
                fit = jaxts.fit(panel, SPECIFICATIONS[name](factors, **options), jaxts.QML(starts=12))
                figures = f"{fit.loglik:.1f} | {paper} | {fit.details['exact_loglik']:.1f}"
                print(f"| {name} | {start} | {factors} | {figures} | {fit.converged}, {fit.seconds:.0f} s", flush=True)
