import dataclasses

import jax
import numpy as np
import pytest

import jaxts
from benchmarks.cases import cir_model
from jaxts.filters import Grid

FIVE = "1m,3m,1y,5y,10y"
PANEL, FACTORS = jaxts.simulate(cir_model(error_sd=0.2), 80, FIVE, seed=0)
grid = jax.jit(lambda model: Grid(100).log_likelihood(model.state_space(FIVE), PANEL.yields))


@pytest.mark.long
def test_sml_reaches_the_exact_maximum_for_cir():
    fit = jaxts.fit(PANEL, jaxts.CIR(1), jaxts.SML(starts=4, particles=200))
    top = float(grid(fit.model))
    assert fit.converged and abs(fit.details["simulated_loglik"] - top) < 0.3 and fit.details["weights_ess"] > 50
    nearby = [jax.tree.map(lambda leaf, i=i: leaf[i], fit.ensemble.models) for i in range(40)]
    assert top > max(map(grid, [*nearby, cir_model(error_sd=0.2)]))
    assert np.std(fit.factors - FACTORS, axis=0).item() < 0.002 and (fit.ensemble.paths > 0).all()


@pytest.mark.long
def test_qml_finds_each_maturitys_error():
    sds = np.array([0.4, 0.1, 0.05, 0.1, 0.3])
    model = dataclasses.replace(cir_model(), error_sd=sds, error_maturities=PANEL.maturities)
    fit = jaxts.fit(jaxts.simulate(model, 300, FIVE).panel, jaxts.Vasicek(1, errors="each"), jaxts.QML(starts=4))
    rows = fit.summary().filter(like="error_sd", axis=0)
    assert fit.converged and len(rows) == 5
    np.testing.assert_array_less((rows["estimate"] - sds).abs(), 4.5 * rows["sd"])


def test_negative_yields_send_cir_users_elsewhere():
    (warning,) = jaxts.CIR(1).warnings(dataclasses.replace(PANEL, yields=PANEL.yields - 5))
    assert "vasicek" in warning and "shadow" in warning
