import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

from jaxts.numerics.devices import Layout
from jaxts.samplers.chains import Chains, Chunk, Job
from jaxts.samplers.convergence import longest_stay, nested_rhat
from jaxts.samplers.dram import Dram
from jaxts.samplers.evidence import bridge_sampling, harmonic_mean, log_mean
from jaxts.samplers.gradient import Mala, Nuts
from jaxts.samplers.integral import log_integral
from jaxts.samplers.kernel import Target
from jaxts.samplers.mixture import Mixture
from jaxts.samplers.monitor import Monitor
from jaxts.samplers.tempering import temper
from tests.helpers import assert_mean
from tests.samplers.test_dram import NoisyNormal, TwoModes

JOB = Job(0, Layout.find(), Monitor())


def test_both_estimators_find_a_known_constant_and_know_their_errors():
    rng, target, proposal = np.random.default_rng(0), scipy.stats.t(6), scipy.stats.norm(0.3, 1.5)
    scores = []
    for _ in range(200):
        ours, theirs = target.rvs((400, 3), random_state=rng), proposal.rvs((300, 3), random_state=rng)
        ratios = [7 + (target.logpdf(x) - proposal.logpdf(x)).sum(axis=1) for x in (ours, theirs)]
        harmonic = harmonic_mean(
            target.rvs((2000, 3), random_state=rng), ours, 7 + target.logpdf(ours).sum(axis=1), 0.5
        )
        scores.append([(value - 7) / error for value, error in (bridge_sampling(*ratios), harmonic)])
    assert_mean(scores, 0)
    assert_mean(np.square(scores), 1)


def test_the_bridge_has_no_bias_from_a_noisy_density():
    """With one estimate at each of the proposal's draws, this much noise would lower it by 0.3."""
    rng, target, proposal = np.random.default_rng(0), scipy.stats.norm(), scipy.stats.norm(0.3, 1.3)
    found = []
    for _ in range(200):
        ours, theirs = (law.rvs(400, random_state=rng) for law in (target, proposal))
        ratios = [
            7 + target.logpdf(x) - proposal.logpdf(x) + rng.normal(-0.32, 0.8, 400) for x in (ours, theirs, theirs)
        ]
        found.append(bridge_sampling(*ratios))
    values, errors = np.transpose(found)
    assert_mean(values, 7)
    assert_mean(((values - 7) / errors) ** 2, 1)


def test_tempering_finds_the_evidence_and_the_weight_of_each_mode():
    mixture = Mixture.of(np.array([0.3, 0.7]), np.array([[1.0, 0], [5.5, 6]]), np.array([3 * np.eye(2)] * 2))
    result = temper(TwoModes(), Dram.start(mixture), 2048, JOB)
    value, error = log_mean(result.log_evidences, independent=True)
    assert len(result.powers) > 1 and abs(value - np.log(2 * np.pi)) < 4.5 * error < 0.3
    assert_mean((result.chains.states.position[:, 0] > 3.5).reshape(8, -1).mean(axis=1), 0.1)


def test_tempering_that_is_out_of_time_ends_in_one_step_and_says_so():
    mixture = Mixture.of(np.ones(1), np.zeros((1, 2)), np.array([400 * np.eye(2)]))
    whole, cut = (temper(TwoModes(), Dram.start(mixture), 2048, JOB._replace(max_seconds=x)) for x in (None, 1e-9))
    assert len(whole.powers) > 2 and not whole.hurried
    assert cut.powers == [whole.powers[0], 1] and cut.hurried


class SmallBall(eqx.Module):
    sd: float

    def __call__(self, point):
        radius = jnp.linalg.norm(point - 0.5)
        return jnp.maximum(radius - 0.02, 0), -0.5 * (radius / self.sd) ** 2


@pytest.mark.parametrize("sd", [100.0, 0.002])
def test_a_normal_weight_over_a_tiny_share_of_the_cube(sd):
    value, error = log_integral(SmallBall(sd), 4, np.random.default_rng(0), JOB.layout)
    assert abs(value - 2 * np.log(2 * np.pi * sd**2) - scipy.stats.chi(4).logcdf(0.02 / sd)) < 4.5 * error < 1.5


class HalfNormal(eqx.Module):
    """A wall at zero, and noise that depends on the position."""

    def log_weight(self, position, shocks):
        sd = 0.5 + jnp.tanh(position[0]) / 2
        return jnp.where(position[0] > 0, -0.5 * position[0] ** 2 + sd * shocks[0] - sd**2 / 2, -jnp.inf)

    describe, padded = Target.describe, Target.padded


def test_nuts_recovers_a_known_target_and_tells_walls_from_divergences():
    kernel = Nuts(np.ones(1), np.eye(1), warmup=100, step_size=np.float64(0.4))
    chains = Chains("nuts", kernel, HalfNormal(), kernel.start(np.ones((30, 1)), np.zeros((30, 1))), Chunk(2000), JOB)
    chains.advance()
    draws = chains.trace("position", 100)
    assert_mean(np.concatenate([draws, draws**2], axis=2).mean(axis=1), [np.sqrt(2 / np.pi), 1])
    assert chains.trace("walls", 100).mean() > 0.05 and chains.trace("divergences", 100).sum() == 0


def test_nuts_shortens_a_step_that_only_hits_walls():
    class Slit(HalfNormal):
        def log_weight(self, position, shocks):
            return jnp.where(jnp.abs(position[0]) < 0.02, 0.0, -jnp.inf)

    kernel = Nuts(np.zeros(1), np.eye(1), warmup=100)
    chains = Chains("nuts", kernel, Slit(), kernel.start(np.zeros((30, 1)), np.zeros((30, 1))), Chunk(200), JOB)
    chains.advance()
    chains.adapt(reshape=True)
    chains.advance()
    draws = chains.trace("position", 200)
    assert np.mean(np.diff(draws, axis=1) != 0) > 0.5
    assert_mean((draws**2).mean(axis=1), [0.02**2 / 3])


def test_mala_recovers_a_known_target_from_a_noisy_density_and_gradient():
    kernel = Mala(np.ones(1), 0.8 * np.eye(1), np.float64(0.7))
    chains = Chains("mala", kernel, NoisyNormal(), kernel.start(np.zeros((30, 1))), Chunk(5000), JOB)
    chains.advance()
    draws = chains.trace("position", 100)
    assert_mean(np.concatenate([draws, draws**2], axis=2).mean(axis=1), [0, 1])


def test_mala_leaves_a_tail_where_the_gradient_is_huge():
    class Quartic(Target):
        def log_density(self, position, key):
            return -(position[0] ** 4)

    kernel = Mala(np.zeros(1), np.eye(1), np.float64(0.3))
    chains = Chains("mala", kernel, Quartic(), kernel.start(np.full((30, 1), 8.0)), Chunk(2000), JOB)
    chains.advance()
    assert_mean((chains.trace("position", 100) ** 4).mean(axis=1), [1 / 4])


def test_nested_rhat_and_the_longest_stay():
    draws = np.random.default_rng(0).standard_normal((256, 5))
    assert nested_rhat(draws, 8) == pytest.approx(1, abs=0.015)
    assert nested_rhat(draws + np.repeat(np.arange(8), 32)[:, None] / 4, 8) > 1.1
    assert longest_stay(np.array([[1, 2, 2, 3], [4, 5, 5, 5]])) == 3
