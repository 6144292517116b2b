"""Every filter on models that are not ours: several modes, singular shocks, gaps, and densities that fail."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.tsa.statespace.sarimax import SARIMAX

import jaxts
from benchmarks.cases import call, repeated
from jaxts import suite
from jaxts.filters import (
    SQMC,
    Bootstrap,
    Laplace,
    Normal,
    ParticleFilter,
    Proposal,
    StateSpace,
    Twisted,
    Variational,
    named_filter,
)
from jaxts.filters.ordering import hilbert_index, hilbert_order
from jaxts.numerics.schedule import using_schedule
from tests.helpers import assert_mean

KEY = jax.random.key(0)


def by_quadrature(observations, nodes, first, moves, seen):
    """The trapezoid rule on fixed nodes, in NumPy. `moves` and `seen` give densities by date."""
    weights, total = first(nodes), 0
    for date, observed in enumerate(observations[:, 0]):
        weights = weights @ moves(nodes[None], nodes[:, None], date) if date else weights
        weights = weights * (nodes[1] - nodes[0]) * (1 if np.isnan(observed) else seen(observed, nodes))
        total, weights = total + np.log(weights.sum()), weights / weights.sum()
    return total


def autoregressive(space, observations, seen):
    mean, rho, sd = space.mean, space.persistence, space.shock_sd
    first = stats.norm(mean, sd / np.sqrt(1 - rho**2))
    nodes = np.linspace(*first.ppf([1e-12, 1 - 1e-12]), 400)
    return by_quadrature(
        observations, nodes, first.pdf, lambda x, z, _: stats.norm.pdf(x, mean + rho * (z - mean), sd), seen
    )


def growth_loglik(observations):
    def moves(x, z, date):
        return stats.norm.pdf(x, z / 2 + 25 * z / (1 + z * z) + 8 * np.cos(1.2 * (date - 1)), 10**0.5)

    nodes = np.linspace(-35, 35, 900)
    return by_quadrature(observations, nodes, stats.norm(0, 2).pdf, moves, lambda y, x: stats.norm.pdf(y, x * x / 20))


SEEN = {
    "volatility": lambda y, x: stats.norm.pdf(y, 0, np.exp(x / 2)),
    "counts": lambda y, x: stats.poisson.pmf(y, np.exp(x)),
    "student": lambda y, x: stats.t.pdf(y, 3, x, 0.5),
}


@pytest.mark.long
@pytest.mark.parametrize("name", [*SEEN, "growth"])
def test_the_suites_reference_and_the_default_filter_match_quadrature_in_numpy(name):
    case = suite.case(name, 40)
    case = case._replace(observations=np.where(np.arange(40)[:, None] == 7, np.nan, case.observations))
    y = case.observations
    exact = growth_loglik(y) if name == "growth" else autoregressive(case.space, y, SEEN[name])
    assert case.reference().loglik == pytest.approx(exact, abs=1e-4)
    found = np.asarray(repeated(Twisted(), case.space, y, 300))
    assert_mean(np.exp(found - exact), 1)
    assert found.std() < (0.5 if name == "growth" else 0.06)


def test_the_filters_that_are_built_on_the_cdkf_hold_up_on_the_growth_model():
    """They gave NaN, and cdpf was millions of log points low."""
    _, space, observations, _ = suite.case("growth", 30)
    exact = growth_loglik(observations)
    assert_mean(np.exp(repeated(named_filter("cdpf", 2000), space, observations, 100) - exact), 1)
    for name in ("cdkf", "importance"):
        assert np.isfinite(call(named_filter(name).log_likelihood, space, observations, KEY))


class SecondOrder(StateSpace):
    """An autoregression of order two, seen with an error. It does not declare itself linear."""

    def initial(self):
        return Normal(jnp.zeros(2), jnp.eye(2))

    def transition(self, previous, date):
        return Normal(jnp.array([[1.2, -0.5], [1, 0]]) @ previous, jnp.array([[0.5, 0], [0, 0]]))

    def observation(self, state, date):
        return state[:1], jnp.full(1, 0.5)


@pytest.fixture(scope="module")
def second_order():
    observations = suite.simulate(SecondOrder(), 60)[0]
    model = SARIMAX(observations, order=(2, 0, 0), measurement_error=True)
    model.update([1.2, -0.5, 0.25, 0.25])
    model.ssm["transition"] = np.array([[1.2, -0.5], [1, 0]])
    model.ssm.initialize_known(np.zeros(2), np.eye(2))
    return observations, model.ssm.smooth()


@pytest.mark.long
@pytest.mark.parametrize("name", ["guided", "auxiliary", "sqmc", "iapf", "cdpf", "twisted", "importance"])
def test_a_singular_shock_leaves_every_filter_unbiased(second_order, name):
    observations, exact = second_order
    found = repeated(named_filter(name, 500), SecondOrder(), observations, 150)
    assert_mean(np.exp(found - exact.llf), 1, slack=1e-8)
    assert found.std() < 1


@pytest.mark.parametrize(
    "chosen", [Bootstrap(1000), Twisted(safeguard=False), named_filter("cdkf")], ids=lambda x: x.name
)
def test_smoothing_with_a_singular_shock_matches_statsmodels(second_order, chosen):
    """The bootstrap filter's standard deviations were a hundredth of the true ones."""
    observations, exact = second_order
    paths = np.asarray(call(chosen.sample_paths, SecondOrder(), observations, KEY, 500))
    np.testing.assert_allclose(paths[:, 1:, 1], paths[:, :-1, 0], atol=1e-6)
    sds = np.sqrt(exact.smoothed_state_cov[0, 0])
    gaps = (paths[:, :, 0] - exact.smoothed_state[0]) / sds
    # Paths from one run share ancestors, so the 25 runs are the independent units.
    assert_mean(gaps.reshape(25, -1).mean(axis=1), 0)
    assert_mean((gaps**2).reshape(25, -1).mean(axis=1), 1)
    assert np.abs(paths[:, :, 0].std(axis=0) / sds - 1).max() < 0.35


def test_bearings_only_tracking_agrees_with_plain_monte_carlo():
    _, space, observations, _ = suite.case("bearings", 8)
    speeds = np.array([3e-3, -3e-3]) + 2e-4 * np.random.default_rng(0).standard_normal((200_000, 8, 2)).cumsum(axis=1)
    places = 1 + speeds.cumsum(axis=1) - speeds
    weights = stats.norm.pdf(observations[:, 0], np.arctan2(places[..., 1], places[..., 0]), 1e-3).prod(axis=1)
    assert_mean(weights / np.exp(call(Twisted(safeguard=False).log_likelihood, space, observations, KEY)), 1)


def test_twenty_dimensions_match_the_joint_normal_density():
    _, space, observations, _ = suite.case("linear-20", 4)
    slope = 0.42 ** (1 + np.abs(np.subtract.outer(*[np.arange(20)] * 2)))
    loadings = np.block([[np.linalg.matrix_power(slope, max(i - j, 0)) * (i >= j) for j in range(4)] for i in range(4)])
    exact = stats.multivariate_normal(cov=loadings @ loadings.T + np.eye(80)).logpdf(observations.ravel())
    for name in ("kalman", "cdkf", "twisted"):
        assert call(named_filter(name).log_likelihood, space, observations, KEY) == pytest.approx(exact, abs=1e-8)
    assert_mean(np.exp(repeated(named_filter("auxiliary", 300), space, observations, 100) - exact), 1)


class JointCounts(suite.Counts):
    """It overrides the joint density, and knows nothing of missing cells."""

    def observation_log_density(self, states, observed, date):
        return jax.scipy.stats.poisson.logpmf(observed[:, None], jnp.exp(states)).sum(axis=0)


class Positive(suite.StudentErrors):
    """The state is the rate of an exponential law, whose log density is NaN where that is negative."""

    def observation_log_density(self, states, observed, date):
        return jnp.log(states[0]) - states[0] * observed[0]


@pytest.mark.long
@pytest.mark.parametrize("name", ["bootstrap", "cdpf", "twisted", "grid"])
def test_a_users_density_need_not_know_of_empty_dates_or_of_its_domain(name):
    observations, chosen = np.array([[2.0], [np.nan], [1], [0], [np.nan], [3]]), named_filter(name, 400)
    exact = autoregressive(JointCounts(), observations, SEEN["counts"])
    assert_mean(np.exp(repeated(chosen, JointCounts(), observations, 200) - exact), 1, slack=1e-6)
    exact = autoregressive(Positive(1.0), observations, lambda y, x: np.where(x > 0, x * np.exp(-x * y), 0))
    # The density has a kink at zero, which both rules of quadrature feel.
    assert_mean(np.exp(repeated(chosen, Positive(1.0), observations, 200) - exact), 1, slack=0.01)


def test_a_density_that_is_nan_is_reported():
    with pytest.warns(UserWarning, match=r"NaN at [\d.]+% of the states"):
        jaxts.compare_filters(Positive(1.0), np.ones((5, 1)), "bootstrap", [50], score=False, reference=-7.0)


def test_single_missing_cells_are_skipped_or_refused():
    def twice(kind):
        class Twice(kind):
            def observation(self, state, date):
                return tuple(jnp.tile(each, 2) for each in super().observation(state, date))

        return Twice()

    observations = np.array([[2.0, np.nan], [np.nan, 4], [np.nan, np.nan], [1, np.nan]])
    exact = autoregressive(suite.Counts(), np.array([[2.0], [4], [np.nan], [1]]), SEEN["counts"])
    assert call(named_filter("grid", 200).log_likelihood, twice(suite.Counts), observations) == pytest.approx(exact)
    slopes = jax.grad(lambda x: Bootstrap(50).log_likelihood(JointCounts(x), observations[:, :1], KEY))(1.0)
    assert np.isfinite(slopes)
    with pytest.raises(jaxts.InputError, match=r"Row 0 has a missing cell.*series_log_densities"):
        Twisted().log_likelihood(twice(JointCounts), observations, KEY)


class Wider(Proposal):
    def propose(self, space, previous, observed, date, shocks):
        return self.from_shocks(space, previous, date, 1.5 * shocks, self.normal_log_density(1.5 * shocks, sd=1.5))

    def log_look_ahead(self, states, date):
        return 0.5 * states[0]


class Mine(ParticleFilter):
    name = "mine"
    own: Proposal = Wider()

    def proposal(self, space, observations):
        return self.own


def test_a_users_proposal_with_a_look_ahead_is_unbiased_and_filters_rightly():
    _, space, observations, _ = suite.case("counts", 10)
    padded, exact = np.vstack([observations, [[np.nan]] * 2]), autoregressive(space, observations, SEEN["counts"])
    assert_mean(np.exp(repeated(Mine(100), space, padded, 2000) - exact), 1)
    means = jax.lax.map(lambda key: Mine(2000).filtered(space, observations, key).mean, jax.random.split(KEY, 30))
    assert_mean(means, call(named_filter("grid", 200).filtered, space, observations).mean)


@pytest.mark.parametrize(("own", "message"), [(Proposal(), "needs a method"), ("wide", "must return a Proposal")])
def test_a_faulty_proposal_is_named(own, message):
    with pytest.raises(jaxts.InputError, match=message):
        Mine(10, own=own).log_likelihood(suite.Counts(), np.ones((3, 1)), KEY)


def test_sqmc_beats_the_bootstrap_filter_by_more_with_more_particles():
    _, space, observations, _ = suite.case("counts", 20)
    gains = [
        repeated(Bootstrap(count), space, observations, 200).var()
        / repeated(SQMC(count), space, observations, 200).var()
        for count in (64, 2048)
    ]
    assert 2 < gains[0] < gains[1] / 3


@pytest.mark.parametrize(("factors", "bits"), [(2, 4), (3, 3), (5, 2)])
def test_the_hilbert_curve_visits_every_cell_by_single_steps(factors, bits):
    cells = np.indices([2**bits] * factors).reshape(factors, -1)
    index = np.asarray(hilbert_index(jnp.asarray(cells, jnp.uint32), bits))
    assert sorted(index) == list(range(cells.shape[1]))
    assert (np.abs(np.diff(cells[:, np.argsort(index)], axis=1)).sum(axis=0) == 1).all()


@jax.jit
def both_orders(states):
    with using_schedule(True):
        wide = hilbert_order(states)
    return hilbert_order(states), wide


@given(st.lists(st.floats(-1e6, 1e6) | st.just(np.nan), min_size=14, max_size=14))
def test_any_cloud_is_put_in_the_same_order_on_a_cpu_and_a_gpu(values):
    narrow, wide = both_orders(jnp.reshape(jnp.array(values), (2, 7)))
    assert sorted(narrow.tolist()) == list(range(7)) and narrow.tolist() == wide.tolist()


@pytest.mark.parametrize("name", ["cdkf", "grid", "guided", "auxiliary", "twisted"])
def test_a_loop_of_steps_gives_the_likelihood_of_quadrature(name):
    """On the growth model `twisted` chooses among its proposals. `cdkf` is approximate, and must equal its own run."""
    case, chosen = suite.case("growth", 8), named_filter(name, 512)

    def stepped(key):
        rows, state = (case.observations, jax.random.split(key, 8)), chosen.init(case.space, case.observations)
        return jax.lax.scan(lambda state, row: chosen.step(case.space, state, *row), state, rows)[1].sum()

    found = jax.lax.map(stepped, jax.random.split(KEY, 100 if chosen.stochastic else 2))
    exact = (
        call(chosen.log_likelihood, case.space, case.observations)
        if name == "cdkf"
        else growth_loglik(case.observations)
    )
    assert_mean(np.exp(found - exact), 1, 1e-3)


def test_a_particle_filter_gives_nan_past_the_sample_that_it_was_shown():
    case, chosen = suite.case("counts", 1), Bootstrap(16)
    state, first = call(chosen.step, case.space, chosen.init(case.space, case.observations), case.observations[0], KEY)
    assert np.isfinite(first) and np.isnan(call(chosen.step, case.space, state, case.observations[0], KEY)[1])


@pytest.mark.parametrize(("name", "approximation"), [("counts", Laplace()), ("quadratic", Variational())])
def test_either_approximation_serves_a_model_of_the_other_kind(name, approximation):
    case, chosen = suite.case(name, 10), Twisted(safeguard=False, approximation=approximation)
    exact = call(named_filter("grid", 512).log_likelihood, case.space, case.observations)
    assert_mean(np.exp(repeated(chosen, case.space, case.observations, 200) - exact), 1, 1e-3)
