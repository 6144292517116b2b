"""Every supported pair of model and method, from its defaults, on twenty years of quarters from four markets.

    python -m benchmarks.pairs [--models M,...] [--methods X,...] [--markets UK,...] [--record FILE]

Each fit adds a line to the record, and one that is already there is not run again. The table comes last.
"""

import argparse
import json
import time
import traceback
from pathlib import Path

import jax
import pandas as pd

import jaxts
from benchmarks.common import DATA, announce
from jaxts.estimators.run import METHODS
from jaxts.specifications import SPECIFICATIONS

MATURITIES = "1y,2y,3y,5y,7y,10y"
MARKETS = {
    "UK": ("downloads/GLC Nominal month end data_1970 to 2015.xlsx", "1996", "2015"),
    "euro area": ("downloads/ecb_data_portal_aaa_spot.xlsx", "2006", "2025"),
    "Japan": ("downloads/jgbcme_all.csv", "2004", "2023"),
    "US": ("gsw_25_maturities_monthly.csv", "2006", "2025"),
}


def sample(market):
    file, start, end = MARKETS[market]
    return jaxts.read_yields(DATA / file, frequency="quarterly", maturities=MATURITIES, start=start, end=end)


def outcome(panel, model, method):
    """How one fit ended. A fault is an exception that is no message to the user."""
    try:
        fit = jaxts.fit(panel, SPECIFICATIONS[model](), METHODS[method]())
    except jaxts.InputError as error:
        return {"end": "refused", "said": [str(error)]}
    except Exception:
        return {"end": "FAULT", "said": [traceback.format_exc()]}
    end = "converged" if fit.converged else "not converged"
    return {"end": end, "said": list(fit.warnings), "rmse_bp": fit.rmse_bp, "loglik": fit.loglik}


def cell(row):
    figures = "" if row["end"] in ("refused", "FAULT") else f", {row['rmse_bp']:.1f} bp, {row['seconds']:.0f} s"
    return row["end"] + figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, everything in ("models", SPECIFICATIONS), ("methods", METHODS), ("markets", MARKETS):
        parser.add_argument(f"--{name}", type=lambda text: text.split(","), default=list(everything))
    parser.add_argument("--record", type=Path, default=Path("pairs.jsonl"))
    options = parser.parse_args()
    options.record.touch()
    announce()

    def recorded():
        rows = map(json.loads, options.record.read_text().splitlines())
        return {(row["model"], row["method"], row["market"]): row for row in rows}

    panels = {market: sample(market) for market in options.markets}
    pairs = [(m, x) for m in options.models for x in options.methods if x in SPECIFICATIONS[m].methods]
    for model, method in pairs:
        for market, panel in panels.items():
            if (model, method, market) not in recorded():
                started = time.perf_counter()
                row = {"model": model, "method": method, "market": market} | outcome(panel, model, method)
                row["seconds"] = time.perf_counter() - started
                with options.record.open("a") as file:
                    print(json.dumps(row), file=file)
                print(f"{model} by {method}, {market}: {cell(row)}", *row["said"], sep="\n    ", flush=True)
        jax.clear_caches()
    print(pd.Series({key: cell(row) for key, row in recorded().items()}).unstack().to_string())


if __name__ == "__main__":
    main()
