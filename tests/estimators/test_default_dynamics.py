"""The default model, and the dynamics that the methods which find a maximum take from the default prior."""

import dataclasses
import json

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.stats

import jaxts
from benchmarks.cases import gaussian_model
from jaxts.cli import main
from jaxts.estimators.automatic import automatic
from jaxts.estimators.given_factors import with_dynamics_given_factors
from jaxts.numerics.devices import Layout
from jaxts.results.fit import Ensemble, Fit, factor_frame
from jaxts.specifications.shrunk_dynamics import ShrunkDynamics
from tests.helpers import assert_mean

MONTHLY = jaxts.sample_panel(frequency="monthly", start=1975, maturities="3m,6m,1y,3y,5y,10y")


def by_quadrature(rates, shock, pricing_root, trend, level):
    """Posterior means of the root, the share and the last long-run rate, for one factor that is the short rate."""
    steps, found = np.arange(len(rates)), []
    lags, walk = np.abs(steps[:, None] - steps), np.minimum.outer(steps, steps)
    edges = 1 - np.linspace(0, 0.8, 121) ** 4
    for root, width in zip((edges[1:] + edges[:-1]) / 2, -np.diff(edges), strict=True):
        for share in (np.arange(20) + 0.5) / 20 if trend else [0.0]:
            lasting = 100 + (share * shock) ** 2 * walk
            covariance = lasting + shock**2 * (1 - share**2) / (1 - root**2) * root**lags
            solved = np.linalg.solve(covariance, rates - level)
            log = -0.5 * ((rates - level) @ solved + np.linalg.slogdet(covariance)[1]) + np.log(width)
            log += scipy.stats.norm.logpdf(root, pricing_root, 0.025) - (not trend) * 0.7 * np.log(
                0.001 + 12 * (1 - root)
            )
            found.append((log, root, share, level + lasting[-1] @ solved))
    logs, *values = np.array(found).T
    return np.array(values) @ scipy.special.softmax(logs)


@pytest.mark.parametrize("trend", [True, False])
def test_the_dynamics_given_the_factors_follow_their_posterior(trend):
    model, count = gaussian_model(1, "monthly"), 1600
    panel, factors = jaxts.simulate(model, 70, "3m,1y", seed=3)
    models, paths = jax.tree.map(lambda x: np.repeat(np.asarray(x)[None], count, 0), (model, factors.to_numpy()))
    fit = Fit(
        model, panel, "qml", pd.DataFrame(), None, factor_frame(panel, paths[0]), Ensemble(models, paths), 0, True
    )
    prior = ShrunkDynamics.of(panel, 1, trend, squared=False)
    drawn = with_dynamics_given_factors(fit, prior, np.random.default_rng(0), Layout.host()).ensemble

    rates = np.asarray(model.yields(paths[0], "1m"))[:, 0]
    shock = float(1200 * model.shock_cholesky[0, 0] * model.short_rate.linear[0])
    expected = by_quadrature(rates, shock, float(model.risk_neutral.transition[0, 0]), trend, prior.level)
    shares = np.linalg.norm(drawn.models.shock_cholesky[:, -1], axis=1) / shock * trend
    endpoints = jax.vmap(lambda each, path: each.endpoint(path)[-1])(*drawn)
    assert_mean(np.column_stack([drawn.models.physical.transition[:, 0, 0], shares, endpoints]), expected)


@pytest.fixture(scope="module")
def extracted():
    return jaxts.fit(MONTHLY, method=jaxts.Extraction(starts=4))


def test_a_maximum_is_still_reported_and_only_its_dynamics_change(extracted):
    flat = jaxts.fit(MONTHLY, jaxts.Gaussian(3, dynamics="flat"), jaxts.Extraction(starts=4))
    pd.testing.assert_frame_equal(extracted.parameters, flat.parameters)
    pd.testing.assert_frame_equal(extracted.fitted, flat.fitted)
    assert extracted.loglik == flat.loglik and list(extracted.factors) == ["x1", "x2", "x3", "trend_rate"]
    premia = jaxts.term_premia(extracted, "10y").isel(maturity=0)
    low, median, high = premia["premium_band"].to_numpy()
    assert np.abs(premia["premium"] - median).max() < 0.15 * np.mean(high - low)
    assert "coverage" not in premia.attrs and "too narrow" in jaxts.term_premia(flat, "10y").attrs["coverage"]


def test_the_long_run_rate_is_saved_briefed_and_carried_on(extracted, tmp_path):
    extracted.save(tmp_path)
    saved, fit = pd.read_csv(tmp_path / "endpoint.csv"), jaxts.load(tmp_path)
    assert list(saved) == ["date", "estimate", "q05", "q95"] and saved["estimate"].std() > 0.1
    assert (saved["q05"] < saved["estimate"]).all() and (saved["estimate"] < saved["q95"]).all()
    np.testing.assert_allclose(saved["estimate"], fit.factors["trend_rate"], atol=1e-6)
    assert jaxts.brief(fit).to_dict(outlook=False)["endpoint"]["q95"] == pytest.approx(saved["q95"].iloc[-1])
    assert "The long-run rate" in (tmp_path / "report.html").read_text(encoding="utf-8")

    frame = MONTHLY.to_frame().iloc[[-1] * 12].set_axis(pd.date_range("1991-03", periods=12, freq="ME"))
    moved = [jaxts.endpoint(jaxts.update(fit, jaxts.read_yields(frame + x)))["estimate"].iloc[-1] for x in (0, 1)]
    assert 0.02 < moved[1] - moved[0] < 1


@pytest.mark.parametrize("label", ["10y", "3y"])
def test_a_typing_error_in_the_newest_date_is_named(extracted, label):
    frame = MONTHLY.to_frame().iloc[[-1] * 2].set_axis(pd.date_range("1991-03", periods=2, freq="ME"))
    assert jaxts.update(extracted, jaxts.read_yields(frame)).warnings == extracted.warnings
    frame.loc["1991-04-30", label] += 1.5
    said = jaxts.update(extracted, jaxts.read_yields(frame)).warnings[len(extracted.warnings)]
    assert f"one date: the {label} yield of 1991-04-30" in said and "over what" in said


@pytest.mark.parametrize(
    ("change", "name", "factors", "reason"),
    [
        (lambda frame: frame, "gaussian", 3, "need no floor"),
        (lambda frame: (frame - 6).clip(lower=-0.4), "shadow", 3, "near a floor"),
        (lambda frame: frame - 8, "gaussian", 3, "show no floor"),
        (lambda frame: frame[["3m", "1y", "10y"]], "gaussian", 2, "need no floor"),
    ],
)
def test_the_default_model_suits_the_data_and_says_why(change, name, factors, reason):
    panel, model = automatic(jaxts.read_yields(change(MONTHLY.to_frame()), units="percent"), jaxts.PMMH)
    assert (model.name, model.factors) == (name, factors) and reason in panel.notes[-1]


def test_of_many_maturities_the_default_takes_a_few():
    many = jaxts.simulate(gaussian_model(1, "monthly"), 40, [months / 12 for months in range(1, 241)]).panel
    assert automatic(many, jaxts.PMMH)[0].labels == ["3m", "6m", "1y", "2y", "3y", "5y", "7y", "10y"]
    assert automatic(many, jaxts.Regression)[0].labels == many.labels


@pytest.mark.filterwarnings("default:An earlier jaxts")
def test_a_run_that_a_release_began_with_no_options_resumes_as_that_release_meant_it(tmp_path, monkeypatch, capsys):
    def stop(self, panel, specification, job):
        seen.append((len(panel.maturities), specification))
        raise KeyboardInterrupt

    seen, frame = [], jaxts.simulate(gaussian_model(1), 40, [n / 4 for n in range(1, 21)]).panel.to_frame()
    (frame - frame.min(axis=None) - 0.3).to_csv(tmp_path / "yields.csv")
    words = ["fit", str(tmp_path / "yields.csv"), "--units=percent", "--out", str(tmp_path / "run")]
    monkeypatch.setattr(jaxts.PMMH, "estimate", stop)
    with pytest.raises(SystemExit, match="130"):
        main([*words, "--preset=andreasen-meldrum"])
    for path in (tmp_path / "run" / "checkpoint").glob("job*.json"):
        job = json.loads(path.read_text())
        del job["settings"]["specification"]["dynamics"]
        path.write_text(json.dumps(job | {"format": 2}))
    with pytest.raises(SystemExit, match="130"):
        main([*words, "--resume"])
    assert "computed again" in capsys.readouterr().err
    assert repr(seen[0]).replace("(0.0, 10.0)", "[0.0, 10.0]") == repr(seen[1]) and seen[1][0] == 20


@pytest.mark.long
def test_the_sampler_agrees_with_extraction_and_a_shift_of_all_yields_changes_nothing(extracted):
    shifted = jaxts.fit(dataclasses.replace(MONTHLY, yields=MONTHLY.yields + 10))
    assert shifted.converged and shifted.title == "3-factor gaussian model by pmmh"
    ours, theirs = (jaxts.term_premia(fit, "10y")["premium_band"].mean("date") for fit in (shifted, extracted))
    # The ends of a band from 200 draws have a Monte Carlo error of 0.045 of its width.
    assert np.abs(ours - theirs).max() < 0.15 * float((ours[-1] - ours[0]).squeeze())
