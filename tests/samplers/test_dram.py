import dataclasses
import itertools
from types import SimpleNamespace

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxts.numerics.devices import Layout
from jaxts.samplers import convergence, dram
from jaxts.samplers.chains import Chains, Chunk, Job
from jaxts.samplers.kernel import Target
from jaxts.samplers.mixture import Mixture
from jaxts.samplers.monitor import Monitor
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
    return Chains("test", kernel, target, states, Chunk(length), Job(0, Layout.find(vectorize=vectorize), Monitor()))


def lopsided(jumps):
    mixture = Mixture.of(np.array([0.7, 0.3]), np.array([[-0.5], [1.5]]), np.array([[[0.5]], [[2.0]]]))
    return dram.Dram.start(mixture, jumps)


def check_normal_moments(kernel, length):
    run = chains(NoisyNormal(), kernel, 40, length)
    run.advance()
    draws = run.trace("position", 200)
    assert_mean(np.concatenate([draws, draws**2, np.abs(draws) < 0.5], axis=2).mean(axis=1), [0, 1, 0.382925])


@pytest.mark.parametrize("move", [dram.WALK, dram.GLIDE, dram.JUMP])
def test_each_move_recovers_a_known_target_from_a_noisy_density(move):
    check_normal_moments(dataclasses.replace(lopsided(True), shares=np.eye(3)[move]), 20_000)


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
        check_normal_moments(lopsided(False), 20_001 + list(wrong).index(fault))


@pytest.mark.parametrize("vectorize", [False, True])
def test_adaptive_run_weighs_two_distant_modes_and_stops_when_converged(vectorize):
    mixture = Mixture.of(np.ones(2), np.array([[0.5, 0], [5.5, 6]]), np.array([np.eye(2)] * 2))
    result = sample(chains(TwoModes(), dram.Dram.start(mixture), 4, 250, vectorize), Plan(1000, None, 50_000))
    far = (result.trace["position"][..., 0] > 3.5).astype(float)
    assert result.converged and far.shape[1] < 50_000
    assert abs(far.mean() - 0.1) < 4.5 * convergence.standard_error(far)


@pytest.mark.parametrize(("seconds", "discarded", "warm"), [(2.5, 300, False), (7.5, 400, True)])
def test_a_time_limit_ends_a_run_at_a_chunk(monkeypatch, seconds, discarded, warm):
    ticks = itertools.count()
    monkeypatch.setattr("jaxts.samplers.chains.time", SimpleNamespace(perf_counter=lambda: next(ticks)))
    run = chains(Fragile(), lopsided(True), 3, 100)
    result = sample(run, Plan(400, 5000, 0, max_seconds=seconds))
    assert (run.length, result.discarded, result.warm) == (800 if warm else 400, discarded, warm)
    assert result.out_of_time and result.trace["position"].shape[1] == run.length - discarded
    assert result._replace(ess=np.full(1, 1e4), rhat=np.ones(1)).converged == warm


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
