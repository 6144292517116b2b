import dataclasses
import sys

import arviz
import jax
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.special
import scipy.stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import jaxts
from benchmarks import flat
from benchmarks.cases import MATURITIES, gaussian_model
from jaxts.estimators.likelihood.yields import YieldPosterior
from jaxts.filters import Kalman
from jaxts.samplers.convergence import standard_error
from tests.helpers import gappy_yields


@pytest.fixture(scope="module")
def panel():
    whole = jaxts.simulate(gaussian_model(1), 150, MATURITIES, seed=0).panel
    return dataclasses.replace(whole, yields=gappy_yields(gaussian_model(1), 150))


@pytest.fixture(scope="module")
def maximum(panel):
    return jaxts.fit(panel, flat.Gaussian(1), jaxts.QML(starts=4))


@pytest.fixture(scope="module")
def posterior(panel):
    return jaxts.fit(panel, flat.Gaussian(1), jaxts.PMMH(starts=4))


def test_qml_finds_scipys_maximum_and_the_sandwich_errors(panel, maximum):
    exact = YieldPosterior.of(flat.Gaussian(1), panel, Kalman())
    estimates, scale = (maximum.summary()[name].to_numpy() for name in ("estimate", "sd"))
    terms = jax.jit(lambda z: Kalman().run(exact.space(estimates + scale * z), panel.yields).terms)
    best = scipy.optimize.minimize(lambda z: -np.sum(terms(z)), np.full(6, 0.5), method="BFGS")
    assert maximum.converged and maximum.loglik == pytest.approx(-best.fun, abs=1e-4)
    bread = np.linalg.inv(approx_hess3(np.zeros(6), lambda z: np.sum(terms(z)), 1e-3))
    scores = approx_fprime(np.zeros(6), lambda z: np.asarray(terms(z)), 1e-5, centered=True)
    np.testing.assert_allclose(np.diag(bread @ scores.T @ scores @ bread), 1, atol=0.02)
    truth = pd.Series({"phi[1,1]": 0.04, "sigma[1,1]": 0.0012, "alpha": 0.018, "error_sd": 0.15})
    assert ((maximum.summary()["estimate"] - truth).abs() / maximum.summary()["sd"]).max() < 4


def test_pmmh_matches_importance_sampling_in_the_reported_parameters(panel, posterior):
    """This uses neither the sampler nor its coordinates, and so checks their Jacobian too."""
    draws = posterior.draws.to_dataarray().to_numpy()
    exact = YieldPosterior.of(flat.Gaussian(1), panel, Kalman())
    scale = draws.std(axis=(1, 2))
    standard = scipy.stats.multivariate_t(draws.mean(axis=(1, 2)) / scale, np.corrcoef(draws.reshape(6, -1)), 5, seed=0)
    points = standard.rvs(20_000)
    admitted, loglik = jax.lax.map(
        lambda x: (exact.examine(x, False).verdict.admitted, exact.log_likelihood(x)), points * scale
    )
    weights = scipy.special.softmax(np.where(admitted, loglik, -np.inf) - standard.logpdf(points))
    mean = weights @ (points * scale)
    error = np.hypot(np.sqrt(weights**2 @ (points * scale - mean) ** 2), [standard_error(x) for x in draws])
    assert posterior.converged and posterior.details["filter"] == "kalman"
    np.testing.assert_array_less(np.abs(posterior.summary()["estimate"] - mean), 4.5 * error)


def test_a_narrow_range_that_shuts_the_maximum_out_is_entered(panel):
    fit = jaxts.fit(panel, flat.Gaussian(1, bounds={"sigma": (0.002, 0.003)}), jaxts.PMMH(starts=4, draws=250))
    assert 0.002 <= fit.draws["sigma[1,1]"].min() < fit.draws["sigma[1,1]"].max() < 0.0023
    assert any("sigma[1,1] ≥ 0.002" in warning for warning in fit.warnings)


def test_a_saved_run_opens_whole_and_in_arviz(posterior, tmp_path):
    posterior.save(tmp_path / "run")
    again = jaxts.load(tmp_path / "run")
    pd.testing.assert_frame_equal(again.summary(), posterior.summary())
    pd.testing.assert_frame_equal(again.fitted, posterior.fitted)
    assert again.draws.equals(posterior.draws) and again.sample_stats.equals(posterior.sample_stats)
    assert jaxts.term_premia(again).equals(jaxts.term_premia(posterior))
    assert (again.details, again.settings, again.warnings) == (
        posterior.details,
        posterior.settings,
        posterior.warnings,
    )
    data = arviz.from_netcdf(tmp_path / "run" / "draws.nc")
    assert again.log_likelihood.equals(posterior.log_likelihood)
    np.testing.assert_array_equal(data.posterior["f1"].sel(f1_row=1, f1_column=1), data.posterior["f1[1,1]"])
    by_date = data.log_likelihood["yields"]
    np.testing.assert_allclose(by_date.sum("date"), data.sample_stats["loglik"].sel(draw=by_date["draw"]), rtol=1e-8)
    sizes = arviz.ess(data)
    assert float(sizes["alpha"]) == pytest.approx(posterior.summary().loc["alpha", "ess"], rel=0.02)


def test_saving_spares_other_files(maximum, tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(jaxts.InputError, match="--overwrite"):
        maximum.save(tmp_path)
    maximum.save(tmp_path, overwrite=True)
    assert (tmp_path / "thesis.tex").read_text() == "mine"
    (tmp_path / "draws.nc").write_bytes(b"cut short")
    with pytest.raises(jaxts.InputError, match=r"draws\.nc"):
        jaxts.load(tmp_path)


def test_the_premium_has_its_closed_form_slope_and_lies_in_its_band(maximum):
    model, parts = maximum.model, jaxts.term_premia(maximum, "10y").squeeze("maturity")
    pricing, physical = (float(dynamics.transition[0, 0]) for dynamics in (model.risk_neutral, model.physical))
    slope = 400 * np.mean(pricing ** np.arange(40) - physical ** np.arange(40))
    assert np.polyfit(maximum.factors["x1"], parts["premium"], 1)[0] == pytest.approx(slope)
    assert ((parts["premium_band"][0] < parts["premium"]) & (parts["premium"] < parts["premium_band"][-1])).all()


def test_a_missing_package_is_named_before_the_fit_starts(panel, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5netcdf", None)
    with pytest.raises(jaxts.InputError, match=r"pip install h5netcdf$"):
        jaxts.fit(panel, flat.Gaussian(1), out=tmp_path / "run", progress=pytest.fail)
    assert not (tmp_path / "run").exists()


def test_text_from_files_stays_text_in_the_report(maximum):
    panel = dataclasses.replace(maximum.panel, notes=("Left out of <b>a&b</b>.csv",))
    assert "&lt;b&gt;a&amp;b&lt;/b&gt;.csv" in jaxts.report.render(dataclasses.replace(maximum, panel=panel))


def test_a_folder_of_the_users_named_checkpoint_is_left_alone(panel, tmp_path):
    (tmp_path / "checkpoint").mkdir()
    (tmp_path / "checkpoint" / "mine.npz").write_text("mine")
    with pytest.raises(jaxts.InputError, match="not a checkpoint"):
        jaxts.fit(panel, flat.Gaussian(1), out=tmp_path, overwrite=True)
    assert (tmp_path / "checkpoint" / "mine.npz").read_text() == "mine"
