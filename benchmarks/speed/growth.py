"""How cost grows with the maturities and the dates, and memory with the number of fits in one process."""

import dataclasses
import gc
import tempfile
from pathlib import Path

import numpy as np

import jaxts
from benchmarks.common import DATA, announce, check, whole_command


def qml_seconds(folder, dates, maturities):
    """A whole cold command from eight starts, on monthly yields simulated from the 2013 paper's quadratic model."""
    model = jaxts.load_model(DATA / "models" / "quadratic.json")
    months = np.arange(1, maturities + 1) * 360 // maturities
    model = dataclasses.replace(model, frequency="monthly")
    panel = jaxts.simulate(model, dates, ",".join(f"{each}m" for each in months)).panel
    (folder / "yields.csv").write_text(panel.to_csv())
    summary, seconds, peak = whole_command(
        folder / "run", folder / "yields.csv", "--model=quadratic", "--method=qml", "--starts", 8
    )
    print(
        f"qml, {dates} dates, {maturities} maturities: {seconds:.0f} s, {peak:.2f} GB, converged {summary['converged']}"
    )
    return seconds


def footprint():
    """This process's resident megabytes and its memory maps, on Linux."""
    gc.collect()
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return np.array([pages * 4096 / 1e6, len(Path("/proc/self/maps").read_text().splitlines())])


def many_fits(count=24):
    """A sample that grows by a month at a time, as in a monthly routine or a backtest."""
    sizes = []
    for month in range(count):
        end = f"{2010 + month // 12}-{month % 12 + 1:02d}"
        panel = jaxts.read_yields(DATA / "gsw_7_maturities_monthly.csv", start=1990, end=end)
        jaxts.term_premia(jaxts.fit(panel, jaxts.Gaussian(2), jaxts.QML(starts=2)))
        sizes.append(footprint())
    added = np.diff(sizes, axis=0)
    print(f"Each fit after the first added, at the median: {np.median(added, axis=0)}; in all: {added.sum(axis=0)}")
    check("megabytes that a fit adds, at the median", np.median(added[:, 0]), at_most=1)


if __name__ == "__main__":
    announce()
    many_fits()
    with tempfile.TemporaryDirectory() as scratch:
        usual = qml_seconds(Path(scratch), 240, 36)
        check("ten times the maturities", qml_seconds(Path(scratch), 240, 360) / usual, at_most=10)
        check("ten times the dates", qml_seconds(Path(scratch), 2400, 36) / usual, at_most=10)
