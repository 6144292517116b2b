"""Tables 3 and 5 of Andreasen and Meldrum (2015), from the default starts. Name models to run only those."""

import sys

import numpy as np

import jaxts
from benchmarks.common import DATA, announce, check
from jaxts.specifications import SPECIFICATIONS

# Pooled RMSE in basis points: steps one and three, and then the same over 2009-2013.
TABLE_3 = {
    ("gaussian", 1961): [(9.627, 9.725, 11.951, 11.353), (2.895, 2.896, 2.510, 2.517), (1.057, 1.058, 1.007, 0.995)],
    ("gaussian", 1990): [(7.457, 7.457, 7.677, 7.674), (1.808, 1.829, 1.723, 1.804), (0.801, 0.807, 0.760, 0.755)],
    ("quadratic", 1961): [(8.327, 8.780, 6.866, 10.314), (2.702, 2.718, 1.347, 1.451), (1.030, 1.034, 0.557, 0.559)],
    ("quadratic", 1990): [(6.554, 6.650, 4.457, 4.621), (1.614, 1.630, 1.265, 1.292), (0.766, 0.772, 0.592, 0.571)],
    ("shadow", 1961): [(9.414, 11.936, 8.306, 5.177), (2.735, 2.786, 1.404, 1.655), (1.013, 1.025, 0.517, 0.558)],
    ("shadow", 1990): [(6.818, 6.998, 4.402, 5.601), (1.692, 1.754, 1.399, 1.560), (0.749, 0.763, 0.510, np.nan)],
    ("hybrid", 1961): [(7.826, 7.901, np.nan, np.nan), (2.677, 2.709, np.nan, np.nan)],
    ("hybrid", 1990): [(6.299, 6.655, np.nan, np.nan), (1.600, 1.618, np.nan, np.nan)],
}
TABLE_5_ROOTS = [(0.0022, 0.0005), (0.0355, 0.0027), (0.0685, 0.0063)]

announce()
for (name, start), rows in TABLE_3.items():
    panel = jaxts.read_yields(DATA / "gsw_25_maturities_monthly.csv", start=start, end=2013)
    for factors, paper in enumerate(rows, 2):
        cell = f"{name},{start},{factors}"
        if sys.argv[1:] and not cell.startswith(tuple(sys.argv[1:])):
            continue
        fit = jaxts.fit(panel, SPECIFICATIONS[name](factors), jaxts.Regression(bootstrap=1))
        late = [fit.details["step1_rmse_bp_by_year"][str(year)] ** 2 for year in range(2009, 2014)]
        ours = (fit.details["step1_rmse_bp"], fit.rmse_bp, np.mean(late) ** 0.5)
        ours += (np.mean(fit.errors_bp.loc["2009":].to_numpy() ** 2) ** 0.5,)
        figures = " | ".join(f"{a:.3f} ({b:.3f})" for a, b in zip(ours, paper, strict=True))
        print(f"| {name} | {start} | {factors} | {figures} | converged {fit.converged}, {fit.seconds:.0f} s")
        print(*(f"     {warning}\n" for warning in fit.warnings if warning not in panel.warnings), end="")
        check(f"{cell}: step one over the paper's", ours[0] / paper[0], at_most=1.01)
        check(f"{cell}: step three over the paper's", ours[1] / paper[1], at_most=1.03)
        for i, (root, error) in enumerate(TABLE_5_ROOTS if cell == "gaussian,1961,3" else [], 1):
            row = fit.parameters.loc[f"phi[{i},{i}]"]
            what = f"phi[{i},{i}] = {row['estimate']:.4f} ({row['sd']:.4f}), standard errors from Table 5"
            check(what, abs(row["estimate"] - root) / error, at_most=1)
