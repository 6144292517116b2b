"""One recipe serves the command line, Python, a checkpoint and a run folder."""

import dataclasses
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jaxts
from benchmarks.cases import fit_at, gaussian_model
from jaxts.cli import main
from jaxts.estimators.fit import method_of, specification_of
from jaxts.estimators.job import choice_of
from jaxts.recipe import Recipe
from jaxts.recipe_file import read_recipe_file, recipe_text
from jaxts.results.migrate import current_summary
from tests.saved.make import FOLDER
from tests.saved.make_kinds import OWN

FIT = fit_at(gaussian_model(1), 20)


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Yields and prices, for fits that take no time."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(jaxts.QML, "estimate", lambda self, panel, *_: dataclasses.replace(FIT, panel=panel))
    monkeypatch.setattr("jaxts.results.folder.RUN_FILE_WRITERS", [])
    (FIT.panel.to_frame() / 100).to_csv("yields.csv")
    pd.Series(np.exp(0.01 * np.arange(20)), FIT.panel.dates, name="cpi").to_csv("cpi.csv")


def test_a_command_and_its_python_twin_store_one_recipe_from_which_the_run_can_be_made_again(files):
    with pytest.raises(SystemExit):
        main(
            [
                "fit",
                "yields.csv",
                "--units=decimal",
                "--model=gaussian",
                "--factors=1",
                "--method=qml",
                "--starts=3",
                "--seed=7",
                "--out=run",
            ]
        )
    job = (jaxts.Gaussian(1), jaxts.QML(starts=3))
    ours, stored = jaxts.fit(jaxts.read_yields("yields.csv", units="decimal"), *job, seed=7), jaxts.load("run").recipe
    assert stored == ours.recipe and (specification_of(stored).factors, method_of(stored)) == (
        1,
        jaxts.QML(filter="cdkf", starts=3),
    )
    assert jaxts.read_yields(stored.source.files, **stored.source.options).fingerprint() == stored.data_digest


def test_a_checkpoint_holds_the_recipe_and_the_files_may_move(files, tmp_path, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    job, panel = (jaxts.Gaussian(1), jaxts.QML()), jaxts.read_yields("yields.csv", units="decimal")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(jaxts.QML, "estimate", stop)
        jaxts.fit(panel, *job, out="run")
    held = Recipe.from_document(json.loads((tmp_path / "run/checkpoint/job.json").read_text()))
    assert held == jaxts.fit(panel, *job).recipe
    moved = jaxts.read_yields((tmp_path / "yields.csv").rename("moved.csv"), units="decimal")
    assert jaxts.fit(moved, *job, out="run", resume=True).recipe.source.files == ("moved.csv",)


def test_only_data_from_files_has_a_source(files, tmp_path):
    source = jaxts.read_yields(
        "yields.csv", units="decimal", end=pd.Timestamp("2030"), prices=tmp_path / "cpi.csv"
    ).source
    assert source.options == {"units": "decimal", "end": "2030-01-01 00:00:00", "prices": str(tmp_path / "cpi.csv")}
    assert jaxts.read_yields(FIT.panel.to_frame()).source is None and jaxts.sample_panel().source.files == ()
    assert jaxts.read_yields("yields.csv", units="decimal", prices=jaxts.data.read_series("cpi.csv")).source is None


@pytest.mark.parametrize(
    "use", [jaxts.term_premia, jaxts.brief, jaxts.report.render, lambda x: jaxts.compare([x, x]), lambda x: x.rmse_bp]
)
def test_what_needs_yields_refuses_a_state_space_of_ones_own(use):
    own = jaxts.load(OWN)
    assert isinstance(own, jaxts.Fit) and list(own.factors) == ["x1"]
    with pytest.raises(jaxts.InputError, match="needs a fit of yields"):
        use(own)


def test_a_run_folder_needs_nothing_above_it():
    check = "import sys, jaxts.results.folder; assert not {'jaxts.report', 'jaxts.estimators'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)


@pytest.mark.parametrize("summary", sorted(FOLDER.rglob("summary.json")), ids=lambda path: path.parent.name)
def test_the_settings_of_every_saved_run_come_back_from_a_recipe_file(summary, tmp_path):
    recipe = Recipe.from_document(current_summary(json.loads(summary.read_text())))
    (tmp_path / "recipe.toml").write_text(recipe_text(recipe, "monthly"), encoding="utf-8")
    again = read_recipe_file(tmp_path)
    for choice, built in ((recipe.model, specification_of), (recipe.method, method_of)):
        assert choice.name is None or choice_of(built(again)) == choice_of(built(recipe))


def test_a_range_with_an_open_end_comes_back_from_a_recipe_file(tmp_path):
    for ends in ([0, np.inf], [-np.inf, 9]):
        recipe = Recipe(model=choice_of(jaxts.Quadratic(2, mean_yields=ends)))
        (tmp_path / "recipe.toml").write_text(recipe_text(recipe, "monthly"))
        assert specification_of(read_recipe_file(tmp_path)).mean_yields == ends
