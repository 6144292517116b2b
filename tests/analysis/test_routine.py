"""A run's recipe, and the updates and event studies that read new data by it."""

import dataclasses
import io
import tomllib

import jax
import numpy as np
import pandas as pd
import pytest
import tomli_w

import jaxts
from benchmarks.cases import fit_at, floored, gaussian_model
from jaxts.cli import main
from jaxts.recipe import Choice, Recipe
from jaxts.results.fit import Ensemble

MODEL, YEARS = gaussian_model(1, "monthly", 0.02), tuple(months / 12 for months in (1, 3, 6, 12, 24))
DAYS = pd.bdate_range("2000-01-01", "2003-12-31")
FACTOR = -0.005 + 1e-4 * np.random.default_rng(0).standard_normal((len(DAYS), 1)).cumsum(axis=0)
DAILY = jaxts.Panel(DAYS, YEARS, MODEL.yields(FACTOR, YEARS), "daily").to_frame()
DAILY += 0.01 * np.random.default_rng(1).standard_normal(DAILY.shape)
FIT = "fit days.csv --method acm --factors 1 --bootstrap 8 --average --heading R=2y --units bp --end 2003-06 --out run"


def run(capsys, words, status=0):
    with pytest.raises(SystemExit) as stop:
        main(words.split())
    said = capsys.readouterr()
    assert (stop.value.code or 0) == status, said.err
    return said


@pytest.fixture
def saved(tmp_path, monkeypatch, capsys):
    """A run on monthly means of a file that needs options to be read."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxts.results.folder.RUN_FILE_WRITERS", [])
    (100 * DAILY).rename(columns={"2y": "R"}).to_csv("days.csv")
    run(capsys, f"{FIT} --title Home --seed 4")
    return jaxts.load("run")


def test_a_recipe_repeats_its_run_and_options_override_it(saved, capsys):
    run(capsys, "fit --recipe run/recipe.toml --out again")
    for again in (jaxts.load("again"), jaxts.fit(**jaxts.read_recipe("run"))):
        assert again.recipe == saved.recipe and again.recipe.title == "Home"
        pd.testing.assert_frame_equal(again.parameters, saved.parameters, check_like=True)
    run(capsys, "fit --recipe run/recipe.toml --end 2003-09 --bootstrap 9 --out other")
    other = jaxts.load("other")
    assert (len(other.factors), other.recipe.method.options["bootstrap"], other.seed) == (45, 9, 4)


def test_a_recipe_of_data_from_memory_takes_the_runs_own_and_keeps_a_prior_without_a_range(saved, capsys):
    job = (jaxts.Gaussian(1, dynamics="flat", mean_yields=None), jaxts.ACM(bootstrap=8))
    first = jaxts.fit(jaxts.read_yields(saved.panel.to_frame()), *job, out="memory")
    run(capsys, "fit --recipe memory/recipe.toml --out again")
    assert jaxts.load("again").settings == first.settings


@pytest.mark.parametrize(
    ("table", "key", "meant"),
    [
        (None, "sead", "seed"),
        ("data", "avarage", "average"),
        ("model", "factor", "factors"),
        ("method", "botstrap", "bootstrap"),
    ],
)
def test_a_misspelt_key_is_named(saved, capsys, tmp_path, table, key, meant):
    recipe = tomllib.loads((tmp_path / "run/recipe.toml").read_text())
    recipe.get(table, recipe)[key] = 1
    (tmp_path / "mine.toml").write_text(tomli_w.dumps(recipe))
    assert f"unknown key '{key}'. Did you mean {meant}?" in run(capsys, "fit --recipe mine.toml", status=2).err


def test_an_update_reads_as_the_fit_did_and_never_joins_month_ends_to_means(saved, capsys):
    printed = pd.read_csv(io.StringIO(run(capsys, "update run --out later").out))
    later, means = jaxts.load("later"), DAILY.resample("ME").mean()
    np.testing.assert_allclose(later.panel.yields, means)
    expected = jaxts.term_premia(later, "2y")["expectations"][-6:, 0]
    np.testing.assert_allclose(printed["expectations_2y"], expected, atol=1e-6)
    with pytest.raises(jaxts.InputError, match="--average"):
        jaxts.update(saved, jaxts.read_yields(DAILY))


def test_no_update_replaces_a_sample_by_its_own_days(saved, capsys):
    daily = "update run days.csv --frequency daily --overwrite --out"
    assert "would be lost" in run(capsys, f"{daily} run", status=2).err
    assert len(jaxts.load("run").factors) == 42
    for _ in range(2):
        run(capsys, f"{daily} daily")


def test_an_update_judges_its_own_dates_and_names_revisions_which_a_refit_takes(saved):
    means = DAILY.resample("BME").mean()
    part = jaxts.update(saved, jaxts.read_yields(DAILY[:"2003-07-10"], average=True))
    whole = jaxts.update(part, jaxts.read_yields(DAILY, average=True))
    assert "unfinished" in part.warnings[-1] and whole.warnings == saved.warnings and whole.converged
    wrong = jaxts.update(saved, jaxts.read_yields(means + np.outer(means.index > "2003-07", [2, 0, -2, 0, 2])))
    assert not wrong.converged and wrong.estimate_converged

    means.loc["2002-05-31", "1y"] += 0.07
    revised = jaxts.read_yields(means)
    assert "one of the run's yields: the 1y yield of 2002-05-31" in jaxts.update(saved, revised).warnings[-1]
    again, fresh = (
        jaxts.update(saved, revised, refit=True),
        jaxts.fit(revised, jaxts.Gaussian(1), jaxts.ACM(bootstrap=8)),
    )
    np.testing.assert_allclose(again.parameters["estimate"], fresh.parameters["estimate"], rtol=1e-6, atol=1e-12)
    before, held, after = ((each.fitted - each.risk_neutral_yields)["2y"].iloc[-1] for each in (saved, whole, fresh))
    assert again.refit.changes["2y"]["premium"] == pytest.approx(
        {"news": held - before, "re_estimation": after - held}, abs=1e-6
    )


def test_a_dated_bound_goes_on_after_the_sample_with_each_draws_spread():
    fit = fit_at(floored(MODEL, 0.0, pricing="wu-xia"), 20, "1y")

    def dated(spread):
        rate = fit.model.short_rate._replace(lower_bound=np.full(20, (0.5 + spread) / 1200))
        return dataclasses.replace(fit.model, short_rate=rate, bound_dates=fit.panel.iso_dates)

    models = jax.tree.map(lambda *leaves: np.stack(leaves), dated(0.0), dated(0.2))
    recipe = Recipe(model=Choice("shadow", {"lower_bound": [["1999-01-01", 0.5], ["2001-10-15", -0.4]]}))
    fit = dataclasses.replace(fit, model=dated(0.1), ensemble=Ensemble(models, fit.ensemble.paths), recipe=recipe)
    new = jaxts.read_yields(fit.panel.to_frame()[-3:].shift(3, "ME"), units="percent")
    later = jaxts.update(fit, new)
    np.testing.assert_allclose(later.model.bound[-4:], [0.6, 0.6, -0.3, -0.3])
    np.testing.assert_allclose(later.ensemble.models.bound[:, -1], [-0.4, -0.2])
    cut = pd.Series([-0.4, -0.7], pd.to_datetime(["2001-10-15", "2001-11-02"]))
    np.testing.assert_allclose(jaxts.update(fit, new, lower_bound=cut).model.bound[-3:], [0.6, -0.3, -0.6])


def test_nothing_after_a_date_is_known_on_it():
    surveys = pd.DataFrame(
        {"date": ["2003-06-10", "2003-06-20"], "variable": "3m", "from": "6m", "to": "9m", "value": 9}
    )
    panel = jaxts.read_yields(DAILY[:"2003-06-13"], surveys=surveys.assign(series="=1+1"))
    assert list(panel.as_known().survey_rows.table["date"]) == [pd.Timestamp("2003-06-10")]
    files = panel.others.files()
    assert ",'=1+1" in files["surveys.csv"] and panel.others.from_files(files).surveys.equals(panel.others.surveys)


def test_a_backtest_fits_only_the_dates_up_to_its_origin(monkeypatch):
    lengths, known = [], fit_at(MODEL, 40)

    def fitted(panel, *_, **__):
        lengths.append(len(panel.dates))
        return known

    monkeypatch.setattr("jaxts.analysis.evaluation.fit", fitted)
    jaxts.evaluate_forecasts(known.panel, jaxts.Gaussian(1), jaxts.Regression(), start="2002-12", horizons="1m")
    assert lengths == [36, 37, 38, 39]


def test_an_events_move_is_split_by_the_closed_form_and_summed_by_kind(tmp_path):
    fit = fit_at(MODEL, 40, YEARS)
    # The second is the first day of a month, the third a Saturday, and the last lies months after the sample.
    rows = [
        "when,size,what",
        "2001-03-14 14:15,1,cut",
        "2002-05-01,2,hike",
        "2002-08-10,3,cut",
        "2003-11-05,4,cut",
        "2010-01-05,5,cut",
    ]
    (tmp_path / "events.csv").write_text("\n".join(rows))
    with pytest.warns(UserWarning, match="1 events are left out.*2010-01-05"):
        found = jaxts.events(fit, jaxts.read_yields(DAILY, frequency="daily"), tmp_path / "events.csv", "2y")
    moves = DAILY.diff().loc[["2001-03-14", "2002-05-01", "2002-08-12", "2003-11-05"]].to_numpy()
    slopes = np.ravel(MODEL.curve(YEARS).linear)
    factor = moves @ slopes / (slopes @ slopes + (0.02 / 0.0012) ** 2)
    days = found.days["estimate"].unstack("part")
    np.testing.assert_allclose(days["expectations"], 1200 * np.mean(0.9 ** np.arange(24)) * factor, atol=1e-8)
    np.testing.assert_allclose(days["observed"], moves[:, -1])
    np.testing.assert_allclose(days.drop(columns="observed").sum(axis=1), days["observed"])
    assert found.sums.loc["cut", "2y", "premium"][["estimate", "days"]].tolist() == pytest.approx(
        [days["premium"].iloc[[0, 2, 3]].sum(), 3]
    )


def test_the_command_for_events_reads_by_the_recipe(saved, capsys, tmp_path):
    (tmp_path / "events.csv").write_text("2002-03-14\n2002-05-02\n")
    table = pd.read_csv(io.StringIO(run(capsys, "events run days.csv --dates events.csv --maturities 2y").out))
    total = table.query("kind == 'all' and part == 'observed'")["estimate"].item()
    assert total == pytest.approx(DAILY["2y"].diff()[["2002-03-14", "2002-05-02"]].sum(), abs=1e-6)


def test_a_panel_past_the_limits_is_refused_at_once():
    days = pd.bdate_range("1850", periods=40_001)
    with pytest.raises(jaxts.InputError, match="at most 40,000"):
        jaxts.fit(jaxts.Panel(days, (1, 2), np.ones((len(days), 2)), "daily"), jaxts.Gaussian(1))


def test_a_long_samples_parts_are_the_same_in_blocks_of_dates(monkeypatch):
    whole = jaxts.decomposition(fit := fit_at(MODEL, 40))
    monkeypatch.setattr("jaxts.analysis.parts._CELLS", 200)
    pd.testing.assert_frame_equal(jaxts.decomposition(dataclasses.replace(fit)), whole)
