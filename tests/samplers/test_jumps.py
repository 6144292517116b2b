"""The gradient samplers keep their exact target with a mixture's jumps, and when they step on an imitation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxts.numerics.devices import Layout
from jaxts.samplers.chains import Chains, Chunk, Job
from jaxts.samplers.dram import State
from jaxts.samplers.gradient import Mala, Nuts
from jaxts.samplers.jumps import Jumping
from jaxts.samplers.monitor import Monitor
from jaxts.samplers.slopes import SlopedMala, SlopedNuts, with_differences
from jaxts.samplers.windows import Windows
from tests.helpers import assert_mean, exports_for_cuda
from tests.samplers.test_dram import NoisyNormal, lopsided
from tests.samplers.test_evidence import HalfNormal
from tests.samplers.test_windows import Shifted

MIXTURE, COUNT = lopsided(True).mixture, 40


def job():
    return Job(0, Layout.find(), Monitor())


def moments(draws):
    return np.concatenate([draws, draws**2], axis=2).mean(axis=1)


@pytest.mark.parametrize("name", ["nuts", "mala"])
def test_jumps_leave_a_noisy_target_as_it_is(name):
    ones = np.ones((COUNT, 1))
    if name == "nuts":
        inner, target, expected = Nuts(np.ones(1), np.eye(1), 0, np.float64(0.4)), HalfNormal(), [(2 / np.pi) ** 0.5, 1]
    else:
        inner, target, expected = Mala(np.ones(1), 0.8 * np.eye(1), np.float64(0.7)), NoisyNormal(), [0, 1]
    states = inner.start(ones, 0 * ones) if name == "nuts" else inner.start(ones)
    chains = Chains(name, Jumping(inner, MIXTURE), target, states, Chunk(2000), job())
    chains.advance()
    assert_mean(moments(chains.trace("position", 100)), expected)
    assert chains.trace("jumped").mean() > 0.5


@pytest.mark.parametrize("kind", [SlopedNuts, SlopedMala])
def test_the_gradient_move_alone_keeps_its_density_though_each_part_shapes_it_differently(kind):
    kernel, keys = jax.device_put(kind(MIXTURE, np.float64(0.6))), jax.random.split(jax.random.key(0), (COUNT, 1000))

    def step(state, key):
        state = kernel.follow(Shifted(), state, key)[0]
        return state, state.position

    draws = jax.vmap(lambda own: jax.lax.scan(step, State(jnp.zeros(1), jnp.zeros(())), own)[1])(keys)
    assert_mean(moments(np.asarray(draws)[:, 100:]), [0.7, 0.7**2 + 1.3**2])


@pytest.mark.parametrize("kind", [SlopedNuts, SlopedMala])
def test_steps_on_a_poor_imitation_give_the_exact_law(kind):
    kernel, states = kind(MIXTURE, np.float64(0.5)), State(np.zeros((COUNT, 1)), np.full(COUNT, -np.inf))
    run = Windows("test", kernel, NoisyNormal(), states, Chunk(6), job(), imitation=Shifted(), piece=1)
    for _ in range(80):
        run.advance()
    assert_mean(moments(run.trace("position", 30)), [0, 1])
    step = jax.vmap(lambda state, key: jax.device_put(kernel).step(Shifted(), state, key)[0])
    assert exports_for_cuda(step, states, jax.random.split(jax.random.key(0), COUNT))


def test_differences_give_the_gradient_and_zero_across_a_wall():
    density = with_differences(lambda points: jnp.where(points[:, 0] <= 1, jnp.sum(jnp.sin(points), axis=1), -jnp.inf))
    value, gradient = jax.value_and_grad(density)(jnp.array([1.0, 0.3, 2.0]))
    assert value == pytest.approx(np.sin([1, 0.3, 2]).sum())
    np.testing.assert_allclose(gradient, [0, np.cos(0.3), np.cos(2)], atol=1e-5)
