"""Write interrupted runs of format 1: `python -m tests.saved.make_checkpoints`, with commit 30be43b imported.

They are what users of that release hold, and so are never written again. Beside each is the table that the release
gave when it finished the run.
"""

import contextlib
import shutil
import tempfile
from pathlib import Path

import jaxts

FOLDER = Path(__file__).with_name("checkpoints-1")
FEW = {"starts": 2, "chains": 2}
# Each job, and the step after which it was interrupted.
JOBS = {
    "pmmh": (jaxts.Quadratic(1), jaxts.PMMH(starts=2, draws=750), "pmmh-000002"),
    "mala": (jaxts.Vasicek(1), jaxts.MALA(**FEW, draws=150, warmup=50), "mala-000002"),
    "nuts": (jaxts.Quadratic(1), jaxts.NUTS(**FEW, draws=60, warmup=20), "nuts-000004"),
    "qml": (jaxts.Gaussian(1), jaxts.QML(starts=2), "cma"),
    "regression": (jaxts.Shadow(1), jaxts.Regression(starts=2, bootstrap=20, bias_draws=50), "draws-0"),
    "extraction": (jaxts.Shadow(1, pricing="wu-xia"), jaxts.Extraction(starts=2), "race"),
}


def sample(start=1980):
    return jaxts.sample_panel(start=start, end=1987, maturities="3m,1y,3y,5y")


def interrupted(panel, specification, method, out, last):
    def interrupt(*_):
        if (out / "checkpoint" / f"{last}.npz").exists():
            raise KeyboardInterrupt

    with contextlib.suppress(KeyboardInterrupt):
        jaxts.fit(panel, specification, method, out=out, progress=interrupt)


if __name__ == "__main__":
    jaxts.configure(cores=2)
    if not (FOLDER / "three-factors").exists():
        interrupted(sample(1975), jaxts.Quadratic(3), jaxts.PMMH(starts=2), FOLDER / "three-factors", "climb-2-0")
    for name, (specification, method, last) in JOBS.items():
        if (out := FOLDER / name).exists():
            continue
        interrupted(sample(), specification, method, out, last)
        with tempfile.TemporaryDirectory() as scratch:
            copy = shutil.copytree(out, Path(scratch) / name)
            jaxts.fit(sample(), specification, method, out=copy, resume=True).summary().to_csv(FOLDER / f"{name}.csv")
