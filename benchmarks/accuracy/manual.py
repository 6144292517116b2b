"""Run the manual's commands in full, on the reference data. Name pages, as `README.md`, to run only those.

Those that need the network, a GPU or a cluster are left out.
"""

import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jaxts
from benchmarks.common import DATA, announce, check
from benchmarks.pages import DOCS, PAGES, blocks, commands

YIELDS = DATA / "gsw_7_maturities_monthly.csv"
COPIES = {
    "gsw.csv": DATA / "gsw_svensson_monthly.csv",
    "macro.csv": DATA / "macro_monthly.csv",
    "holdings.csv": DATA / "official_holdings_monthly.csv",
}


def lay_out(folder):
    """The files that the manual names."""
    for name, source in COPIES.items():
        shutil.copy(source, folder / name)
    (folder / "model.json").write_text(blocks(DOCS / "files.md", "json")[0])
    daily = DATA / "gsw_svensson_daily.csv"
    labels = jaxts.read_yields(YIELDS).labels
    panels = {
        "yields.csv": jaxts.read_yields(daily, frequency="daily", maturities=labels, start=1995, end=2007),
        "next-month.csv": jaxts.read_yields(daily, frequency="daily", maturities=labels, start=2008, end="2008-01"),
        "tips.csv": jaxts.read_yields(DATA / "tips_monthly.csv", start=2001, end=2012, maturities="2y,5y,10y,20y"),
    }
    for name, panel in panels.items():
        (folder / name).write_text(panel.to_csv())


announce()
chosen = sys.argv[1:] or [page.name for page in PAGES if page.name != "tutorial.md"]  # which `make test-long` runs
with tempfile.TemporaryDirectory() as place:
    lay_out(Path(place))
    failures = 0
    for line in (line for page in PAGES if page.name in chosen for line in commands(page)):
        started, words = time.perf_counter(), [sys.executable, "-m", *shlex.split(line, comments=True)]
        done = subprocess.run(words, cwd=place, capture_output=True, text=True)
        print(f"status {done.returncode}, {time.perf_counter() - started:.0f} s: {line}", flush=True)
        if done.returncode not in (0, 3):
            failures += 1
            print(done.stderr[-2000:])
    check("commands that failed", failures, at_most=0)
