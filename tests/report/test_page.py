import dataclasses

import pytest

import jaxts
from benchmarks.cases import fit_at, floored, gaussian_model
from jaxts.cli import main
from jaxts.estimators.job import choice_of
from jaxts.recipe import Recipe
from tests.report import browser


def test_the_page_works_offline_in_chromium(tmp_path):
    fit = fit_at(floored(gaussian_model(1, error_sd=0.02), 0.013, pricing="wu-xia"), 40)
    dataclasses.replace(fit, converged=False, warnings=("Too few draws.",), command="jaxts fit mine.csv").save(
        tmp_path / "run"
    )
    written = (tmp_path / "run" / "report.html").read_text()
    (tmp_path / "run" / "report.html").unlink()
    with pytest.raises(SystemExit, match="0"):
        main(["report", str(tmp_path / "run")])
    assert (tmp_path / "run" / "report.html").read_text() == written and "jaxts fit mine.csv" in written
    seen = browser.seen(written, tmp_path)
    assert seen["widths"] == [1300] * 6 and seen["fetched"] == 0 and seen["overflow"] == 0 and seen["top"] < 500
    assert all(text in seen["opening"] for text in ("did not converge", "Too few draws.", "10y term premium is"))
    assert seen["headings"][:7] == [
        "Results",
        "Term premium",
        "Forecasts",
        "Estimates",
        "Data",
        "Fit by maturity",
        "Factors",
    ]


def test_every_figure_of_rates_has_units_and_an_explosive_fit_keeps_its_page():
    fit = fit_at(gaussian_model(1), 40)
    for plot in (jaxts.report.plot_fit, jaxts.report.plot_factors, jaxts.report.plot_decomposition):
        assert all(axis.get_ylabel() for axis in plot(fit).axes)
    physical = dataclasses.replace(
        fit.ensemble.models.physical, transition=1e60 * fit.ensemble.models.physical.transition
    )
    ensemble = fit.ensemble._replace(models=dataclasses.replace(fit.ensemble.models, physical=physical))
    assert "No draw of this fit gives finite forecasts" in jaxts.report.render(
        dataclasses.replace(fit, ensemble=ensemble)
    )


def test_a_fit_made_in_python_shows_its_call():
    recipe = Recipe(model=choice_of(jaxts.Gaussian(1)), method=choice_of(jaxts.QML(starts=4)), seed=0)
    page = jaxts.report.render(dataclasses.replace(fit_at(gaussian_model(1), 40), recipe=recipe))
    assert "jaxts.Gaussian(factors=1), jaxts.QML(starts=4), seed=0)" in page
