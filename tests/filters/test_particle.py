import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxts
from benchmarks import flat
from benchmarks.cases import MATURITIES, call, gaussian_model, quadratic_model, repeated
from jaxts.filters import FILTERS, Grid, Kalman, Normal, StateSpace, Twisted, named_filter, resampling
from tests.helpers import assert_mean, exports_for_cuda, gappy_yields

PARTICLE_FILTERS = ["bootstrap", "cdpf", "twisted", "importance"]


class Volatility(StateSpace):
    """A user's model: a nonlinear state, which moves the observation's mean and variance."""

    def initial(self):
        return Normal(jnp.zeros(1), jnp.eye(1))

    def transition(self, previous, date):
        return Normal(0.7 * previous + 0.2 * jnp.sin(previous) + 0.1 * jnp.cos(date), 0.5 * jnp.eye(1))

    def observation(self, state, date):
        return state, jnp.exp(state / 4)


class Counts(Volatility):
    """A user's model with Poisson observations."""

    def observation(self, state, date):
        return jnp.exp(1 + state), jnp.exp((1 + state) / 2)

    def observation_log_density(self, states, observed, date):
        density = jax.scipy.stats.poisson.logpmf(jnp.nan_to_num(observed[0]), jnp.exp(1 + states[0]))
        return jnp.where(jnp.isnan(observed[0]), 0, density)


def case(name):
    if name in ("volatility", "counts"):
        return (Volatility() if name == "volatility" else Counts()), jnp.array(
            [[1.0], [2], [jnp.nan], [0], [3], [1], [2], [2]]
        )
    model = (gaussian_model if name == "gaussian" else quadratic_model)(error_sd=0.5)
    return model.state_space(MATURITIES), gappy_yields(model, 12)


@pytest.fixture(scope="module", params=["gaussian", "quadratic", "volatility", "counts"])
def solved(request):
    space, observations = case(request.param)
    return space, observations, call((Kalman() if space.linear else Grid(700)).log_likelihood, space, observations)


@pytest.mark.parametrize("name", PARTICLE_FILTERS)
def test_likelihood_is_unbiased(solved, name):
    space, observations, exact = solved
    ratios = np.exp(repeated(named_filter(name, 400), space, observations, 500) - exact)
    assert ratios.std() < 1.5
    assert_mean(ratios, 1, slack=1e-4)  # the slack is for float32 where there is no noise


@pytest.mark.long
@pytest.mark.parametrize("name", ["guided", "auxiliary", "sqmc", "iapf"])
def test_the_rivals_are_unbiased_on_yields(name):
    space, observations = case("quadratic")
    ratios = np.exp(
        repeated(named_filter(name, 400), space, observations, 300)
        - call(Grid(700).log_likelihood, space, observations)
    )
    assert_mean(ratios, 1)


@pytest.mark.parametrize("scheme", ["stratified", "residual", "multinomial"])
def test_likelihood_is_unbiased_with_few_particles_and_other_schemes(scheme):
    space, observations = case("volatility")
    exact = call(Grid(300).log_likelihood, space, observations)
    assert_mean(np.exp(repeated(named_filter("bootstrap", 7, scheme), space, observations, 40_000) - exact), 1)


@pytest.mark.parametrize(
    ("name", "particles", "repeats", "largest_sd"), [("twisted", 256, 300, 0.1), ("cdpf", 5000, 60, 0.35)]
)
def test_float32_filters_are_unbiased_and_precise_on_the_us_sample(
    paper_model, us_panel, name, particles, repeats, largest_sd
):
    values = repeated(
        named_filter(name, particles), paper_model.state_space(us_panel.maturities), us_panel.yields, repeats
    )
    assert_mean(np.exp(values + 487.2593), 1)
    assert values.std() < largest_sd


@pytest.mark.long
@pytest.mark.parametrize("name", ["bootstrap", "cdpf", "twisted"])
def test_factors_match_quadrature(name):
    (space, observations), chosen, grid = case("volatility"), named_filter(name, 1000), Grid(300)
    keys = jax.random.split(jax.random.key(0), 30)
    filtered = jax.lax.map(lambda key: chosen.filtered(space, observations, key), keys)
    paths = jax.lax.map(lambda key: chosen.sample_paths(space, observations, key, 50), keys)
    exact = call(grid.filtered, space, observations)
    assert_mean(filtered.mean, exact.mean)
    assert_mean(filtered.covariance, exact.covariance)
    mean, covariance = call(grid.smoothed, space, observations)
    assert_mean(paths.mean(axis=1), mean)
    assert_mean(((paths - mean) ** 2).mean(axis=1), covariance[:, 0])


@pytest.mark.parametrize("scheme", resampling.SCHEMES)
def test_each_particle_expects_offspring_in_proportion_to_its_weight(scheme):
    weights = jnp.array([0, 3, 0.2, 0, 1, 0.05, 2, 0])
    ancestors = jax.vmap(resampling.SCHEMES[scheme], (0, None))(jax.random.split(jax.random.key(0), 20_000), weights)
    assert_mean((ancestors[:, :, None] == np.arange(8)).sum(axis=1), 8 * weights / weights.sum())


@given(st.lists(st.integers(0, 9), min_size=9, max_size=9))
def test_the_cpu_and_gpu_ways_to_ancestors_agree(ends):
    ends = jnp.array([*sorted(ends)[:-1], 9], jnp.int32)
    expected = np.repeat(np.arange(9), np.diff(ends, prepend=0))
    np.testing.assert_array_equal(jax.jit(resampling._fill_in_order)(ends), expected)
    np.testing.assert_array_equal(jax.jit(resampling._fill_in_parallel)(ends), expected)


@pytest.mark.long
@pytest.mark.parametrize("name", FILTERS)
def test_filter_exports_for_cuda_under_strict_rank_promotion(name):
    model = gaussian_model() if name == "kalman" else quadratic_model()
    chosen, yields = named_filter(name, 64), gappy_yields(model)

    def loglik(yields, key):
        return chosen.log_likelihood(model.state_space(MATURITIES), yields, key)

    with jax.numpy_rank_promotion("raise"):
        assert exports_for_cuda(loglik, yields, jax.random.key(0))


@pytest.mark.parametrize("name", ["twisted", "cdpf"])
def test_a_factor_far_from_zero_costs_single_precision_no_accuracy(paper_model, name):
    """Moving the factors by 2,000 shocks changes no yield. It once changed the estimate by hundreds of log points."""
    space, chosen = paper_model.state_space("3m,1y,5y"), named_filter(name, 256)
    yields = jaxts.sample_panel(start=1970, end=1979, maturities="3m,1y,5y").yields
    shift = 2000 * np.diag(space.shock_cholesky)
    level, slope = space.curve.with_slope(-shift, 0)
    moved = dataclasses.replace(
        space,
        start=space.start._replace(mean=space.start.mean + shift),
        intercept=space.intercept + shift - space.slope @ shift,
        curve=dataclasses.replace(space.curve, constant=level, linear=slope),
    )
    keys = jax.random.split(jax.random.key(0), 100)
    estimates = jax.jit(lambda each: jax.lax.map(lambda key: chosen.log_likelihood(each, yields, key), keys))
    assert_mean(np.asarray(estimates(moved) - estimates(space)), 0, slack=0.01)


def test_the_default_filter_follows_a_quadratic_model_around_its_floor():
    """The factors cross the floor's fold on many dates. One Gaussian path ran 0.4 low there, with an sd of 0.6."""
    _, space, yields, _ = jaxts.suite.case("quadratic", 80, seed=2)
    gaps = np.asarray(repeated(Twisted(), space, yields, 300) - call(Grid(768).log_likelihood, space, yields))
    assert_mean(np.exp(gaps), 1)
    assert gaps.std() < 0.3


def test_a_cautious_guide_that_restarts_is_unbiased_near_the_floor():
    panel = jaxts.sample_panel(start=1947, end=1956, maturities="3m,1y,3y")
    builder = flat.Quadratic(1).bind(panel)
    space = builder.model(builder.starts(panel, np.random.default_rng(0), 1)[0]).state_space(panel.maturities)
    chosen, keys = Twisted(64, passes=2, caution=6.0, restarts=2), jax.random.split(jax.random.key(0), 400)
    found = jax.lax.map(lambda key: chosen.log_likelihood(space, panel.yields, key), keys)
    assert_mean(np.exp(found - Grid().log_likelihood(space, panel.yields)), 1)
    with pytest.raises(jaxts.InputError, match="caution"):
        Twisted(caution=-1)


@pytest.mark.long
def test_a_shadow_rate_that_hugs_its_bound_has_no_heavy_tail(reference):
    """With the yields' precision taken at the guide's centre, the mean log-likelihood fell 0.9 short."""
    panel = jaxts.read_yields(reference / "gsw_svensson_monthly.csv", start=2000, frequency="quarterly")
    fit = jaxts.fit(panel, flat.Shadow(1, pricing="wu-xia"), jaxts.QML(starts=2))
    space, keys = fit.model.state_space(panel.maturities), jax.random.split(jax.random.key(0), 300)
    found = jax.lax.map(lambda key: Twisted(32).log_likelihood(space, panel.yields, key), keys)
    gaps = np.asarray(found - Grid().log_likelihood(space, panel.yields))
    assert_mean(np.exp(gaps), 1)
    assert gaps.mean() > -0.3
