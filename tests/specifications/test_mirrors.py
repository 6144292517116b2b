"""Aligning the factors' signs changes no model, and undoes the folding at `mu = 0`."""

import numpy as np
import pytest

import jaxts
from benchmarks import flat
from jaxts.specifications.mirrors import Mirrors

PANEL = jaxts.sample_panel()


@pytest.mark.parametrize("factors", [2, 3])
def test_folded_draws_are_unfolded(factors):
    specification, rng = flat.Quadratic(factors), np.random.default_rng(factors)
    builder, mirrors = specification.bind(PANEL), Mirrors.of(specification.prior(PANEL))
    centre = builder.starts(PANEL, rng, 1)[0]
    centre[mirrors.links[1:]], centre[mirrors.means] = 0.8, 0.05
    draws = centre * (1 + 0.05 * rng.standard_normal((500, len(centre))))
    draws[:, mirrors.means[1:]] = 0.05 * rng.standard_normal((500, factors - 1))
    folded = np.array(list(map(mirrors.folded, draws)))
    assert (folded[:, mirrors.means] >= 0).all() and abs(folded[:, mirrors.links[1]].mean()) < 0.2
    np.testing.assert_array_equal(mirrors.aligned(folded), draws)
    ours, theirs = (builder.model(each * centre) for each in mirrors.patterns[[0, -1]])
    np.testing.assert_allclose(ours.yields(np.full(factors, 0.1), "1y"), theirs.yields(np.full(factors, -0.1), "1y"))


def test_the_far_end_of_a_ridge_is_not_taken_for_its_mirror_image():
    """US yields fix `mu[1] + mu[2]` and not its parts. Far out, negating both seems to bring a draw nearer."""
    specification, rng = flat.Quadratic(2), np.random.default_rng(0)
    mirrors, centre = Mirrors.of(specification.prior(PANEL)), specification.bind(PANEL).starts(PANEL, rng, 1)[0]
    centre[mirrors.patterns[-1] < 0], centre[mirrors.links[1]] = 0, 0.8
    draws = centre * (1 + 0.05 * rng.standard_normal((2000, len(centre))))
    first = 0.035 + 0.035 * np.clip(rng.standard_t(3, len(draws)), -4, 7)
    draws[:, mirrors.means] = np.column_stack([first, 0.115 - first + 0.003 * rng.standard_normal(len(draws))])
    assert np.sum(first > 0.21) > 5
    np.testing.assert_array_equal(mirrors.aligned(np.array(list(map(mirrors.folded, draws)))), draws)


@pytest.mark.parametrize(
    ("specification", "count"),
    [
        (flat.Quadratic(2), 4),
        (flat.Quadratic(2, bounds={"psi": (0, 1)}), 2),
        (flat.Quadratic(2, priors={"f0[2]": "normal(1,1)"}), 2),
        (flat.Quadratic(2, fixed={"f1[1,2]": 0}), 4),
        (flat.Quadratic(2, bounds={"mu": (0.1, 0.2)}), 1),
        (flat.Quadratic(2, normalization="rank-one"), 1),
        (flat.Gaussian(2), 1),
        (jaxts.Vasicek(2), 1),
    ],
)
def test_a_sign_that_the_prior_chooses_is_left_alone(specification, count):
    assert len(Mirrors.of(specification.prior(PANEL)).patterns) == count
