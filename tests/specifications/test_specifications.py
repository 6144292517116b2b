import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxts
from jaxts import Gaussian, Quadratic
from jaxts.filters import IteratedKalman
from tests.helpers import call, gaussian_model

SPECIFICATIONS = [
    Gaussian(1),
    Gaussian(3),
    jaxts.Shadow(2, lower_bound="estimate"),
    Quadratic(1),
    Quadratic(2),
    Quadratic(3),
    Quadratic(4),
    Quadratic(3, normalization="diagonal"),
]
TABLE_4 = [0.0013, -0.1008, 0.1206, 0.1208, 0.0157, 0.0054, 0.0094, 0.0562, 0.8078]
TABLE_4 += [-13.8368, 7.1827, -9.3246, 8.7389, 5.2993e-5, 0.5357, 0.2236]


@pytest.mark.parametrize("specification", SPECIFICATIONS, ids=lambda s: f"{s.name}{s.factors}")
@pytest.mark.parametrize("way", ["bind", "for_sampling", "for_chains"])
def test_coordinates_invert_and_the_jacobian_is_right(specification, way):
    panel = jaxts.sample_panel()
    mapping = getattr(specification, way)(panel)
    forward = jax.jit(lambda point: (*mapping.parameters(point), jax.jacfwd(lambda x: mapping.parameters(x)[0])(point)))
    for start in mapping.starts(panel, np.random.default_rng(0), 4):
        parameters, log_jacobian, slopes = map(np.asarray, forward(mapping.coordinates(start, margin=0.01)))
        np.testing.assert_allclose(forward(mapping.coordinates(parameters))[0], parameters, rtol=1e-5, atol=1e-9)
        assert log_jacobian == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-5)
        assert np.all(np.diff(np.diag(mapping.table.unpack_host(parameters)["phi"])) > 0)


@pytest.mark.parametrize("factors", [1, 2, 3])
@pytest.mark.parametrize("way", ["for_sampling", "for_chains"])
def test_mirror_images_are_one_model(factors, way):
    panel = jaxts.sample_panel()
    mapping = getattr(Quadratic(factors), way)(panel)
    forward = jax.jit(lambda point: jnp.append(*mapping.parameters(point)))
    for start in mapping.starts(panel, np.random.default_rng(0), 4):
        point = mapping.coordinates(start, margin=0.01)
        point, *others = mapping.images(point[None], np.asarray(forward(point))[None, :-1])[:, 0]
        assert len(np.unique(np.round([point, *others], 6), axis=0)) == (2**factors if way == "for_chains" else 2)
        for other in others:
            np.testing.assert_allclose(forward(other), forward(point), rtol=1e-6, atol=1e-10)


def test_a_flat_posterior_has_no_long_tail_towards_an_upper_bound():
    mapping = Quadratic(1, bounds={"alpha": (0, 0.002)}).for_sampling(jaxts.sample_panel())
    forward = jax.jit(lambda point: (*mapping.parameters(point), jax.jacfwd(lambda x: mapping.parameters(x)[0])(point)))
    shares = np.array([0.25, 0.75, 1 - 1e-6])
    points = [mapping.coordinates(np.array([0.05, 0.15, 0.007, 1, -10, 0.002 * share, 0.2])) for share in shares]
    for share, point in zip(shares, points, strict=True):
        parameters, log_jacobian, slopes = forward(point)
        assert parameters[5] == pytest.approx(0.002 * share, rel=1e-9)
        assert log_jacobian == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-5)
    assert points[2][5] - points[1][5] < 10 * (points[1][5] - points[0][5])


def test_the_papers_table_gives_the_reference_model(us_panel, paper_model):
    mapping = Quadratic(2).bind(us_panel)
    assert mapping.table.names[:5] == ["phi[1,1]", "phi[2,1]", "phi[2,2]", "mu[1]", "mu[2]"]
    for ours, theirs in zip(*map(jax.tree.leaves, (mapping.model(jnp.array(TABLE_4)), paper_model)), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
    assert mapping.admits(jnp.array(TABLE_4))


def test_both_normalisations_give_one_likelihood_at_the_same_coordinates():
    panel, values = jaxts.sample_panel(start=1960), []
    mappings = [Quadratic(2, normalization=name).for_sampling(panel) for name in ("triangular", "diagonal")]
    point = mappings[0].coordinates(np.array(TABLE_4))
    for mapping in mappings:
        parameters = mapping.parameters(point)[0]
        assert np.all(parameters[mapping.table.rows("mu")] >= 0)
        values.append(
            call(IteratedKalman().log_likelihood, mapping.model(parameters).state_space(panel.maturities), panel.yields)
        )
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
    mapping = Quadratic(2, **settings).bind(jaxts.sample_panel())
    parameters = dict(zip(mapping.table.names, TABLE_4, strict=True)) | change
    assert bool(mapping.admits(jnp.array(list(parameters.values())))) == admitted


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


@pytest.mark.parametrize(
    ("factors", "frequency", "reach"), [(2, "quarterly", 1), (2, "monthly", 1 / 3), (3, "monthly", 20)]
)
def test_the_range_of_the_feedback_shuts_out_the_rank_one_corner(factors, frequency, reach):
    table = Quadratic(factors).bind(jaxts.sample_panel(frequency=frequency)).table
    row = table.names.index("phi[2,1]")
    assert (table.lower[row], table.upper[row]) == pytest.approx((-reach, reach))


def test_starting_values_survive_long_gaps():
    panel = jaxts.sample_panel()
    yields = panel.yields.copy()
    yields[40:56, -1] = yields[70] = yields[:10, 0] = np.nan
    panel = dataclasses.replace(panel, yields=yields)
    assert np.isfinite(Quadratic(3).bind(panel).starts(panel, np.random.default_rng(0), 5)).all()


def test_roots_that_all_but_meet_are_named():
    mapping, model = Gaussian(2).bind(jaxts.sample_panel()), gaussian_model()
    collinear = dataclasses.replace(model, shock_cholesky=np.array([[0.007, 0], [-0.0069, 0.0002]]))
    assert mapping.doubts(model) == [] and "extraction" in mapping.doubts(collinear)[0]
