"""The Monte Carlo study of Brandt and He (2002): 520 weeks of a CIR model. The argument is the number of samples.

QML climbs from starts that come from each sample. SML and exact maximum likelihood go on from its maximum.
"""

import sys

import jax
import numpy as np
import pandas as pd

import jaxts
from benchmarks.common import announce
from jaxts.estimators.maximum_likelihood import value_and_gradient
from jaxts.estimators.posterior import Posterior
from jaxts.estimators.search import Surface
from jaxts.filters import Grid, Importance, Kalman
from jaxts.numerics.devices import Layout, key_rows, spread_in_batches
from jaxts.numerics.optimize import bfgs, climb, polish
from jaxts.samplers.chains import Job
from jaxts.samplers.monitor import Monitor
from tests.helpers import cir_model

FILTERS = {"SML": Importance(100, passes=4, corrected=True), "exact": Grid(32)}
TRUTH = {"kappa": 0.8, "theta": 0.03, "sigma": 0.1, "lambda": -0.5, "error_sd": 0.5}

announce()
job, rng, found = Job(1, Layout.find(), Monitor()), np.random.default_rng(1), {"QML": [], "SML": [], "exact": []}
reported = jax.jit(lambda mapping, point: mapping.parameters(point)[0])
for seed in range(int(sys.argv[1]) if sys.argv[1:] else 100):
    panel = jaxts.simulate(cir_model(), 520, "1m,3m,1y,5y,10y", seed=seed).panel
    mapping, key = jaxts.CIR(1).bind(panel), key_rows(rng, 1)[0]

    def gradients(points, chosen, mapping=mapping, panel=panel, key=key):
        return spread_in_batches(
            value_and_gradient, (Posterior(mapping, panel.yields, chosen), key), points, job.layout, rows=1
        )

    surface = Surface(Posterior(mapping, panel.yields, Kalman()), job)
    ends = [
        climb(surface.barrier_terms, mapping.coordinates(start, 0.02), 60) for start in mapping.starts(panel, rng, 2)
    ]
    best = polish(lambda points: gradients(points, Kalman()), max(ends, key=lambda end: end.value))
    found["QML"].append(reported(mapping, best.point))
    for name, chosen in FILTERS.items():
        points, _ = bfgs(
            lambda points, _, chosen=chosen: gradients(points, chosen), best.point[None], best.curvature, 20
        )
        found[name].append(reported(mapping, points[0]))
tables = {name: pd.DataFrame(np.array(rows), columns=list(TRUTH)) for name, rows in found.items()}
rows = {(name, what): getattr(table, what)() for name, table in tables.items() for what in ("mean", "std")}
rows |= {(name, "RMS gap to exact"): ((tables[name] - tables["exact"]) ** 2).mean() ** 0.5 for name in ("QML", "SML")}
print(pd.DataFrame({("truth", ""): TRUTH} | rows).T.round(5).to_string())
