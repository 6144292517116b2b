"""Write the runs of today's format, once: `python -m tests.saved.make`.

Runs that exist are what users of an earlier release hold, and so are never written again. They are cut down to a
few draws, and have no report.
"""

import contextlib
import dataclasses
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pandas as pd

import jaxts
from jaxts.files import FORMAT

FOLDER = Path(__file__).with_name(f"format-{FORMAT}")
FEW = {"starts": 2, "chains": 2, "draws": 8, "warmup": 10}
UNFINISHED = (jaxts.Vasicek(1), jaxts.PMMH(**FEW))


def sample(**options):
    return jaxts.sample_panel(**{"start": 1980, "end": 1987, "maturities": "3m,1y,3y,5y"} | options)


def jobs():
    """Every model and every method, with each kind of series and of pricing error."""
    dates, rng = sample().dates, np.random.default_rng(0)
    series, bound = pd.DataFrame({"series": rng.normal(size=len(dates))}, dates), pd.Series([1.0, 2.0], dates[[0, 9]])
    shadow = jaxts.Shadow(1, lower_bound=bound, pricing="wu-xia")
    return {
        "quadratic-pmmh": (jaxts.Quadratic(1), jaxts.PMMH(**FEW)),
        "gaussian-nuts": (jaxts.Gaussian(1, errors="each", rising=False, mean_yields=None), jaxts.NUTS(**FEW)),
        "vasicek-mala": (jaxts.Vasicek(1), jaxts.MALA(**FEW)),
        "vasicek-smc": (jaxts.Vasicek(1), jaxts.SMC(starts=2, chains=64, draws=8)),
        "affine-qml": (jaxts.Affine(1, errors="function"), jaxts.QML(starts=2)),
        "cir-sml": (jaxts.CIR(1), jaxts.SML(starts=2, particles=20)),
        "hybrid-regression": (jaxts.Hybrid(1, paths=32), jaxts.Regression(starts=2, bootstrap=4, bias_draws=50)),
        "shadow-extraction": (shadow, jaxts.Extraction(starts=2, macro=series, search_restrictions=True)),
        "habitat-gibbs": (jaxts.Habitat(), jaxts.Gibbs(demand=series, **FEW)),
        "gaussian-acm": (jaxts.Gaussian(2), jaxts.ACM(bootstrap=8)),
    }


def save(fit, folder, cut=("draws", "sample_stats")):
    few = {"chain": slice(2), "draw": slice(8), "missing_dims": "ignore"}
    parts = {name: getattr(fit, name).isel(**few) for name in cut}
    with mock.patch("jaxts.report.run_files.render", return_value=""):
        dataclasses.replace(fit, ensemble=jax.tree.map(lambda leaf: leaf[:3], fit.ensemble), **parts).save(folder)
    (folder / "report.html").unlink()


def interrupt(stage, *_):
    if stage == "Quasi-likelihood chains":
        raise KeyboardInterrupt


if __name__ == "__main__":
    jaxts.configure()
    for name, job in jobs().items():
        if not (FOLDER / name).exists():
            save(jaxts.fit(sample(frequency="monthly" if "acm" in name else "quarterly"), *job), FOLDER / name)
    if not (FOLDER / "shadow-update").exists():
        save(jaxts.update(jaxts.load(FOLDER / "shadow-extraction"), sample(end=1988)), FOLDER / "shadow-update")
    if not (FOLDER / "unfinished").exists():
        with contextlib.suppress(KeyboardInterrupt):
            jaxts.fit(sample(), *UNFINISHED, out=FOLDER / "unfinished", progress=interrupt)
