"""Compiled programs are found again without tracing, and never for code that could have changed."""

import collections

import jax
import numpy as np
import pytest

from jaxts.numerics import programs, shelf
from jaxts.numerics.normal import Moments, Normal

MATRIX = np.array([[4.0, 0.0], [2.0, 5.0]])
LAW = Normal(MATRIX[0], MATRIX)


@pytest.fixture
def anew(tmp_path, monkeypatch):
    """Runs a function as a new process would, and says whether it was traced."""
    monkeypatch.setattr(shelf, "_folder", tmp_path)
    jit = jax.jit

    def run(function, *arguments):
        traced = []
        monkeypatch.setattr(programs, "_KEPT", collections.OrderedDict())
        monkeypatch.setattr(jax, "jit", lambda flat: traced.append(flat) or jit(flat))
        return programs.on_host(function, *arguments), bool(traced)

    return run


def test_a_program_is_found_for_its_own_call_alone(anew):
    for root, traced in ((MATRIX, True), (2 * MATRIX, False), (np.eye(3), True)):
        found = anew(Normal.transform, Normal(root[0], root), root[1])
        np.testing.assert_allclose(found[0], root[0] + root @ root[1])
        assert found[1] == traced
    with jax.default_matmul_precision("bfloat16"):
        assert anew(Normal.transform, LAW, MATRIX[1])[1]


def test_a_damaged_program_is_made_again_and_replaced(anew, tmp_path):
    anew(Normal.transform, LAW, MATRIX[1])
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-9] + b"damaged!!")
    assert [anew(Normal.transform, LAW, MATRIX[1])[1] for _ in range(2)] == [True, False]


class Own(Normal):
    """A user's class."""


def doubled(law):
    return Moments(2 * law.mean, law.cholesky)


def test_code_from_elsewhere_is_not_kept(anew, tmp_path):
    anew(doubled, Normal(MATRIX[0], MATRIX))
    anew(lambda matrix: matrix, MATRIX)
    anew(Normal.transform, Own(MATRIX[0], MATRIX), MATRIX[1])
    assert not list(tmp_path.iterdir())
    anew(Normal.transform, Normal(MATRIX[0], MATRIX), MATRIX[1])
    assert len(list(tmp_path.iterdir())) == 1


def test_a_model_comes_back_whole_from_a_kept_program(anew, paper_model):
    (first, _), (second, traced) = (anew(type(paper_model).without_risk_prices, paper_model) for _ in range(2))
    assert not traced and jax.tree.structure(second) == jax.tree.structure(first)
    np.testing.assert_array_equal(second.risk_neutral.transition, paper_model.physical.transition)
