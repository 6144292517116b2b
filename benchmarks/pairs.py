"""Every supported pair of model and method, from its defaults, on twenty years of quarters from four markets.

    python -m benchmarks.pairs [--models M,...] [--methods X,...] [--markets UK,...] [--folder DIR]

Each fit adds a line to a record in the folder, and one that is already there is not run again.
"""

import argparse
import functools
import itertools
import math
import sys
import traceback
from pathlib import Path

import jax
import numpy as np

import jaxts
from benchmarks import records
from benchmarks.common import DATA, announce
from benchmarks.shared_start import shared_start
from jaxts.estimators.run import METHODS
from jaxts.specifications import SPECIFICATIONS

MATURITIES = "1y,2y,3y,5y,7y,10y"
MARKETS = {
    "UK": ("downloads/GLC Nominal month end data_1970 to 2015.xlsx", "1996", "2015"),
    "euro area": ("downloads/ecb_data_portal_aaa_spot.xlsx", "2006", "2025"),
    "Japan": ("downloads/jgbcme_all.csv", "2004", "2023"),
    "US": ("gsw_25_maturities_monthly.csv", "2006", "2025"),
}


@functools.cache
def sample(market, frequency):
    file, start, end = MARKETS[market]
    return jaxts.read_yields(DATA / file, frequency=frequency, maturities=MATURITIES, start=start, end=end)


def job(model, method, market):
    """The defaults, but for what jaxts asks for before it starts: months for acm, and a bound under the yields."""
    panel = sample(market, "monthly" if method == "acm" else "quarterly")
    specification = METHODS[method].usual if METHODS[method].usual.name == model else SPECIFICATIONS[model]()
    if any("Give a lower one" in warning for warning in specification.warnings(panel)):
        specification = SPECIFICATIONS[model](lower_bound=math.floor(2 * np.nanmin(panel.yields)) / 2)
    return panel, specification, METHODS[method]()


def progress(stage, done, total, note):
    if note:
        print(f"\r{stage}: {done:.0f}, {note}", end="\r", file=sys.stderr)


def outcome(model, method, market, starts):
    """How one fit ended. A fault is an exception that is no message to the user."""
    try:
        with shared_start(starts / f"{model}, {market}"):
            fit = jaxts.fit(*job(model, method, market), progress=progress)
    except jaxts.InputError as error:
        return {"end": "refused", "said": [str(error)]}
    except Exception:
        return {"end": "FAULT", "said": [traceback.format_exc()]}
    end = "converged" if fit.converged else "not converged"
    return {"end": end, "said": fit.warnings, "rmse_bp": fit.rmse_bp, "loglik": fit.loglik, "seconds": fit.seconds}


def cell(row):
    if "seconds" not in row:
        return row.get("end", "not run")
    return f"{'' if row['end'] == 'converged' else '**no**, '}{row['rmse_bp']:.1f} bp, {row['seconds']:.0f} s"


def table(record):
    found = records.read(record, "model", "method", "market")
    pairs = [(model, method) for model, kind in sorted(SPECIFICATIONS.items()) for method in kind.methods]
    rows = [[*pair, *(cell(found.get((*pair, market), {})) for market in MARKETS)] for pair in pairs]
    return records.markdown(["model", "method", *MARKETS], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, everything in ("models", SPECIFICATIONS), ("methods", METHODS), ("markets", MARKETS):
        parser.add_argument(f"--{name}", type=lambda text: text.split(","), default=list(everything))
    parser.add_argument("--folder", type=Path, default=Path("build/pairs"))
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    record = options.folder / "record.jsonl"
    announce()
    for model, method, market in itertools.product(options.models, options.methods, options.markets):
        done = records.read(record, "model", "method", "market")
        if method in SPECIFICATIONS[model].methods and (model, method, market) not in done:
            row = {"model": model, "method": method, "market": market} | outcome(model, method, market, options.folder)
            records.add(record, row)
            print(f"{model} by {method}, {market}: {cell(row)}", *row["said"], sep="\n    ", flush=True)
        if market == options.markets[-1] and method == options.methods[-1]:
            jax.clear_caches()
    print(table(record))


if __name__ == "__main__":
    main()
