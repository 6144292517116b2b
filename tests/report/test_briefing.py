"""The briefing and the monthly routine, on runs whose model is known."""

import dataclasses
import io
import json
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxts
from benchmarks.cases import fit_at, floored, gaussian_model
from jaxts.cli import main
from jaxts.report.brief_page import history_figure
from jaxts.report.brief_tables import headline, rates_tables
from jaxts.results.fit import Ensemble
from tests.helpers import assert_mean
from tests.report import browser

MODEL, PARTS = gaussian_model(1, "monthly", 0.02), ["expectations", "premium", "convexity"]
NAME = r"=SUM(A1)_$x$<b>&\input"


def with_doubt(fit, shift=0.0):
    """Draws that differ in the factor's long-run mean."""
    models, moves = fit.ensemble.models, 2e-5 * np.linspace(-1, 1, len(fit.ensemble.paths))[:, None]

    def moved(model, by):
        return dataclasses.replace(
            model, physical=dataclasses.replace(model.physical, intercept=model.physical.intercept + by)
        )

    return dataclasses.replace(
        fit, model=moved(fit.model, shift), ensemble=Ensemble(moved(models, moves + shift), fit.ensemble.paths)
    )


def closed_form(fit, row, months):
    """A one-factor Gaussian model's average expected short rate."""
    intercept, root = (float(np.ravel(each)[0]) for each in fit.model.physical.drift)
    mean = intercept / (1 - root)
    return 1200 * (0.018 + mean + (fit.factors["x1"].iloc[row] - mean) * np.mean(root ** np.array(months)))


FIT = with_doubt(fit_at(MODEL, 40, draws=21))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    FIT.save(folder := tmp_path_factory.mktemp("runs") / "run")
    return folder


def output(capsys, *words, status=0):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, words)))
    said = capsys.readouterr()
    assert (stop.value.code or 0) == status, said.err
    return said


def test_the_numbers_are_the_runs_and_the_closed_forms_and_changes_add_up(run, capsys):
    found = json.loads(output(capsys, "brief", run, "--json", "--since", "2002-12").out)
    table = pd.read_csv(run / "decomposition.csv", index_col=[0, 1, 2])
    assert list(table.reset_index()) == ["date", "maturity", "part", "estimate", "q05", "q95"]
    assert (found["date"], found["since"], list(found["rates"])) == (
        "2003-04-30",
        "2002-12-31",
        ["2y", "5y", "10y", "5y5y"],
    )
    for (label, rate), months in zip(
        found["rates"].items(), (range(24), range(60), range(120), range(60, 120)), strict=True
    ):
        assert rate["expectations"] == pytest.approx(closed_form(FIT, -1, months), abs=1e-4)
        assert rate["change"]["expectations"] == pytest.approx(
            rate["expectations"] - closed_form(FIT, -5, months), abs=1e-4
        )
        assert sum(rate["change"][part] for part in PARTS) == pytest.approx(rate["change"]["fitted"])
        for part in ("fitted", *PARTS):
            ours = [rate[part + end] for end in ("", "_q05", "_q95")]
            np.testing.assert_allclose(ours, table.loc[found["date"], label, part], atol=1e-7)
    premia = jaxts.term_premia(FIT, "5y", (0.05, 0.95), forward="5y").isel(date=-1, maturity=0)
    assert [found["rates"]["5y5y"][f"premium_{end}"] for end in ("q05", "q95")] == pytest.approx(premia["premium_band"])
    assert found["rates"]["10y"]["fitted"] == pytest.approx(FIT.fitted["10y"].iloc[-1])
    path = {row["years ahead"]: row["expected"] for row in found["policy_path"]}
    assert path[2] == pytest.approx(closed_form(FIT, -1, range(24, 27)), abs=1e-4)
    quantities = {name: row["estimate"] for name, row in found["quantities"].items()}
    assert quantities["long-run short rate"] == pytest.approx(closed_form(FIT, -1, [10**6]))
    assert quantities["half-life 1"] == pytest.approx(np.log(0.5) / np.log(0.9) / 12)
    assert quantities["volatility of the 3m yield"] == pytest.approx(
        1200 * 0.0012 * 12**0.5 * np.mean(0.96 ** np.arange(3))
    )
    assert f"term premium is {found['rates']['10y']['premium']:.2f} " in (run / "report.html").read_text()


def test_several_runs_give_their_range_and_an_average_by_evidence_where_that_compares(monkeypatch):
    other, failed = with_doubt(FIT, 4e-5), dataclasses.replace(with_doubt(FIT, 1e-4), converged=False)
    briefing = jaxts.brief({"a": FIT, "b": other, "c": failed})
    ends = [jaxts.brief(each).rates.loc["10y", "premium"] for each in (FIT, other)]
    average = briefing.rates.loc["10y", "premium"]
    assert briefing.weights.tolist() == [0.5, 0.5, 0] and average["estimate"] == pytest.approx(np.mean(ends, axis=0)[0])
    assert (
        ends[1]["q05"] < average["q05"] < average["q95"] < ends[0]["q95"]
        and "c: The fit did not" in briefing.cautions[0]
    )
    monkeypatch.setattr("jaxts.analysis.briefing.compare", lambda fits: pd.DataFrame({"log_evidence": np.log([1, 3])}))
    posteriors = [dataclasses.replace(each, evidence={}, likelihood="exact") for each in (FIT, other)]
    assert jaxts.brief(posteriors).weights.tolist() == pytest.approx([0.25, 0.75])
    shorter = dataclasses.replace(fit_at(MODEL, 38, draws=21), evidence={}, likelihood="exact")
    mixed = jaxts.brief([posteriors[0], shorter])
    assert not mixed.by_evidence and (mixed.date, mixed.since) == ("2003-02-28", "2003-01-31")


def test_the_briefing_opens_with_what_the_market_did_and_its_rounded_parts_add_up(run):
    briefing, seen = jaxts.brief(FIT), FIT.panel.to_frame()["10y"]
    move, rate = 100 * seen.diff().iloc[-1], briefing.to_dict(outlook=False)["rates"]["10y"]
    assert f"is {seen.iloc[-1]:.2f}%, {'up' if move > 0 else 'down'} {abs(move):.0f} basis" in headline(briefing)
    assert rate["change"]["residual"] == pytest.approx(FIT.errors_bp["10y"].diff().iloc[-1] / 100)
    assert 100 * briefing.drivers["change"].iloc[-1] == pytest.approx(move)
    table = pd.read_csv(run / "decomposition.csv", index_col=[0, 1, 2])["estimate"]
    assert table[briefing.date, "10y", "observed"] == pytest.approx(seen.iloc[-1])
    for since in FIT.panel.dates[-9:-1]:
        for _, *cells in (row for grid in rates_tables(jaxts.brief(FIT, since)) for row in grid.rows):
            total, *parts = (float(cell.text or 0) for cell in cells)
            assert total == pytest.approx(sum(parts), abs=1e-9)


def test_markets_stand_side_by_side_and_the_charts_band_is_the_headlines():
    abroad, other = with_doubt(fit_at(MODEL, 40, draws=21, seed=1)), with_doubt(FIT, 4e-5)
    briefing = jaxts.brief({"Home": FIT, "Abroad": abroad, "Home again": other})
    assert list(briefing.markets) == ["Home, Home again", "Abroad"]
    pd.testing.assert_frame_equal(briefing.rates, jaxts.brief([FIT, other]).rates)
    pd.testing.assert_frame_equal(briefing.others[0].rates, jaxts.brief(abroad).rates)
    last = briefing.premium_history("10y").iloc[-1]
    np.testing.assert_allclose(last, briefing.rates.loc["10y", "premium"][last.index])
    (axis,) = history_figure(briefing, "10y").axes
    assert "90% band of the average" in [text.get_text() for text in axis.get_legend().texts]
    assert not axis.get_legend().get_window_extent().overlaps(axis.get_tightbbox(bbox_extra_artists=[]))


def test_every_form_keeps_a_users_text_as_text(tmp_path):
    published = (jaxts.brief(FIT).history("10y")["estimate"] - 0.25).to_frame(NAME)
    briefing = jaxts.brief({NAME: FIT, "other": with_doubt(FIT, 4e-5)}, benchmark=published)
    assert briefing.against_benchmark["mean_gap"] == pytest.approx(0.25) and briefing.against_benchmark["months"] == 40
    for ending in ("html", "xlsx", "tex", "json"):
        jaxts.report.write_briefing(briefing, tmp_path / f"brief.{ending}")
    book = openpyxl.load_workbook(tmp_path / "brief.xlsx")
    assert (book["Runs"]["A3"].value, book["Runs"]["A3"].data_type) == (NAME, "s")
    assert [type(chart).__name__ for chart in book["Summary"]._charts] == ["BarChart", "LineChart"]
    assert book["Rates"]["F5"].value == pytest.approx(briefing.rates.at[("10y", "premium"), "estimate"])
    assert r"=SUM(A1)\_\$x\$\textless{}b\textgreater{}\&\textbackslash{}input &" in (tmp_path / "brief.tex").read_text()
    assert NAME in json.loads((tmp_path / "brief.json").read_text())["runs"]
    page = (tmp_path / "brief.html").read_text()
    assert "<b>" not in page and "&lt;b&gt;&amp;" in page
    for width in (1100, 375):
        seen = browser.seen(page, tmp_path, width)
        assert seen["widths"] == [1300] * 3 and seen["fetched"] == seen["overflow"] == 0 and seen["top"] < 600
    assert browser.printed_pages(page, tmp_path) <= 3
    assert browser.printed_pages(page[: page.index("</section>")], tmp_path) == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--since 2003-04", "must be before"),
        ("--since 1990", "outside the sample"),
        ("--out brief.pdf", r"\.html, \.xlsx"),
        ("--benchmark {run}/fitted.csv", "--benchmark-column"),
        ("--benchmark-column x", "which was not given"),
    ],
)
def test_what_a_briefing_cannot_do_is_named(run, capsys, words, message):
    assert re.search(message, output(capsys, "brief", run, *words.format(run=run).split(), status=2).err)


def test_the_chance_of_touching_the_bound_is_that_of_simulation():
    model = floored(MODEL, 0.0105, pricing="wu-xia")
    fit = fit_at(model, 20, "1y", state=[-0.004])
    found = jaxts.forecast(fit, "6m", paths=4000)["touched_bound"]
    rng, states, low = np.random.default_rng(0), np.full(40_000, -0.004), False
    for _ in range(6):
        states = -5e-4 + 0.9 * states + 0.0012 * rng.standard_normal(len(states))
        low = low | (1200 * (0.018 + states - 0.0105) <= 0.25)
    assert 0.05 < low.mean() < 0.95
    assert_mean(low, found[-1].item(), slack=4.5 * 0.5 / 4000**0.5)


def test_an_update_shows_bands_and_changes_and_its_report_reproduces_it(run, tmp_path, capsys):
    (tmp_path / "new.csv").write_text((FIT.panel.to_frame()[-1:] + 0.3).shift(1, "ME").to_csv())
    said = output(capsys, "update", run, tmp_path / "new.csv", "--out", tmp_path / "later")
    (row,) = pd.read_csv(io.StringIO(said.out)).to_dict("records")
    before = (FIT.fitted - FIT.risk_neutral_yields)["10y"].iloc[-1]
    assert row["premium_10y_change"] == pytest.approx(row["premium_10y"] - before, abs=1e-5)
    assert (
        row["premium_10y_q05"] < row["premium_10y"] < row["premium_10y_q95"] and "Change since 2003-04-30" in said.err
    )
    assert f"jaxts update {run} {tmp_path / 'new.csv'}" in (tmp_path / "later" / "report.html").read_text()


def test_daily_factors_inside_the_sample_are_the_kalman_update_of_the_month_before():
    days = pd.bdate_range("2001-03-01", "2001-04-30")
    factors = np.linspace(-0.006, -0.004, len(days))[:, None]
    daily = jaxts.Panel(days, FIT.panel.maturities, MODEL.yields(factors, FIT.panel.maturities), "daily")
    found = jaxts.update(FIT, daily, inside=True)
    before = FIT.factors["x1"].reindex(days - pd.offsets.MonthEnd(1)).to_numpy()
    weight = np.sum(np.asarray(MODEL.curve(FIT.panel.maturities).linear) ** 2) * (0.0012 / 0.02) ** 2
    np.testing.assert_allclose(
        found.factors["x1"], (weight * factors[:, 0] - 5e-4 + 0.9 * before) / (weight + 1), atol=1e-9
    )
    with pytest.raises(jaxts.InputError, match="--inside"):
        jaxts.update(FIT, daily)


def test_expected_returns_are_the_price_of_risk_times_the_exposure(run, capsys):
    table = pd.read_csv(io.StringIO(output(capsys, "returns", run, "--holding", "1m,1y").out), index_col=[0, 1, 2])
    exposure, factor = np.sum(0.96 ** np.arange(119)), FIT.factors["x1"].iloc[-1]
    expected = -exposure * (-5e-4 + (0.9 - 0.96) * factor) - (0.0012 * exposure) ** 2 / 2
    assert table.at[("2003-04-30", "1m", "10y"), "excess_return"] == pytest.approx(1200 * expected, abs=1e-3)
    assert ("2003-04-30", "1y", "1y") not in table.index and ("2003-04-30", "1y", "3y") in table.index


def test_a_scenario_shows_its_baseline():
    found = jaxts.forecast(FIT, 3, "1y", given={"1y": [20]}, paths=42)
    np.testing.assert_allclose(found["baseline"], jaxts.forecast(FIT, 3, "1y", paths=42)["mean"])
    assert "baseline" in [text.get_text() for text in jaxts.report.plot_forecast(FIT, found).axes[0].get_legend().texts]


def test_a_real_time_premium_uses_only_what_was_known():
    panel = jaxts.simulate(MODEL, 60, [months / 12 for months in (1, 3, 6, 12, 24)]).panel
    job = (jaxts.Gaussian(1), jaxts.ACM(bootstrap=8))
    found = jaxts.real_time_premia(jaxts.fit(panel, *job), "2004-06", maturities="2y", every=3)
    then = jaxts.fit(jaxts.read_yields(panel.to_frame(), end="2004-09", units="percent"), *job)
    assert found.indexes["date"].month.tolist() == [6, 9, 12] and found["converged"].all()
    assert found["real_time"][1].item() == pytest.approx((then.fitted - then.risk_neutral_yields)["2y"].iloc[-1])
    assert found["real_time"][2].item() == pytest.approx(found["full_sample"][2].item())
