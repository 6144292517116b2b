import jax
import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import jaxts
from benchmarks.cases import MATURITIES, call, gaussian_model, quadratic_model
from jaxts.filters import named_filter
from tests.helpers import assert_mean, gappy_yields


def by_statsmodels(space, yields):
    series, factors = space.curve.linear.shape
    smoother = KalmanSmoother(series, factors, tolerance=0)
    smoother.bind(np.array(yields))
    smoother["design"], smoother["obs_intercept"] = np.array(space.curve.linear), np.array(space.curve.constant)
    smoother["obs_cov"], smoother["selection"] = np.diag(space.error_sd**2), np.eye(factors)
    smoother["transition"], smoother["state_intercept"] = np.array(space.slope), np.array(space.intercept)
    smoother["state_cov"] = np.array(space.shock_cholesky @ space.shock_cholesky.T)
    smoother.initialize_stationary()
    return smoother.smooth()


@pytest.mark.parametrize(
    ("name", "factors"), [("kalman", 1), ("kalman", 4), ("ekf", 2), ("iekf", 2), ("cdkf", 3), ("grid", 1), ("grid", 2)]
)
def test_linear_model_matches_statsmodels(name, factors):
    model, chosen = gaussian_model(factors), named_filter(name, 2500)
    space, yields = model.state_space(MATURITIES), gappy_yields(model, 14)
    expected = by_statsmodels(space, yields)
    np.testing.assert_allclose(call(chosen.run, space, yields).terms, expected.llf_obs, atol=1e-6)
    for method, kind in ((chosen.filtered, "filtered"), (chosen.smoothed, "smoothed")):
        mean, covariance = call(method, space, yields)
        np.testing.assert_allclose(mean, getattr(expected, f"{kind}_state").T, atol=1e-9)
        np.testing.assert_allclose(covariance, np.moveaxis(getattr(expected, f"{kind}_state_cov"), 2, 0), atol=1e-11)


def test_drawn_paths_have_the_smoothed_means_and_autocovariances():
    model = gaussian_model(error_sd=0.6)
    space, yields = model.state_space(MATURITIES), gappy_yields(model, 12)
    expected = by_statsmodels(space, yields)
    paths = np.asarray(named_filter("kalman").sample_paths(space, yields, jax.random.key(0), 5000))
    centred = paths - expected.smoothed_state.T
    assert_mean(centred, 0)
    products = centred[:, 1:, :, None] * centred[:, :-1, None, :]
    assert_mean(products, np.moveaxis(expected.smoothed_state_autocov, 2, 0)[:-1])


@pytest.mark.parametrize(("name", "expected", "tolerance"), [("grid", -487.2593, 1e-4), ("cdkf", -486.02, 0.01)])
def test_reference_likelihoods(paper_model, us_panel, name, expected, tolerance):
    space = paper_model.state_space(us_panel.maturities)
    assert call(named_filter(name).log_likelihood, space, us_panel.yields) == pytest.approx(expected, abs=tolerance)


def test_iterating_brings_the_extended_filter_closer_to_quadrature():
    model = quadratic_model(1, error_sd=0.02)
    space, yields = model.state_space(MATURITIES), gappy_yields(model)
    exact, once, iterated = (call(named_filter(name).filtered, space, yields).mean for name in ("grid", "ekf", "iekf"))
    assert np.abs(iterated - exact).max() < 0.05 * np.abs(once - exact).max()


@pytest.mark.parametrize(
    ("name", "factors", "columns", "message"),
    [
        ("kalman", 2, 4, "linear Gaussian"),
        ("grid", 3, 4, "one or two"),
        ("ekf", 2, 3, "shape"),
        ("twisted", 2, 4, "key"),
    ],
)
def test_misuse_is_named(name, factors, columns, message):
    with pytest.raises(jaxts.InputError, match=message):
        named_filter(name).log_likelihood(quadratic_model(factors).state_space(MATURITIES), np.ones((5, columns)))
