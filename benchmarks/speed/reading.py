"""Reading the Federal Reserve's H.15 file, and how time and memory grow with a file's size."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import jaxts
from benchmarks.common import DATA, announce, check, repeat


def cost(file):
    seconds = repeat(lambda _: len(jaxts.read_yields(file).dates), 3)[1]
    tracemalloc.start()
    jaxts.read_yields(file)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak])


def main():
    announce()
    print("FRB_H15.csv: {:.2f} s, {:.3g} bytes".format(*cost(DATA / "downloads" / "FRB_H15.csv")))
    costs = []
    for rows in (1500, 15_000):
        yields = np.round(5 + np.random.default_rng(0).normal(0, 0.02, (rows, 20)).cumsum(axis=0), 4)
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder) / "yields.csv"
            pd.DataFrame(yields, pd.bdate_range("1950", periods=rows), [f"{n}y" for n in range(1, 21)]).to_csv(file)
            costs.append(cost(file))
    for what, ratio in zip(("time", "memory"), costs[1] / costs[0], strict=True):
        check(f"{what} for ten times the rows", ratio, 12)


if __name__ == "__main__":
    main()
