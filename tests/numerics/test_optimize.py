"""The maximisers, against closed forms, SciPy and statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import rosen, rosen_der, rosen_hess

from jaxts.numerics.maximise import KINKED, NOISY, SMOOTH, STRICT, maximise, maximise_each
from jaxts.numerics.optimize import Optimum, climb_together, covariance_root, evolve

START = Optimum(np.array([-1.2, 1, 0.5]), -np.inf, 100 * np.eye(3))


def valley(points):
    """Rosenbrock's function upside down, whose maximum is zero at ones."""
    return -np.array([rosen(each) for each in points]), -np.array([rosen_der(each) for each in points])


def test_climbs_from_bad_scales_reach_the_logit_estimates_of_statsmodels():
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(500), rng.normal(size=(500, 2)) * [30, 0.3]])
    outcomes = rng.uniform(size=500) < 1 / (1 + np.exp(-design @ [0.5, 0.03, -3]))
    theirs = sm.Logit(outcomes, design).fit(disp=False)

    def terms(points):
        return -np.logaddexp(0, (1 - 2 * outcomes) * (points @ design.T))

    for found in climb_together(terms, rng.normal(size=(3, 3)), 200, tolerance=1e-9):
        assert found.value == pytest.approx(theirs.llf, abs=1e-5)
        assert (np.abs(found.point - theirs.params) < 0.01 * theirs.bse).all()


def test_the_maximiser_finds_the_valleys_end_and_its_curvature():
    found = maximise(valley, START)
    assert found.converged and found.value > -1e-5
    np.testing.assert_allclose(found.curvature, rosen_hess(found.point), rtol=1e-4, atol=1e-4)


def test_it_leaves_a_saddle_and_does_not_call_an_endless_slope_converged():
    def saddle(points):
        x, y = points.T
        return x**2 - x**4 / 2 - y**2, np.column_stack([2 * x - 2 * x**3, -2 * y])

    def slope(points):
        return points.sum(axis=1), np.ones_like(points)

    start = Optimum(np.zeros(2), 0.0, np.eye(2))
    found = maximise(saddle, start)
    assert found.converged and found.value == pytest.approx(0.5, abs=1e-4)
    assert not any(maximise(slope, start, each._replace(steps=3)).converged for each in (SMOOTH, KINKED))


def test_an_edge_is_a_maximum_unless_a_clear_one_is_wanted():
    def cliff(points):
        return np.where(points[:, 0] > 0, np.nan, -((points[:, 0] - 1) ** 2)), 2 - 2 * points

    start = Optimum(np.array([-3.0]), -np.inf, np.eye(1))
    found, strict = maximise(cliff, start), maximise(cliff, start, STRICT)
    assert found.converged and not strict.converged and found.value == pytest.approx(-1, abs=1e-3)
    assert not maximise(cliff, start._replace(point=np.ones(1))).converged


@pytest.mark.parametrize("precision", [KINKED, NOISY])
def test_it_converges_on_a_kink(precision):
    def kinked(points):
        return -np.sum((points - 1) ** 2 / 2 + 0.05 * np.abs(points - 1), axis=1), 1 - points - 0.05 * np.sign(
            points - 1
        )

    found = maximise(kinked, Optimum(np.array([4.0, -2]), -np.inf, np.eye(2)), precision)
    assert found.converged and found.value > -0.02


def test_evolution_ends_on_a_wall_beyond_which_values_are_nan():
    def walled(points):
        return np.where(points[:, 0] > 0, np.nan, -np.sum((points - 1) ** 2, axis=1))

    found = evolve(walled, Optimum(-np.ones(3), -np.inf, np.eye(3)), np.random.default_rng(0), 200, 16)
    assert found.value == pytest.approx(-1, abs=0.01) and found.point[0] <= 0


def test_searches_in_step_each_solve_their_own_problem():
    centres, precision = np.random.default_rng(0).normal(size=(5, 3)), np.array([[4.0, 1, 0], [1, 2, 0], [0, 0, 50]])

    def bowls(points, rows):
        gaps = centres[rows] - points
        return -np.sum(gaps @ precision * gaps, axis=1) / 2, gaps @ precision

    ends = maximise_each(bowls, [Optimum(np.zeros(3), -np.inf, np.eye(3))] * 5)
    np.testing.assert_allclose([end.point for end in ends], centres, atol=0.01)


@given(st.integers(0, 1000))
def test_the_root_inverts_a_curvature_whose_scales_differ_by_many_orders(seed):
    rng = np.random.default_rng(seed)
    loadings = rng.normal(size=(4, 8)) * 10.0 ** rng.integers(-4, 6, (4, 1))
    root = covariance_root(loadings @ loadings.T)
    np.testing.assert_allclose(root.T @ loadings @ loadings.T @ root, np.eye(4), atol=1e-8)
