"""Lanes, schedules, padding and blocks change how work is laid out, and never its result."""

import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from jax.extend.core import jaxprs_in_params

import jaxts
from benchmarks.cases import floored, gaussian_model
from benchmarks.census import read
from jaxts.cli.output import TimeLeft
from jaxts.estimators.job import Run
from jaxts.filters import CentralDifferenceKalman, Twisted
from jaxts.numerics import lanes, programs
from jaxts.numerics.devices import Layout, in_blocks
from jaxts.numerics.lanes import in_lanes, in_turn
from jaxts.numerics.linalg import dot, matmul, total
from jaxts.numerics.optimize import climb, climb_together
from jaxts.numerics.padding import padded_length
from jaxts.numerics.process import slurm_devices
from jaxts.numerics.special import rough_excess
from jaxts.recipe import Choice, Recipe
from jaxts.results.checkpoint import begin

RNG = np.random.default_rng(0)


def test_lanes_compute_what_vmap_does():
    def function(matrix):
        def step(carry, row):
            count, state = carry
            state = jax.lax.cond(count > 0, lambda: jnp.tanh(matrix @ state + row), lambda: row)
            return (count + (state[0] > 0), state), jnp.pad(state[::-1][:2], 1).max()

        (count, state), rows = jax.lax.scan(step, (0, jnp.zeros(3)), matrix.T, reverse=True)
        return count, jnp.concatenate([state, rows]).reshape(2, 3), jnp.linalg.inv(matrix)[jnp.argmax(rows)], 1.0

    batch = RNG.standard_normal((8, 3, 3))
    for ours, theirs in zip(jax.jit(in_lanes(function))(batch), jax.vmap(function)(batch), strict=True):
        np.testing.assert_allclose(ours, theirs)


def test_work_in_turn_gives_what_vmap_does():
    def function(row):
        return in_turn(lambda: {"sorted": jnp.sort(row)[:2]})["sorted"] + row[0]

    batch = RNG.standard_normal((8, 5))
    np.testing.assert_allclose(jax.jit(in_lanes(function))(batch), jax.vmap(function)(batch))


def test_no_loop_branch_or_call_of_a_likelihood_falls_back_to_vmap(monkeypatch):
    """That would be right, and half as fast. It once happened unseen, when JAX renamed a loop's parameters."""
    space, by_vmap, fallen = floored(gaussian_model(2), 0.012).state_space("1y,5y"), lanes._by_vmap, []
    monkeypatch.setattr(lanes, "_by_vmap", lambda eqn, values: fallen.append(eqn) or by_vmap(eqn, values))

    def likelihood(yields):
        run = Twisted(16, restarts=1).log_likelihood
        return jax.lax.cond(yields[0, 0] > 0, lambda: run(space, yields, jax.random.key(0)), lambda: 0.0)

    jax.eval_shape(in_lanes(likelihood), np.ones((8, 10, 2)))
    assert fallen and [eqn.primitive.name for eqn in fallen if list(jaxprs_in_params(eqn.params))] == []


def test_a_loop_over_dates_compiles_to_one_kernel(paper_model):
    """XLA ignores an extra option that it no longer knows, and the loop then runs several times as slowly."""
    space = paper_model.state_space("1y,5y")
    compiled = jax.jit(CentralDifferenceKalman().log_likelihood).lower(space, np.ones((200, 2))).compile()
    assert "xla_cpu_small_call" in compiled.as_text()


def test_the_cpu_stays_beside_a_platform_that_is_named_alone():
    program = "import jaxts, jax; jaxts.configure(); print(jax.config.values['jax_platforms'])"
    environment = os.environ | {"JAX_PLATFORMS": "cuda"}
    assert subprocess.check_output([sys.executable, "-c", program], env=environment, text=True).strip() == "cuda,cpu"


@pytest.fixture
def card(monkeypatch):
    """A made-up GPU, which is JAX's default device."""
    card, devices = SimpleNamespace(platform="gpu"), jax.devices
    monkeypatch.setattr(jax, "devices", lambda kind=None: devices(kind) if kind == "cpu" else [card])
    return card


@pytest.mark.parametrize(
    ("method", "device", "vectorize", "on_card"),
    [
        (jaxts.PMMH(), "auto", None, True),
        (jaxts.PMMH(), "auto", False, False),
        (jaxts.PMMH(), "cpu", None, False),
        (jaxts.Regression(), "auto", None, False),
        (jaxts.Regression(), "gpu", None, True),
        (jaxts.Regression(), "auto", True, True),
    ],
)
def test_a_gpu_is_taken_unasked_only_by_a_method_that_gains(card, method, device, vectorize, on_card):
    layout = Run(1, device, vectorize).layout(method)
    assert (layout.devices[0] is card) == layout.vectorize == on_card


@pytest.mark.parametrize(("method", "began_on_card"), [(jaxts.PMMH(), False), (jaxts.Regression(), True)])
def test_a_run_resumes_in_the_layout_that_it_began_in(card, tmp_path, method, began_on_card):
    begin(tmp_path, Recipe(model=Choice("gaussian"), seed=1, vectorize=began_on_card), False, False)
    layout = Run(1, "auto", None, tmp_path, resume=True).layout(method)
    assert (layout.devices[0] is card) == layout.vectorize == began_on_card


def test_configuring_after_jax_has_started_is_refused():
    jnp.ones(1)
    with pytest.raises(jaxts.InputError, match="already started"):
        jaxts.configure()


def test_long_sums_are_numpys():
    matrix, other = RNG.standard_normal((3, 360)), RNG.standard_normal((360, 4))
    np.testing.assert_allclose(matmul(matrix, other), matrix @ other)
    np.testing.assert_allclose(dot(matrix[0], other), matrix[0] @ other)
    np.testing.assert_allclose(total(jnp.asarray(other)), other.sum(axis=0))


def test_the_rough_excess_is_close_to_the_normal_laws():
    z = np.append(np.linspace(-9, 9, 2001), [-1e12, 1e5])
    exact = z * scipy.stats.norm.cdf(z) + scipy.stats.norm.pdf(z)
    np.testing.assert_allclose(rough_excess(z), exact, atol=1e-5, rtol=0)
    np.testing.assert_allclose(jax.vmap(jax.grad(rough_excess))(z + 1e-9), scipy.stats.norm.cdf(z), atol=1e-4, rtol=0)


def test_the_sparse_curve_is_within_a_basis_point_of_wu_and_xias():
    curve = floored(gaussian_model(2), 0.012).wu_xia_curve((0.25, 1, 2, 5, 10))
    states = 0.01 * RNG.standard_normal((2, 200))
    exact = curve(states, jnp.int32(0))
    assert np.mean(exact[0] < 4.801) > 0.2
    np.testing.assert_allclose(curve.rough()(states, jnp.int32(0)), exact, atol=0.01)


@given(st.integers(1, 20_000))
def test_padding_is_small_and_a_whole_number_of_years_has_room(count):
    assert count <= padded_length(count) <= max(35, count + 16, 1.125 * count + 3)
    assert padded_length(padded_length(count)) == padded_length(count)
    assert padded_length(4 * count + 1) == padded_length(4 * count)


@given(st.integers(1, 30), st.integers(1, 9))
def test_blocks_keep_every_row_in_order(count, size):
    found = in_blocks(lambda block, _: (2 * block, np.full(size, len(block))), np.arange(count), size, Layout.find())
    assert found[0].tolist() == list(range(0, 2 * count, 2)) and set(found[1]) == {size}


def test_only_so_many_programs_are_kept(monkeypatch):
    monkeypatch.setattr(programs, "_KEPT", type(programs._KEPT)())
    monkeypatch.setattr(programs, "_MOST_KEPT", 2)
    assert [programs.on_host(jnp.sum, np.ones(size)) for size in (1, 2, 1, 3)] == [1, 2, 1, 3]
    assert [key[2][0][0] for key in programs._KEPT] == [(1,), (3,)]


def test_climbs_in_step_end_where_each_would_alone():
    data = RNG.normal(3, 2, 200)

    def terms(points):
        return -0.5 * ((data - points[:, :1]) / np.exp(points[:, 1:])) ** 2 - points[:, 1:]

    starts = np.array([[0.0, 0], [3, 0.7], [9, 2]])
    for start, found in zip(starts, climb_together(terms, starts, 100), strict=True):
        np.testing.assert_array_equal(found.point, climb(terms, start, 100).point)
        np.testing.assert_allclose(found.point, [data.mean(), np.log(data.std())], atol=0.02)
    np.testing.assert_array_equal([each.point for each in climb_together(terms, starts, 100, lambda: True)], starts)


@pytest.mark.parametrize(
    ("visible", "others", "own"),
    [
        ("0", {"SLURM_STEP_TASKS_PER_NODE": "4(x2)"}, [0]),
        ("2,3", {"SLURM_STEP_TASKS_PER_NODE": "2", "SLURM_GPUS_PER_TASK": "2"}, [0, 1]),
        ("0,1,2,3", {"SLURM_STEP_TASKS_PER_NODE": "1(x2)"}, [0, 1, 2, 3]),
        ("0,1,2,3", {"SLURM_STEP_TASKS_PER_NODE": "4,1"}, None),
        ("0", {"JAX_LOCAL_DEVICE_IDS": "0"}, None),
        ("", {}, None),
    ],
)
def test_a_slurm_task_gets_the_gpus_that_it_was_given(visible, others, own):
    assert slurm_devices({"CUDA_VISIBLE_DEVICES": visible} | others) == own


def test_time_left_follows_the_recent_pace():
    left = TimeLeft()
    assert [left("a", done, 100, now) for done, now in ((0, 5), (10, 10), (11, 38), (100, 50))] == [
        "",
        "45 s left",
        "4 min left",
        "",
    ]
    assert [left("b", done, 100, 2 * max(done - 50, 0)) for done in range(71)][-1] == "60 s left"


def test_the_census_multiplies_loops_and_sees_waits():
    text = """%body (p: f64[]) -> f64[] {
  %p = f64[] parameter(0)
  %a = f64[] fusion(%p), calls=%inner
  ROOT %b = f64[] copy(%a)
}
%test (p: f64[]) -> pred[] {
  ROOT %c = pred[] fusion(%p), calls=%inner
}
ENTRY %main (p: f64[]) -> f64[] {
  %w = f64[] while(%p), condition=%test, body=%body, backend_config={"known_trip_count":{"n":"7"}}
  %v = (f64[], s32[]) while(%w), condition=%test, body=%body
  %d = f64[] conditional(%c, %v, %v), branch_computations={%test, %body}
  ROOT %t = (f64[]) tuple(%d)
}
"""
    assert read(text)[:2] == (19, 2)
