"""Maxima at which Newton steps stall, on the samples of the study of pairs."""

import numpy as np
import pytest

import jaxts
from benchmarks import flat
from jaxts.estimators.likelihood.maximum import gradients_of
from jaxts.estimators.likelihood.yields import YieldPosterior
from jaxts.filters import CentralDifferenceKalman
from jaxts.numerics.devices import Layout

pytestmark = pytest.mark.long
MATURITIES = "1y,2y,3y,5y,7y,10y"


def test_sml_reaches_the_exact_maximum_where_two_roots_meet(reference):
    options = {"frequency": "quarterly", "maturities": MATURITIES, "start": 2004, "end": 2023}
    panel = jaxts.read_yields(reference / "downloads" / "jgbcme_all.csv", **options)
    sml, qml = (jaxts.fit(panel, flat.Gaussian(), method) for method in (jaxts.SML(), jaxts.QML()))
    assert sml.converged and qml.converged and sml.loglik == pytest.approx(qml.loglik, abs=0.1)


def test_a_maximum_at_the_edge_of_the_equilibria_has_converged_and_is_doubted(reference):
    options = {"maturities": "2y,5y,10y,15y,20y", "start": 2001, "end": "2012-11"}
    fit = jaxts.fit(jaxts.read_yields(reference / "tips_monthly.csv", **options), jaxts.Habitat(), jaxts.QML())
    # A separate program's best of two starts was 293.96.
    assert fit.converged and fit.loglik > 293.96 and "edge of the equilibria" in " ".join(fit.warnings)


def test_the_slope_at_an_edge_lets_no_draw_through_that_misses_the_yields(reference):
    """It once passed draws that were 50 basis points off, and the fit's bands were withheld."""
    options = {"frequency": "quarterly", "maturities": MATURITIES, "start": 2006, "end": 2025}
    panel = jaxts.read_yields(reference / "gsw_25_maturities_monthly.csv", **options)
    fit = jaxts.fit(panel, jaxts.Habitat(), jaxts.QML())
    assert fit.converged and fit.details["checks"]["draws_that_misprice"] == 0


def test_a_maximum_cannot_leave_the_range_of_a_parameter_that_has_no_logit():
    panel = jaxts.sample_panel(start=1980, end=1984, maturities="3m,1y,5y")
    posterior = YieldPosterior.of(jaxts.CIR(1), panel, CentralDifferenceKalman())
    names = ["kappa[1]", "theta[1]", "sigma[1]", "lambda[1]", "error_sd"]
    assert posterior.names == names and posterior.table.upper[3] == 20
    points = np.array([posterior.position(np.array([0.3, 0.08, 0.1, price, 0.5])) for price in (19.0, 21.0)])
    inside, outside = gradients_of(posterior, None, Layout.host())(points)[0]
    assert np.isfinite(inside) and np.isnan(outside)
