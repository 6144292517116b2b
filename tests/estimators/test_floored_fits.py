import pytest

import jaxts
from benchmarks import flat
from benchmarks.cases import MATURITIES, floored, gaussian_model, quadratic_model

CASES = {
    "shadow": (floored(gaussian_model(1), 0.012), flat.Shadow(1, lower_bound=4.8), {"alpha": 0.018}),
    "hybrid": (
        floored(quadratic_model(1), 0.01, paths=32),
        flat.Hybrid(1, lower_bound=4.0, paths=32),
        {"mu[1]": 0.14},
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("name", ["shadow", "hybrid"])
def test_qml_recovers_a_model_whose_bound_binds(name):
    model, specification, truth = CASES[name]
    panel, factors = jaxts.simulate(model, 100, MATURITIES)
    assert 20 < (model.shadow_rate(factors.to_numpy()) < model.bound).sum() < 80
    fit = jaxts.fit(panel, specification, jaxts.QML(starts=3, filter="iekf" if name == "hybrid" else "cdkf"))
    assert fit.converged and not any("far from the exact" in warning for warning in fit.warnings)
    for parameter, value in (truth | {"phi[1,1]": 0.04, "error_sd": 0.15}).items():
        assert abs(fit.parameters.loc[parameter, "estimate"] - value) < 4.5 * fit.parameters.loc[parameter, "sd"]


@pytest.mark.long
def test_the_reported_hybrid_model_fits_as_well_as_step_three():
    model = floored(quadratic_model(1, error_sd=0.02), 0.01, paths=32)
    panel = jaxts.simulate(model, 60, "3m,6m,1y,2y,3y,5y").panel
    fit = jaxts.fit(panel, CASES["hybrid"][1], jaxts.Regression(starts=2, bootstrap=1, bias_draws=100))
    assert fit.rmse_bp < 1.001 * fit.details["step3_rmse_bp"] < 2.2
