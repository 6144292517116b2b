"""The floored models from their defaults, with three factors, on the three markets that have been at a bound.

Name cases as `shadow:Japan:dated`, or give none for all. `--quick` leaves out the bootstrap.
"""

import sys

import pandas as pd

import jaxts
from benchmarks.common import DATA, announce, check
from jaxts.data import read_series

MARKETS = {
    "US": ("gsw_svensson_monthly.csv", {"start": 1990}),
    "euro": ("downloads/ecb_data_portal_aaa_spot.xlsx", {}),
    "Japan": ("downloads/jgbcme_all.csv", {"start": 1995}),
}
# The ECB's deposit rate, and the Bank of Japan's rate on reserves while it was negative. Both are capped at zero.
DATED = {
    "euro": read_series(DATA / "ecb_deposit_rate.csv").clip(upper=0),
    "Japan": pd.Series({"1990-01-01": 0, "2016-02-16": -0.1, "2024-03-21": 0}),
}
CASES = [f"shadow:{market}:{bound}" for market in MARKETS for bound in ("zero", "estimate")]
CASES += [f"shadow:{market}:{bound}" for market in DATED for bound in ("dated", "spread")]
CASES += ["hybrid:US:zero", "hybrid:euro:dated", "hybrid:Japan:estimate"]


def run(case, quick):
    model, market, bound = case.split(":")
    file, options = MARKETS[market]
    settings = {"lower_bound": {"zero": 0, "estimate": "estimate"}.get(bound, DATED.get(market))}
    settings["bound_spread"] = "estimate" if bound == "spread" else 0
    specification = {"shadow": jaxts.Shadow, "hybrid": jaxts.Hybrid}[model](3, **settings)
    fit = jaxts.fit(
        jaxts.read_yields(DATA / file, **options), specification, jaxts.Regression(bootstrap=0 if quick else None)
    )
    figures = f"RMSE {fit.rmse_bp:.1f} bp, {len(fit.details['dates_from_dynamics'])} of {len(fit.factors)} dates loose"
    print(f"{case}: converged {fit.converged} in {fit.seconds:.0f} s, {figures}, {len(fit.ensemble.paths)} draws")
    if not fit.converged:
        print(*(f"    {warning}" for warning in fit.warnings), sep="\n")
    premia = (fit.fitted - fit.risk_neutral_yields).loc[:, :"10y"]
    check("  lowest shadow rate", fit.shadow_rate["shadow_rate"].min(), at_least=-10)
    check("  largest premium up to ten years, in size", premia.abs().max(axis=None), at_most=6)


if __name__ == "__main__":
    announce()
    for each in [word for word in sys.argv[1:] if word != "--quick"] or CASES:
        run(each, "--quick" in sys.argv)
