import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxts
from benchmarks.cases import call, gaussian_model
from benchmarks.flat import Gaussian, Quadratic
from jaxts.estimators.likelihood.yields import YieldPosterior
from jaxts.filters import IteratedKalman

TABLE_4 = [0.0013, -0.1008, 0.1206, 0.1208, 0.0157, 0.0054, 0.0094, 0.0562, 0.8078]
TABLE_4 += [-13.8368, 7.1827, -9.3246, 8.7389, 5.2993e-5, 0.5357, 0.2236]


def admits(specification, parameters):
    posterior = YieldPosterior.of(specification, jaxts.sample_panel(), IteratedKalman())
    return bool(posterior.examine(jnp.array(parameters), False).verdict.admitted)


def test_the_papers_table_gives_the_reference_model(us_panel, paper_model):
    builder = Quadratic(2).bind(us_panel)
    assert builder.table.names[:5] == ["phi[1,1]", "phi[2,1]", "phi[2,2]", "mu[1]", "mu[2]"]
    for ours, theirs in zip(*map(jax.tree.leaves, (builder.model(jnp.array(TABLE_4)), paper_model)), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
    assert admits(Quadratic(2), TABLE_4)


def test_both_normalisations_give_one_likelihood_at_the_same_coordinates():
    panel, values = jaxts.sample_panel(start=1960), []
    specifications = [Quadratic(2, normalization=name) for name in ("triangular", "diagonal")]
    posteriors = [YieldPosterior.of(each, panel, IteratedKalman(), "search") for each in specifications]
    point = posteriors[0].position(np.array(TABLE_4))
    for posterior in posteriors:
        parameters = posterior.parameters(point)
        assert np.all(parameters[posterior.table.rows("mu")] >= 0)
        values.append(call(posterior.log_likelihood, parameters))
    assert values[0] == pytest.approx(float(values[1]), abs=1e-6)


@pytest.mark.parametrize(
    ("change", "settings", "admitted"),
    [
        ({"mu[1]": 0.26, "phi[1,1]": 0.0006, "phi[2,1]": -0.04}, {"rising": False, "mean_yields": None}, False),
        ({"mu[1]": 0.26}, {"bounds": {"mu": (0, 0.5)}, "rising": False, "mean_yields": None}, True),
        ({"f1[1,1]": 5}, {"rising": False, "mean_yields": None}, False),
        ({"f0[2]": 0.0}, {"rising": False}, False),
        ({}, {"mean_yields": (0, 7)}, False),
        ({}, {"bounds": {"f0[2]": (-1, 0.5)}}, False),
    ],
)
def test_the_prior_and_its_options(change, settings, admitted):
    builder = Quadratic(2, **settings).bind(jaxts.sample_panel())
    parameters = dict(zip(builder.table.names, TABLE_4, strict=True)) | change
    assert admits(Quadratic(2, **settings), list(parameters.values())) == admitted


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({}, {"start": 1989}, "Too few dates"),
        ({"factors": 3}, {"maturities": "3m,10y"}, "at least as many maturities"),
        ({}, {"maturities": "1m,3m,10y"}, "not 1m"),
        ({"factors": 0}, {}, "whole number"),
        ({"bounds": {"kappa": (0, 1)}}, {}, "lacks"),
        ({"bounds": {"mu": (1, 0)}}, {}, "lower one first"),
        ({"normalization": "square"}, {}, "triangular, diagonal"),
    ],
)
def test_what_cannot_be_estimated_is_named(settings, options, message):
    with pytest.raises(jaxts.InputError, match=message):
        Quadratic(**settings).bind(jaxts.sample_panel(**options))


def test_the_range_of_the_feedback_shuts_out_the_rank_one_corner():
    """Towards that corner the yields' law stands still while the prior's volume grows, so a range must end the way."""
    panel = jaxts.sample_panel()
    builder, prior = Quadratic(2).bind(panel), Quadratic(2).prior(panel)
    roots, scale, shocks = (
        np.array([0.02, 0.2]),
        np.array([0.005, 0.007]),
        np.random.default_rng(0).normal(size=(2, 20)),
    )
    prices, outside = [], []
    for shrink in (1e-2, 1e-3, 1e-4):
        # The first factor shrinks, and pulls on the second as much harder, so that its effect on the yields stays.
        units = np.array([shrink, 1])
        blocks = {"phi": np.array([[roots[0], 0], [-0.05 / shrink, roots[1]]]), "sigma": np.diag(units * scale)}
        blocks |= {"mu": units * [0.1, 0.1], "alpha": 0, "psi": np.array([[1, 0], [0.9, 1]]), "error_sd": 0.1}
        vector = builder.table.pack(blocks | {"f0": np.zeros(2), "f1": np.zeros((2, 2))})
        states = units[:, None] * (0.1 + 3 * scale[:, None] * shocks)
        prices.append(builder.model(vector).yields(states.T, "3m,10y"))
        outside.append(float(prior.table.excess(vector)))
    assert np.abs(prices[2] - prices[1]).max() < 0.01 * np.ptp(prices[2])
    assert 0 < outside[0] < outside[1] < outside[2]
    assert prior.table.excess(builder.table.pack(builder.table.unpack_host(vector) | {"phi": np.diag(roots)})) == 0


def test_starting_values_survive_long_gaps():
    panel = jaxts.sample_panel()
    yields = panel.yields.copy()
    yields[40:56, -1] = yields[70] = yields[:10, 0] = np.nan
    panel = dataclasses.replace(panel, yields=yields)
    assert np.isfinite(Quadratic(3).bind(panel).starts(panel, np.random.default_rng(0), 5)).all()


def test_roots_that_all_but_meet_are_named():
    builder, model = Gaussian(2).bind(jaxts.sample_panel()), gaussian_model()
    collinear = dataclasses.replace(model, shock_cholesky=np.array([[0.007, 0], [-0.0069, 0.0002]]))
    assert builder.doubts(model) == [] and "extraction" in builder.doubts(collinear)[0]
