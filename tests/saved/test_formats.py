"""What users saved with a release opens, whole, in every later one."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxts
from jaxts.estimators.fit import METHODS
from jaxts.files import plain
from jaxts.models import MODELS
from jaxts.results.model_file import model_document
from tests.saved.make import FOLDER

RUNS = sorted(path.parent for path in Path(__file__).parent.glob("format-*/*/summary.json"))


def test_todays_format_has_a_run_of_every_model_and_method():
    words = {word for run in FOLDER.iterdir() for word in run.name.split("-")}
    assert words >= {*MODELS, *METHODS, "update", "unfinished"}


@pytest.mark.parametrize("run", RUNS, ids=lambda run: f"{run.parent.name}/{run.name}")
def test_a_saved_run_opens_whole_and_gives_its_own_yields(run):
    fit, summary = jaxts.load(run), json.loads((run / "summary.json").read_text(encoding="utf-8"))
    for name in ("method", "converged", "warnings", "loglik", "details", "settings", "seed", "versions"):
        assert plain(getattr(fit, name)) == summary[name]
    assert plain(fit.parameters.to_dict(orient="index")) == summary["parameters"]
    assert {"format": 1} | plain(model_document(fit.model)) == json.loads((run / "model.json").read_text())
    tables = {"data": fit.panel.to_frame(), "factors": fit.factors, "fitted": fit.fitted}
    tables["term_premia"] = fit.fitted - fit.risk_neutral_yields
    if (run / "shadow_rate.csv").exists():
        tables["shadow_rate"] = fit.shadow_rate
    for name, table in tables.items():
        np.testing.assert_allclose(table, pd.read_csv(run / f"{name}.csv", index_col="date"), rtol=1e-7, atol=1e-6)
    with xr.open_datatree(run / "draws.nc", engine="h5netcdf") as tree:
        saved = tree["posterior"].to_dataset()
        # Runs after the first release hold each vector and matrix as one variable too, for ArviZ.
        assert fit.draws.equals(saved if run.parent.name == "format-1" else saved[list(summary["parameters"])])
        assert np.array_equal(fit.ensemble.paths, tree["ensemble"]["factors"])
        assert np.array_equal(fit.ensemble.models.error_sd, tree["ensemble"]["error_sd"])
