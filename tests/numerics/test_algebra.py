import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from jax.extend.random import threefry_2x32

from jaxts.numerics import linalg, noise
from jaxts.numerics.linalg import pseudo_inverse_root, semidefinite_cholesky
from jaxts.numerics.normal import Normal
from jaxts.numerics.piecewise import Piecewise
from jaxts.numerics.special import quick_log
from jaxts.numerics.var import fractional_step, stationary_moments
from tests.helpers import assert_mean


def positive(rng, size):
    root = rng.standard_normal((size, size + 2))
    return root @ root.T


@given(st.integers(0, 10**6), st.sampled_from([1, 3, 5]))
def test_small_algebra_matches_lapack(seed, size):
    rng = np.random.default_rng(seed)
    matrix, right = positive(rng, size + 1), rng.standard_normal((size + 1, 3))
    np.testing.assert_allclose(jax.jit(linalg.cholesky)(matrix), np.linalg.cholesky(matrix), atol=1e-10)
    np.testing.assert_allclose(jax.jit(linalg.solve_positive)(matrix, right), np.linalg.solve(matrix, right), rtol=1e-7)
    rest, log_det = jax.jit(linalg.eliminate, static_argnums=1)(matrix, size)
    assert rest[0, 0] == pytest.approx(1 / np.linalg.inv(matrix)[-1, -1])
    assert log_det == pytest.approx(np.linalg.slogdet(matrix[:size, :size])[1])


def test_two_negative_pivots_do_not_pass_for_positive_definite():
    assert np.isnan(linalg.eliminate(-jnp.eye(3), 2)[1])


def test_normal_density_matches_scipy():
    rng = np.random.default_rng(0)
    mean, covariance, points = rng.standard_normal(3), positive(rng, 3), rng.standard_normal((3, 5))
    ours = Normal(jnp.array(mean), jnp.linalg.cholesky(covariance)).log_density(jnp.array(points))
    np.testing.assert_allclose(ours, scipy.stats.multivariate_normal(mean, covariance).logpdf(points.T))


@given(st.integers(0, 10**6), st.floats(0.1, 0.9999) | st.floats(1.0001, 3))
def test_stationary_moments_solve_lyapunov_or_fail(seed, radius):
    rng = np.random.default_rng(seed)
    transition, shocks, intercept = rng.standard_normal((3, 3)), positive(rng, 3), rng.standard_normal(3)
    transition *= radius / np.abs(np.linalg.eigvals(transition)).max()
    mean, covariance = jax.jit(stationary_moments)(intercept, transition, shocks)
    if radius > 1:
        assert np.isnan(mean).all() and np.isnan(covariance).all()
    else:
        np.testing.assert_allclose(mean, np.linalg.solve(np.eye(3) - transition, intercept), rtol=1e-6)
        np.testing.assert_allclose(covariance, scipy.linalg.solve_discrete_lyapunov(transition, shocks), rtol=1e-6)


def test_short_steps_make_up_the_whole_period():
    whole = jnp.array([0.1, -0.2]), jnp.array([[0.97, 0.1], [-0.05, 0.8]]), jnp.array([[1.0, 0.3], [0.3, 2.0]])
    intercept, transition, shocks = fractional_step(*whole, 1 / 21)
    mean, power, covariance = np.zeros(2), np.eye(2), np.zeros((2, 2))
    for _ in range(21):
        mean, power = intercept + transition @ mean, transition @ power
        covariance = shocks + transition @ covariance @ transition.T
    for ours, expected in zip((mean, power, covariance), whole, strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-12)


def test_generator_is_threefry():
    key, counters = jax.random.key(123456789012), jnp.arange(50, dtype=jnp.uint32)
    expected = threefry_2x32(
        jax.random.key_data(key), jnp.concatenate([counters, jnp.full(50, noise.STREAM, jnp.uint32)])
    )
    np.testing.assert_array_equal(np.concatenate(noise.threefry(key, counters)), expected)


@pytest.mark.parametrize("dtype", [jnp.float32, jnp.float64])
def test_noise_is_standard_normal_and_independent(dtype):
    draws = np.asarray(noise.normal(jax.random.key(0), 2, 500_000, dtype), float)
    assert scipy.stats.kstest(draws.ravel(), "norm").pvalue > 1e-4
    assert abs(np.corrcoef(draws**2)[0, 1]) < 4.5 / np.sqrt(500_000)
    assert scipy.stats.binomtest(int((np.abs(draws) > 4).sum()), draws.size, 2 * scipy.stats.norm.sf(4)).pvalue > 1e-4


@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (2, 64), (3, 50)])
def test_each_column_of_a_lattice_is_standard_normal_and_their_means_are_precise(rows, columns):
    keys = jax.random.split(jax.random.key(0), 20_000)
    draws = np.asarray(jax.jit(jax.vmap(lambda key: noise.lattice(key, rows, columns, "float32")))(keys), float)
    for column in draws[:, :, 0], draws[:, :, -1]:
        assert min(scipy.stats.kstest(row, "norm").pvalue for row in column.T) > 1e-4
        assert_mean(column[:, :, None] * column[:, None], np.eye(rows))
    assert columns == 1 or draws.mean(axis=2).var(axis=0).max() < 0.2 / columns


@given(st.floats(1e-300, 1e300))
def test_the_quick_logarithm_is_numpys(value):
    assert float(jax.jit(quick_log)(value)) == pytest.approx(np.log(value), rel=1e-14, abs=1e-15)


@pytest.mark.parametrize(("size", "rank"), [(3, 3), (4, 2), (12, 12), (20, 7)])
def test_covariances_of_any_size_and_rank_are_factored_and_inverted(size, rank):
    loadings = np.random.default_rng(0).standard_normal((size, rank))
    lower = semidefinite_cholesky(covariance := loadings @ loadings.T)
    np.testing.assert_allclose(lower @ lower.T, covariance, atol=1e-9)
    np.testing.assert_allclose(pseudo_inverse_root(lower) @ lower, np.diag(np.arange(size) < rank), atol=1e-7)


def test_piecewise_quantiles_invert_their_own_density():
    knots, logs, chances = np.array([-1.0, 0, 0.5, 2]), np.array([-2.0, 0, 0, -4]), np.linspace(1e-4, 1 - 1e-4, 41)
    law = Piecewise.through(*(jnp.tile(each[:, None], 41) for each in (knots, logs)), jnp.full(41, 0.3))
    line = np.linspace(-80, 20, 400_001)
    density = np.exp(np.interp(line, [-81, *knots, 20], [-26, *logs, -52]))
    below = np.cumsum(density) * (line[1] - line[0])
    points, log_densities = law.quantiles(chances)
    np.testing.assert_allclose(np.interp(points, line, below) / below[-1], chances, atol=2e-4)
    np.testing.assert_allclose(np.exp(log_densities), np.interp(points, line, density) / below[-1], rtol=1e-4)
    np.testing.assert_allclose(law.log_mass, np.log(below[-1]), atol=1e-5)
