"""Every system of coordinates inverts, and has the Jacobian that automatic differentiation finds."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxts
from jaxts import CIR, Affine, Gaussian, Quadratic, Shadow, Vasicek

PANEL = jaxts.sample_panel()
PLAIN = ["maximum"]
BOTH = ["maximum", "search"]
ALL = ["maximum", "search", "chains"]
CASES = [
    (Gaussian(1), BOTH),
    (Gaussian(3), BOTH),
    (Gaussian(3, dynamics="flat"), BOTH),
    (Gaussian(2, dynamics="stationary"), ["search"]),
    (Shadow(2, lower_bound="estimate"), BOTH),
    (Gaussian(3, roots="nelson-siegel"), ["search"]),
    (Gaussian(2, roots="repeated"), BOTH),
    (Quadratic(1), BOTH),
    (Quadratic(2), ALL),
    (Quadratic(3), ALL),
    (Quadratic(4), ALL),
    (Quadratic(3, normalization="diagonal"), BOTH),
    (Vasicek(3), PLAIN),
    (CIR(2, errors="function"), [*PLAIN, "chains"]),
    (Affine(3), PLAIN),
    (Affine(3, volatility_factors=2), PLAIN),
    (Gaussian(3, fixed={"f1[1,2]": 0, "f0[1]": 0.3, "alpha": 0.02, "phi[2,2]": 0.1}), BOTH),
    (Gaussian(2, fixed={"sigma[2,1]": 0, "f1": 0}), ["search"]),
    (Quadratic(2, fixed={"alpha": 0, "f1[1,2]": 2, "f0[2]": 0.1, "phi[1,1]": 0.01}), ALL),
    (Quadratic(3, fixed={"sigma[2,2]": 0.01, "error_sd": 0.1}), ["chains"]),
    (Quadratic(3, fixed={"psi[2,1]": 0.9, "mu[2]": 0}), ["chains"]),
    (Quadratic(3, fixed={"psi[3,2]": 0.9}), ["chains"]),
    (Vasicek(3, fixed={"lambda[1]": 0, "lambda[3]": 0.1, "rho[3,2]": 0}), PLAIN),
    (CIR(2, fixed={"lambda": 0}), PLAIN),
    (Affine(3, fixed={"delta0": 0.01, "delta[1]": 0.001, "kappa[2,1]": 0, "beta[2,1]": 0, "lambda[2]": 0}), PLAIN),
]


def label(specification, purpose):
    form = {getattr(specification, "roots", "distinct")} - {"distinct"}
    return "-".join([f"{specification.name}{specification.factors}", purpose, *specification.fixed, *form])


def with_slopes(coordinates):
    def free(point):
        return coordinates.table.only_free(coordinates.parameters(point)[0])

    return jax.jit(lambda point: (*coordinates.parameters(point), jax.jacfwd(free)(point)))


def starts(specification, coordinates):
    rough = specification.bind(PANEL).starts(PANEL, np.random.default_rng(0), 4)
    return [coordinates.position(start, margin=0.01) for start in rough]


@pytest.mark.long
@pytest.mark.parametrize(
    ("specification", "purpose"),
    [pytest.param(each, purpose, id=label(each, purpose)) for each, purposes in CASES for purpose in purposes],
)
def test_coordinates_invert_and_the_jacobian_is_right(specification, purpose):
    coordinates = specification.coordinates(PANEL, purpose)
    forward, table = with_slopes(coordinates), coordinates.table
    for start in starts(specification, coordinates):
        parameters, log_jacobian, slopes = map(np.asarray, forward(start))
        np.testing.assert_allclose(forward(coordinates.position(parameters))[0], parameters, rtol=1e-5, atol=1e-9)
        assert log_jacobian == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-5)
        assert table.ordered(parameters)
        for name, value in specification.fixed.items():
            assert (parameters[table.find(name, "")] == value).all()


@pytest.mark.parametrize(
    ("factors", "purpose", "fixed"),
    [(factors, purpose, {}) for factors in (1, 2, 3) for purpose in ("search", "chains")]
    + [(2, purpose, {"alpha": 0, "f1[1,2]": 2}) for purpose in ("search", "chains")],
)
def test_mirror_images_are_one_model(factors, purpose, fixed):
    specification = Quadratic(factors, fixed=fixed)
    coordinates = specification.coordinates(PANEL, purpose)
    forward = jax.jit(lambda point: jnp.append(*coordinates.parameters(point)))
    for point in starts(specification, coordinates):
        point, *others = coordinates.images(point[None], np.asarray(forward(point))[None, :-1])[:, 0]
        assert len(np.unique(np.round([point, *others], 6), axis=0)) == (2**factors if purpose == "chains" else 2)
        for other in others:
            np.testing.assert_allclose(forward(other), forward(point), rtol=1e-6, atol=1e-10)


def test_a_flat_posterior_has_no_long_tail_towards_an_upper_bound():
    coordinates = Quadratic(1, bounds={"alpha": (0, 0.002)}).coordinates(PANEL, "search")
    forward, shares = with_slopes(coordinates), np.array([0.25, 0.75, 1 - 1e-6])
    points = [coordinates.position(np.array([0.05, 0.15, 0.007, 1, -10, 0.002 * share, 0.2])) for share in shares]
    for share, point in zip(shares, points, strict=True):
        parameters, log_jacobian, slopes = forward(point)
        assert parameters[5] == pytest.approx(0.002 * share, rel=1e-9)
        assert log_jacobian == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-5)
    assert points[2][5] - points[1][5] < 10 * (points[1][5] - points[0][5])
