import dataclasses

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

from jaxts.numerics.devices import Layout, key_rows, spread
from jaxts.samplers import convergence, dram
from jaxts.samplers.chains import Chunk, Job
from jaxts.samplers.dram_chains import DramChains
from jaxts.samplers.kernel import Target
from jaxts.samplers.mixture import FREEDOM, Mixture
from jaxts.samplers.monitor import Monitor
from jaxts.samplers.prefetch import Prefetcher
from jaxts.samplers.stopping import Plan, sample
from tests.helpers import assert_mean


def noisy(log_density, sd, key):
    return log_density + sd * jax.random.normal(key) - sd**2 / 2


class NoisyNormal(Target):
    """Its noise depends on the position, so that a sampler which mishandles noise is biased."""

    def log_density(self, position, key):
        return noisy(-0.5 * position[0] ** 2, 0.4 + 0.6 * jax.nn.sigmoid(3 * position[0]), key)


class TwoModes(Target):
    def log_density(self, position, key):
        near, far = -0.5 * jnp.sum(position**2), -2 * jnp.sum((position - 6) ** 2) + jnp.log(4)
        return noisy(jnp.logaddexp(jnp.log(0.9) + near, jnp.log(0.1) + far), 0.5, key)


class Fragile(Target):
    def log_density(self, position, key):
        x = position[0]
        return jnp.where(x > 1, jnp.nan, jnp.where(x < -2, jnp.inf, jnp.where(x < -1, -jnp.inf, 0.0)))


def chains(target, kernel, count, length, vectorize=False):
    states = dram.State(np.zeros((count, kernel.mixture.means.shape[1])), np.full(count, -np.inf))
    return DramChains(
        "test", kernel, target, states, Chunk(length), Job(0, Layout.find(vectorize=vectorize), Monitor())
    )


def lopsided(jumps):
    mixture = Mixture.of(np.array([0.7, 0.3]), np.array([[-0.5], [1.5]]), np.array([[[0.5]], [[2.0]]]))
    return dram.Dram.start(mixture, jumps)


def check_normal_moments(kernel, length):
    run = chains(NoisyNormal(), kernel, 40, length)
    while run.length < 20_000:
        run.advance()
    draws = run.trace("position", 200)
    assert_mean(np.concatenate([draws, draws**2, np.abs(draws) < 0.5], axis=2).mean(axis=1), [0, 1, 0.382925])


@pytest.mark.parametrize("move", [dram.WALK, dram.GLIDE, dram.JUMP])
def test_each_move_recovers_a_known_target_from_a_noisy_density(move):
    check_normal_moments(dataclasses.replace(lopsided(True), shares=np.eye(3)[move]), 250)


@pytest.mark.long
@pytest.mark.parametrize("fault", ["plain", "no proposal densities", "no rejection probabilities"])
def test_that_check_fails_if_the_second_stage_ratio_is_wrong(monkeypatch, fault):
    right = dram.second_stage_log_ratio
    wrong = {
        "plain": lambda current, first, second, forward, backward: second - current,
        "no proposal densities": lambda current, first, second, forward, _: right(
            current, first, second, forward, forward
        ),
        "no rejection probabilities": lambda current, _, second, *shocks: right(current, -jnp.inf, second, *shocks),
    }
    monkeypatch.setattr(dram, "second_stage_log_ratio", wrong[fault])
    with pytest.raises(AssertionError):
        # A length of its own makes JAX trace the patched kernel.
        check_normal_moments(lopsided(False), 251 + list(wrong).index(fault))


@pytest.mark.parametrize("vectorize", [False, True])
def test_adaptive_run_weighs_two_distant_modes_and_stops_when_converged(vectorize):
    mixture = Mixture.of(np.ones(2), np.array([[0.5, 0], [5.5, 6]]), np.array([np.eye(2)] * 2))
    result = sample(chains(TwoModes(), dram.Dram.start(mixture), 4, 250, vectorize), Plan(1000, None, 50_000))
    far = (result.trace["position"][..., 0] > 3.5).astype(float)
    assert result.converged and far.shape[1] < 50_000
    assert abs(far.mean() - 0.1) < 4.5 * convergence.standard_error(far)


@pytest.mark.parametrize(("seconds", "discarded", "warm"), [(2.5, 300, False), (7.5, 400, True)])
def test_a_time_limit_ends_a_run_at_a_chunk(monkeypatch, seconds, discarded, warm):
    monkeypatch.setattr(Monitor, "now", lambda self: self.clock + 1)
    run = chains(Fragile(), lopsided(True), 3, 100)
    run.job = run.job._replace(max_seconds=seconds)
    result = sample(run, Plan(400, 5000, 0))
    assert (run.length, result.discarded, result.warm) == (800 if warm else 400, discarded, warm)
    assert result.out_of_time and result.trace["position"].shape[1] == run.length - discarded
    assert result._replace(ess=np.full(1, 1e4), rhat=np.ones(1)).converged == warm


@pytest.mark.parametrize(("count", "vectorize"), [(1, False), (6, False), (20, False), (5, True)])
@pytest.mark.parametrize("target", [NoisyNormal(), Fragile()], ids=["noisy", "fragile"])
def test_prefetching_gives_the_draws_of_one_step_at_a_time(target, count, vectorize):
    kernel = dataclasses.replace(lopsided(True), heat=np.float64(0.8))
    states = dram.State(np.linspace(-1.2, 0.9, count)[:, None], np.full(count, -np.inf))
    _, trace = Prefetcher(kernel, target, count, 60, Layout.find(vectorize=vectorize))(states, np.random.default_rng(0))

    def step(state, luck):
        state, info = kernel.take(target, state, luck)
        return state, info | state._asdict()

    kernel = jax.tree.map(jnp.asarray, kernel)
    lucks = jax.tree.map(np.asarray, kernel).lucks(np.random.default_rng(0), count, 60)
    _, expected = jax.vmap(lambda state, own: jax.lax.scan(step, state, own))(states, lucks)
    assert len(np.unique(trace["accepted_stage"])) > 1
    for name, values in expected.items():
        np.testing.assert_allclose(trace[name], values, rtol=1e-9, atol=1e-12, err_msg=name)


def test_the_compiled_step_recovers_a_known_target_with_its_own_random_numbers():
    states = dram.State(np.zeros((40, 1)), np.full(40, -np.inf))
    batch = (states, key_rows(np.random.default_rng(0), 40))
    draws = spread(Chunk(5000), (lopsided(True), NoisyNormal()), batch, Layout.find())[1]["position"][:, 200:]
    assert_mean(np.concatenate([draws, draws**2], axis=2).mean(axis=1), [0, 1])


def test_the_mixture_on_the_host_is_scipys_student_law():
    scales, means = np.array([[[2, 0.8], [0.8, 1]], [[0.3, 0], [0, 4]]]), np.array([[0, 1.0], [3, -2]])
    mixture = Mixture.of(np.array([1.0, 3.0]), means, scales)
    draws = mixture.draws(np.random.default_rng(0), 20_000)
    parts = [scipy.stats.multivariate_t(*each, df=FREEDOM).pdf(draws[:50]) for each in zip(means, scales, strict=True)]
    expected = np.log(0.25 * parts[0] + 0.75 * parts[1])
    np.testing.assert_allclose(mixture.log_densities(draws[:50]), expected)
    np.testing.assert_allclose(jax.vmap(mixture.log_density)(draws[:50]), expected)
    squares = [0.25, 0.75] @ (means**2 + np.diagonal(scales, axis1=1, axis2=2) * FREEDOM / (FREEDOM - 2))
    assert_mean(np.hstack([draws, draws**2]), [2.25, -1.25, *squares])


def test_failures_are_counted_rejections():
    result = sample(chains(Fragile(), lopsided(True), 3, 100), Plan(100, 777, 0))
    draws = result.trace["position"]
    assert draws.shape == (3, 777, 1) and np.abs(draws).max() <= 1
    assert result.trace["failures"].sum() > 0 and result.trace["walls"].sum() > 0


@pytest.mark.parametrize("persistence", [0.0, 0.9, -0.3])
def test_diagnostics_match_arviz(persistence):
    rng = np.random.default_rng(0)
    draws = rng.standard_normal((4, 2001))
    for step in range(1, 2001):
        draws[:, step] += persistence * draws[:, step - 1]
    draws = np.round(np.exp(draws / 3 + 0.02 * np.arange(4)[:, None]), 2)
    assert convergence.bulk_ess(draws) == pytest.approx(np.asarray(arviz.ess(draws, method="bulk")).item(), rel=0.01)
    assert convergence.rhat(draws) == pytest.approx(np.asarray(arviz.rhat(draws)).item(), abs=1e-6)
    assert convergence.standard_error(draws) == pytest.approx(
        np.asarray(arviz.mcse(draws, method="mean")).item(), rel=0.01
    )


def test_geweke_is_standard_normal_and_sees_drift():
    draws = np.random.default_rng(0).standard_normal((300, 2, 400))
    assert_mean([convergence.geweke(each) ** 2 for each in draws], 1)
    assert convergence.geweke(draws[0] + np.linspace(0, 2, 400)) < -5


def test_chains_that_never_move_have_not_converged():
    assert convergence.bulk_ess(np.ones((4, 100))) == 0
    assert convergence.rhat(np.arange(4.0)[:, None] * np.ones(100)) == np.inf


def test_chains_that_cannot_converge_within_their_limit_stop_early():
    """Walks alone never cross between the modes."""
    mixture = Mixture.of(np.ones(2), np.array([[0.0, 0], [6, 6]]), np.array([np.eye(2) / 4] * 2))
    run = chains(TwoModes(), dram.Dram.start(mixture, jumps=False), 4, 250)
    run.states.position[:2] = 6
    result = sample(run, Plan(250, None, 20_000))
    assert not result.converged and 2000 <= run.length < 5000
