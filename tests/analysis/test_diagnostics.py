import dataclasses

import numpy as np
import pytest
import statsmodels.api as sm

import jaxts
from benchmarks.cases import cir_model, fit_at, gaussian_model, quadratic_model


def test_simulated_kurtosis_matches_the_reference(paper_model):
    fit = fit_at(paper_model, 20, "3m,10y")
    found = jaxts.simulated_moments(fit, pairs=2_000_000)
    # Both runs have a standard error of about 0.02.
    np.testing.assert_allclose(found["model"].sel(moment="kurtosis_of_changes"), [4.78, 3.93], atol=0.1)
    changes = fit.panel.to_frame().diff()
    np.testing.assert_allclose(found["data"].sel(moment="sd_of_changes"), changes.std(ddof=0))
    np.testing.assert_allclose(found["data"].sel(moment="mean"), fit.panel.to_frame().mean())


def test_campbell_shiller_slopes_of_a_true_model():
    model = dataclasses.replace(gaussian_model(1), error_sd=np.array(1e-9))
    fit = fit_at(model, 4000, "3m,1y,15m,10y")
    found = jaxts.campbell_shiller(fit, "15m").squeeze("maturity")
    slope = {n: np.mean(0.96 ** np.arange(n)) for n in (1, 4, 5)}
    assert found["model"] == pytest.approx((0.9 * slope[4] - slope[5]) / ((slope[5] - slope[1]) / 4))
    yields = fit.panel.to_frame()
    plain = sm.OLS(
        yields["1y"].shift(-1) - yields["15m"], sm.add_constant((yields["15m"] - yields["3m"]) / 4), missing="drop"
    )
    plain = plain.fit(cov_type="HAC", cov_kwds={"maxlags": 2})
    assert [found["data"], found["data_se"]] == pytest.approx([plain.params.iloc[1], plain.bse.iloc[1]], rel=1e-4)
    assert abs(found["risk_adjusted"] - 1) < 4.5 * found["data_se"] < abs(found["data"] - 1)


def test_volatility_is_cirs_and_its_measures_track_it():
    fit = fit_at(cir_model(sigma=0.2, error_sd=1e-4), 1500, "1y")
    found, decay = jaxts.conditional_volatility(fit).squeeze("maturity"), np.exp(-0.8 / 52)
    variance = 0.2**2 / 0.8 * (fit.factors["x1"] * decay * (1 - decay) + 0.03 / 2 * (1 - decay) ** 2)
    np.testing.assert_allclose(found["model"], fit.model.curve((1.0,)).linear[0, 0] * variance**0.5, rtol=1e-8)
    for measure in ("rolling", "garch"):
        plain = sm.OLS(found[measure].to_numpy(), sm.add_constant(found["model"].to_numpy()), missing="drop").fit()
        assert found["slope"].sel(measure=measure) == pytest.approx(plain.params[1])
        assert found["r_squared"].sel(measure=measure) == pytest.approx(plain.rsquared) and plain.rsquared > 0.4


def test_error_tables_have_the_models_own_sizes():
    fit = fit_at(quadratic_model(1, error_sd=0.1), 3000, "3m")
    assert jaxts.yield_errors(fit).loc["3m", "sd"] == pytest.approx(10, rel=4.5 / 6000**0.5)
    row = jaxts.forecast_errors(fit, [1]).iloc[0]
    second = (0.098**2 + 0.007**2 / 0.19) - 0.007**2
    expected = np.sqrt(400**2 * (4 * second * 0.007**2 + 2 * 0.007**4) + 0.1**2)
    assert abs(row["mean"]) < 4.5 * row["sd"] / 3000**0.5 and row["rmse"] == pytest.approx(100 * expected, rel=0.08)
