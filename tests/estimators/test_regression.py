"""Sequential regression: its objective, its VAR, and whole fits."""

import dataclasses

import jax
import numpy as np
import optax
import pandas as pd
import pytest
from scipy.optimize import least_squares
from statsmodels.tsa.api import VAR

import jaxts
from benchmarks import flat
from benchmarks.cases import floored, gaussian_model, quadratic_model
from jaxts.estimators.cross_section.regression import sequence
from jaxts.estimators.cross_section.regression.bootstrap import error_model
from jaxts.estimators.cross_section.regression.pooled import Linearised
from jaxts.estimators.cross_section.regression.robust import measured_factors, pooled_root
from jaxts.estimators.cross_section.solver import solve_near
from jaxts.models import Dynamics
from jaxts.specifications import dynamics
from jaxts.specifications.least_squares import Measured, influences, over_steps, stationary_variances
from tests.helpers import assert_mean, exports_for_cuda

MANY = "3m,6m,1y,18m,2y,3y,4y,5y,6y,8y,10y"
QUICK = jaxts.Regression(starts=4, bootstrap=16, bias_draws=200)


def var_path(transition, dates, rng):
    path = rng.standard_normal((dates + 300, len(transition)))
    for date in range(1, len(path)):
        path[date] += transition @ path[date - 1]
    return path[-dates:]


def test_without_errors_step_two_is_least_squares_with_its_standard_errors():
    path = var_path(np.array([[0.8, 0.1], [0.0, 0.5]]), 4000, np.random.default_rng(0))
    measured, theirs = Measured.exactly(path), VAR(path).fit(1)
    var = measured.moments().estimate()
    np.testing.assert_allclose(np.column_stack([var.intercept, var.transition]), theirs.params.T)
    np.testing.assert_allclose(var.covariance, theirs.sigma_u)
    errors = np.linalg.norm(influences(measured, var).transition, axis=0)
    np.testing.assert_allclose(errors, theirs.stderr[1:].T, rtol=4 * (2 / 4000) ** 0.5)


def test_step_two_corrects_for_errors_in_the_factors():
    rng, found = np.random.default_rng(1), []
    for _ in range(100):
        path, errors = var_path(np.array([[0.7]]), 2000, rng), 0.6 * var_path(np.array([[0.3]]), 2000, rng)
        variance = np.full((2000, 1, 1), 0.36 / 0.91)
        var = Measured(path + errors, variance, 0.3 * variance[1:], np.ones(2000, bool)).moments().estimate()
        found.append([var.transition.item(), var.covariance.item()])
    assert_mean(found, [0.7, 1.0], slack=4 / 2000)


def test_the_bootstrap_removes_kendalls_bias_and_both_guards_keep_stationarity():
    rng = np.random.default_rng(2)
    measured = Measured.exactly(var_path(np.array([[0.6]]), 100, rng))
    moments, found = measured.moments(), dynamics.FlatDynamics("kilian", 20_000).given(measured, rng)
    plain = moments.estimate().transition
    assert found.bias.item() == pytest.approx(-(1 + 3 * plain.item()) / 100, abs=4 * 0.08 / 20_000**0.5 + 1e-3)
    bias = plain - 1.05
    kilian, scale = dynamics.adjusted(moments, bias, "kilian")
    assert kilian.transition.item() < 1 <= (plain - (scale + 0.01) * bias).item()
    persistent = Measured.exactly(var_path(np.array([[0.97]]), 300, rng))
    driven, _ = dynamics.adjusted(persistent.moments(), np.array([[-0.1]]), "data-driven")
    assert stationary_variances(driven).item() == pytest.approx(persistent.factors.var(), rel=0.05)


def test_a_var_over_several_rows_is_the_var_repeated():
    var = Dynamics(np.array([0.1, -0.2]), np.array([[0.9, 0.2], [-0.1, 0.8]]), np.array([[1.0, 0.3], [0.3, 2.0]]))
    twice, slope = over_steps(var, 2.0), var.transition
    np.testing.assert_allclose(twice.intercept, var.intercept + slope @ var.intercept)
    np.testing.assert_allclose(twice.covariance, var.covariance + slope @ var.covariance @ slope.T)


def test_robust_covariances_and_the_error_model_recover_known_errors():
    rng, (series, dates) = np.random.default_rng(3), (60, 400)
    errors = var_path(0.4 * np.eye(dates), series, rng)
    slope, column = np.linspace(1, 2, series), np.cos(np.arange(series) / 9)
    column -= slope * (slope @ column) / (slope @ slope)
    residuals, present = errors - np.outer(slope, slope @ errors) / (slope @ slope), np.ones((dates, series), bool)
    at = Linearised(residuals, np.tile(slope[None, :, None], dates), None, np.tile(column[None, :, None], dates))
    truth = 0.4 ** np.abs(np.subtract.outer(np.arange(series), np.arange(series))) / 0.84
    lags = np.abs(np.subtract.outer(np.arange(series), np.arange(series)))
    annihilator = np.eye(series) - np.outer(slope, slope) / (slope @ slope)
    # Each estimator's own mean: the residuals' true covariance under Bartlett's weights.
    banded, noise = annihilator @ truth @ annihilator * np.maximum(1 - lags / 6, 0), 4 * (8 / (series * dates)) ** 0.5
    found = pooled_root(at, present, np.array([True]), (5, 0)).item() ** 2
    assert found == pytest.approx(column @ banded @ column / (column @ column) ** 2 / dates, rel=noise)
    found = measured_factors(np.zeros((dates, 1)), at, present, present[:, 0], 5).variance.mean()
    assert found == pytest.approx(slope @ banded @ slope / (slope @ slope) ** 2, rel=noise)
    assert error_model(at, present, rng).slope == pytest.approx(0.4, abs=4 / (series * dates) ** 0.5)


@pytest.fixture(scope="module")
def quadratic_panel():
    panel = jaxts.simulate(quadratic_model(2, error_sd=0.02), 120, MANY, seed=4).panel
    yields = np.where(np.random.default_rng(0).uniform(size=panel.yields.shape) < 0.05, np.nan, panel.yields)
    return dataclasses.replace(panel, yields=yields)


@pytest.mark.long
def test_the_objective_and_its_derivatives_are_exact_and_optax_lowers_it(quadratic_panel):
    problem = jaxts.StepOne(quadratic_panel, flat.Quadratic(2))
    both, point = jax.jit(jax.value_and_grad(problem)), np.asarray(problem.start())
    way, (value, gradient) = np.random.default_rng(0).normal(size=len(point)), both(point)
    (up, slope_up), (down, slope_down) = both(point + 1e-5 * way), both(point - 1e-5 * way)
    assert float(gradient @ way) == pytest.approx(float(up - down) / 2e-5, rel=1e-5)
    bend = jax.jit(lambda x: jax.jvp(jax.grad(problem), (x,), (way,))[1])(point)
    np.testing.assert_allclose(bend, (slope_up - slope_down) / 2e-5, rtol=2e-3, atol=1e-4 * np.abs(bend).max())

    curve, squares = jax.tree.map(np.asarray, problem.model(point).curve(quadratic_panel.maturities)), 0
    for row, start in zip(quadratic_panel.yields, problem.form.rough_factors(quadratic_panel.filled(), 0), strict=True):
        found = least_squares(
            lambda x, y=row: np.nan_to_num(y - curve.constant - (curve.linear + curve.quadratic @ x) @ x), start
        )
        squares += 2 * found.cost
    assert float(value) == pytest.approx(1e4 * squares / np.isfinite(quadratic_panel.yields).sum(), rel=1e-6)

    optimiser = optax.adam(0.03)
    state, update = optimiser.init(point), jax.jit(optimiser.update)
    for _ in range(400):
        change, state = update(both(point)[1], state)
        point = point + change
    assert both(point)[0] ** 0.5 < 2.2
    assert exports_for_cuda(jax.grad(problem), point)


@pytest.mark.long
def test_a_quadratic_fit_with_gaps_recovers_the_truth_and_names_unsolved_dates(quadratic_panel, tmp_path):
    yields = quadratic_panel.yields.copy()
    yields[50, 1:] = yields[51] = np.nan
    panel = dataclasses.replace(quadratic_panel, yields=yields)
    fit = jaxts.fit(panel, flat.Quadratic(2, lower_bound=0.2), QUICK, out=tmp_path)
    assert fit.converged
    assert fit.details["unsolved_dates"] == list(panel.iso_dates[50:52])
    assert panel.iso_dates[50] in " ".join(fit.warnings)
    assert fit.details["step1_rmse_bp"] <= fit.rmse_bp == pytest.approx(fit.details["step3_rmse_bp"], rel=1e-6)
    for name, truth in {
        "phi[1,1]": 0.02,
        "phi[2,2]": 0.2,
        "sigma[1,1]": 0.007,
        "psi[2,1]": 0.7,
        "error_sd": 0.02,
    }.items():
        assert abs(abs(fit.parameters.loc[name, "estimate"]) - truth) < 4 * fit.parameters.loc[name, "sd"]
    assert fit.parameters.loc["alpha", "estimate"] == pytest.approx(0.2 / 400)
    bands = jaxts.term_premia(jaxts.load(tmp_path), "10y")
    assert np.all(np.diff(bands["premium_band"], axis=0) > 0)
    assert np.abs(bands["fitted_band"] - bands["fitted"])[:, :50].max() < 0.1


@pytest.mark.long
def test_a_shadow_fit_follows_a_dated_negative_bound():
    days = jaxts.simulate(gaussian_model(1), 120, "1y").panel.iso_dates
    bound = np.where(np.arange(120) < 60, 0.0, -0.5)
    truth = dataclasses.replace(
        gaussian_model(1, error_sd=0.02), physical=Dynamics(np.array([-0.0019]), np.array([[0.88]]))
    )
    truth = floored(truth, bound / 400, bound_dates=days, pricing="wu-xia")
    panel, factors = jaxts.simulate(truth, 120, MANY, seed=2)
    steps = pd.Series([0.0, -0.5], pd.to_datetime(["1999-01-01", days[60]]) - pd.Timedelta(days=20))
    specification, method = (
        flat.Shadow(1, lower_bound=steps, pricing="wu-xia"),
        dataclasses.replace(QUICK, bootstrap=0),
    )
    fit = jaxts.fit(panel, specification, method)
    assert fit.converged
    np.testing.assert_allclose(fit.model.bound, bound)
    shadow = 400 * (fit.parameters.loc["alpha", "estimate"] + fit.factors["x1"])
    assert shadow.min() < -1
    assert np.abs(shadow - 400 * (0.018 + factors["x1"])).mean() < 0.05

    # No finite factor gives a curve that lies under the bound. Such a date's comes from the dynamics, and is marked.
    sunk = dataclasses.replace(panel, yields=np.where(np.arange(120)[:, None] == 90, -0.6, panel.yields))
    other = jaxts.fit(sunk, specification, method)
    assert days[90] in other.details["dates_from_dynamics"] and other.shadow_rate["shadow_rate"].min() > -5
    assert "this model cannot go under" in " ".join(other.warnings)
    assert other.parameters.loc["sigma[1,1]", "estimate"] == pytest.approx(
        fit.parameters.loc["sigma[1,1]", "estimate"], abs=fit.parameters.loc["sigma[1,1]", "sd"]
    )


def test_a_fit_stands_when_no_draw_of_the_shocks_has_full_rank(monkeypatch):
    def singular(*arguments):
        return [dataclasses.replace(each, covariance=0 * each.covariance) for each in draws(*arguments)]

    draws = dynamics.FittedDynamics.draws
    monkeypatch.setattr(dynamics.FittedDynamics, "draws", singular)
    fit = jaxts.fit(jaxts.simulate(gaussian_model(2, error_sd=0.01), 120, MANY).panel, flat.Gaussian(2), QUICK)
    assert fit.rmse_bp < 1 and "Only 0 of 16 draws" in " ".join(fit.warnings)


def test_a_poor_step_three_is_named_and_after_an_earlier_fit_it_brings_the_full_search(monkeypatch, tmp_path):
    job, best = (jaxts.simulate(gaussian_model(2, error_sd=0.01), 120, MANY).panel, flat.Gaussian(2)), sequence._best
    sound = jaxts.fit(*job, QUICK)

    def stuck_at_first(steps, *arguments, **options):
        found = best(steps, *arguments, **options)
        return found if steps.attempt else found._replace(third=found.third._replace(rmse=2 * found.first.rmse))

    monkeypatch.setattr(sequence, "_best", stuck_at_first)
    assert "Step three misses" in " ".join(jaxts.fit(*job, QUICK).warnings)
    mended = jaxts.fit(*job, QUICK, start=sound, out=tmp_path)
    assert mended.warnings == sound.warnings
    pd.testing.assert_frame_equal(mended.parameters, sound.parameters)


def test_coinciding_roots_leave_the_fit_whole():
    model = gaussian_model(2, error_sd=0.01)
    jordan = dataclasses.replace(model.risk_neutral, transition=np.array([[0.93, 0.1], [-0.01, 0.93]]))
    model = dataclasses.replace(
        model, risk_neutral=jordan, short_rate=model.short_rate._replace(linear=np.array([1.0, 0]))
    )
    fit = jaxts.fit(jaxts.simulate(model, 120, MANY).panel, flat.Gaussian(2), QUICK)
    assert fit.converged
    assert "phi[1,1] and phi[2,2] coincide" in " ".join(fit.notes)
    assert fit.rmse_bp == pytest.approx(fit.details["step3_rmse_bp"], rel=1e-6)
    assert np.isfinite(fit.parameters.to_numpy()).all()


def test_the_papers_gaussian_fit(reference):
    panel = jaxts.read_yields(reference / "gsw_25_maturities_monthly.csv", end=2013)
    fit = jaxts.fit(panel, flat.Gaussian(3), jaxts.Regression(bootstrap=0))
    assert fit.details["step1_rmse_bp"] < 1.01 * 2.895
    assert fit.rmse_bp < 1.03 * 2.896
    roots = fit.parameters.loc[["phi[1,1]", "phi[2,2]", "phi[3,3]"], "estimate"]
    np.testing.assert_array_less(np.abs(roots - [0.0022, 0.0355, 0.0685]), [0.0005, 0.0027, 0.0063])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda panel: jaxts.fit(panel, flat.Gaussian(2), QUICK), "more yields on a date"),
        (lambda panel: jaxts.fit(panel, flat.Gaussian(1, bounds={"alpha": (0, 1)}), QUICK), "no use for --bound"),
        (lambda panel: jaxts.fit(panel, flat.Hybrid(1), jaxts.PMMH()), "These methods can: regression, qml"),
        (lambda panel: jaxts.fit(panel, flat.Shadow(1, lower_bound={"2010-01-01": 0.0})), "starts on 2010-01-01"),
        (lambda _: flat.Shadow(lower_bound="no-such-file.csv"), "a file with a dated series"),
        (lambda _: flat.Shadow(lower_bound=float("nan")), "between -10 and 10"),
        (lambda _: flat.Shadow(lower_bound=pd.Series([0.0, 0.1])), "indexed by date"),
        (lambda _: flat.Hybrid(paths=33), "even number"),
        (lambda _: jaxts.Regression(bandwidths=3), "bandwidths"),
        (lambda _: jaxts.Regression(adjustment="ols"), "data-driven, kilian, none"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(jaxts.InputError, match=message):
        make(
            jaxts.Panel(
                pd.date_range("2000", periods=40, freq="QE"),
                (1, 5),
                np.random.default_rng(0).uniform(size=(40, 2)),
                "quarterly",
            )
        )


def test_a_long_sample_is_solved_in_blocks_to_the_least_squares_factors():
    model = gaussian_model()
    panel = jaxts.simulate(model, 1301, MANY).panel
    curve = model.curve(panel.maturities)
    found = solve_near(curve, panel.yields, np.zeros((1301, 2)), 20, 1e-14)
    expected = np.linalg.lstsq(curve.linear, (panel.yields - curve.constant[None]).T)[0].T
    assert found.settled.all()
    np.testing.assert_allclose(found.factors, expected, atol=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("bound", [0.2, "estimate"])
def test_a_short_rate_that_is_one_square_is_recovered(bound):
    truth = quadratic_model(2, error_sd=0.002)
    truth = dataclasses.replace(truth, short_rate=truth.short_rate._replace(quadratic=np.ones((2, 2))))
    panel, _ = jaxts.simulate(truth, 200, "3m,6m,1y,2y,3y,5y,7y,10y", seed=1)
    fit = jaxts.fit(panel, flat.Quadratic(2, normalization="rank-one", lower_bound=bound), QUICK)
    # Only the sum of the factors' means matters, and the first factor has it all.
    known = {"phi[1,1]": 0.02, "phi[2,2]": 0.2, "mu[1]": 0.15} | ({"lower_bound": 5e-4} if bound == "estimate" else {})
    for name, value in known.items():
        assert abs(fit.parameters.at[name, "estimate"] - value) < 4 * fit.parameters.at[name, "bootstrap_sd"], name
    assert (fit.parameters.loc[["phi[1,1]", "phi[2,2]"], "bootstrap_sd"] < [0.005, 0.05]).all()
    assert fit.converged and fit.rmse_bp < 0.2 and "psi[2,1]" not in fit.parameters.index
