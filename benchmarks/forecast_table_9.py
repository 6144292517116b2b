"""Table 9 of Andreasen and Meldrum (2015) for three factors. Name rows, as `shadow,1990`, to run only those."""

import sys

import numpy as np

import jaxts
from benchmarks.common import DATA, announce, check
from jaxts.specifications import SPECIFICATIONS

TABLE_9 = {
    ("gaussian", 1961): (40.51, 60.86, 80.48, 108.02),
    ("quadratic", 1961): (26.62, 53.00, 79.46, 110.32),
    ("shadow", 1961): (26.70, 52.33, 78.09, 109.41),
    ("gaussian", 1990): (40.50, 62.83, 88.79, 133.05),
    ("quadratic", 1990): (26.49, 53.49, 83.02, 123.55),
    ("shadow", 1990): (27.30, 54.32, 84.48, 126.35),
}
RANDOM_WALK = (25.52, 48.10, 71.05, 94.38)  # from the same file by a separate program

announce()
for (name, start), paper in TABLE_9.items():
    if sys.argv[1:] and not f"{name},{start}".startswith(tuple(sys.argv[1:])):
        continue
    panel = jaxts.read_yields(DATA / "gsw_25_maturities_monthly.csv", start=start, end=2013)
    method = jaxts.Regression(bootstrap=1, bias_draws=1000)
    found = jaxts.evaluate_forecasts(panel, SPECIFICATIONS[name](3), method, start="2005-01", horizons="1m,3m,6m,1y")
    ours, walk = (found[key].mean("maturity").to_numpy() for key in ("rmse", "random_walk_rmse"))
    cells = " | ".join(f"{a:.1f} ({b:.1f})" for a, b in zip(ours, paper, strict=True))
    better, worse = (int(((found["p_value"] < 0.05) & (sign * found["statistic"] < 0)).sum()) for sign in (1, -1))
    print(
        f"| {name} | {start} | {cells} | {better} | {worse} | "
        f"{int(found['converged'].sum())} of {found.sizes['origin']} converged"
    )
    check(f"random walk {walk.round(2)}, gap to the reference", np.abs(walk - RANDOM_WALK).max(), at_most=0.01)
