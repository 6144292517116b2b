import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.integrate
import scipy.linalg

import jaxts
from benchmarks.cases import habitat_model
from jaxts.cli import main
from jaxts.models import VasicekModel
from jaxts.models.equilibrium import reversion_matrix
from tests.helpers import exports_for_cuda

NODES, WEIGHTS = np.polynomial.legendre.leggauss(60)
YEARS, WIDTHS = 15 * (NODES + 1), 15 * WEIGHTS
solve = jax.jit(lambda model: reversion_matrix(model.market))
priced = jax.jit(lambda model: model.curve((*YEARS, *(YEARS + 1e-4), *(YEARS - 1e-4))))


def test_reference_prices(reference):
    model = jaxts.load_model(reference / "models" / "habitat.json")
    found = jax.jit(lambda: model.yields([0, 0.02], "2y,5y,10y,20y"))()
    np.testing.assert_allclose(found, [0.4470188, 0.8205591, 1.1541677, 1.5219859], atol=6e-8)


@pytest.mark.parametrize(("strength", "correlation"), [(0.5, 0.3), (13, -0.2), (100, 0.6)])
def test_arbitrageurs_are_paid_for_the_risk_that_they_hold(strength, correlation):
    model, state = habitat_model(risk_elasticity=strength, correlation=correlation), np.array([0.015, 0.035])
    curve, years = priced(model), np.concatenate([YEARS, YEARS + 1e-4, YEARS - 1e-4])
    yields, loadings = (curve.constant + curve.linear @ state) / 100, np.array(curve.linear)[:60] * YEARS[:, None] / 100
    _, longer, shorter = np.split(years * yields, 3)
    covariance = np.array(model.market.covariance)
    drift = (longer - shorter) / 2e-4 - loadings @ (model.kappa * (model.mean - state))
    excess = drift + np.sum(loadings @ covariance * loadings, axis=1) / 2 - state[0]
    held = strength * np.exp(-0.1 * YEARS) * YEARS * (state[1] - yields[:60]) * WIDTHS
    np.testing.assert_allclose(excess, loadings @ covariance @ (held @ loadings), atol=2e-7)


def test_without_risk_aversion_prices_are_vasiceks():
    model = habitat_model(risk_elasticity=0.0)
    plain = VasicekModel(
        "monthly", model.error_sd, model.kappa[:1], model.mean[:1], model.sigma[:1], jnp.zeros(1), jnp.eye(1)
    )
    ours, theirs = priced(model), priced(plain)
    np.testing.assert_allclose(ours.constant, theirs.constant, atol=1e-8)
    np.testing.assert_allclose(ours.linear, np.pad(theirs.linear, ((0, 0), (0, 1))), atol=1e-8)


def slow_continuation(model):
    """`M` by SciPy's stiff solver along `aα`, or None where the branch turns back."""
    covariance, step = np.array(model.market.covariance), 1e-6 * np.eye(4)

    def pressure(cells):
        roots, vectors = np.linalg.eig(cells.reshape(2, 2))
        loading = np.real(-np.expm1(-YEARS[:, None] * roots) / roots * np.linalg.inv(vectors)[:, 0] @ vectors.T)
        held = (np.outer(YEARS, [0, 1]) - loading) * (np.exp(-0.1 * YEARS) * WIDTHS)[:, None]
        return (held.T @ loading @ covariance).ravel()

    def jacobian(strength, cells):
        return np.eye(4) + strength * np.array([pressure(cells + h) - pressure(cells - h) for h in step]).T / 2e-6

    def turns(strength, cells):
        return np.linalg.det(jacobian(strength, cells)) - 1e-2

    turns.terminal = True
    path = scipy.integrate.solve_ivp(
        lambda strength, cells: -np.linalg.solve(jacobian(strength, cells), pressure(cells)),
        (0, float(model.risk_elasticity)),
        np.diag(model.kappa).ravel(),
        events=turns,
        rtol=1e-8,
        atol=1e-10,
    )
    return path.y[:, -1].reshape(2, 2) if path.status == 0 else None


def test_the_equilibrium_is_the_one_that_starts_at_no_risk_aversion():
    rng, lost = np.random.default_rng(0), 0
    for _ in range(30):
        model = habitat_model(
            kappa=10 ** rng.uniform(-2, 0.3, 2),
            sigma=10 ** rng.uniform(-2.7, -1.3, 2),
            correlation=rng.uniform(-0.9, 0.9),
            risk_elasticity=10 ** rng.uniform(0, 2.3),
        )
        expected = slow_continuation(model)
        lost += expected is None
        np.testing.assert_allclose(solve(model), np.nan if expected is None else expected, atol=1e-5)
    assert 0 < lost < 30


def test_gradients_pass_through_the_fixed_point():
    def price(values):
        model = habitat_model()
        model = dataclasses.replace(model, kappa=values[:2], sigma=values[2:4], risk_elasticity=values[4])
        return model.yields([0.01, 0.02], "10y")[0]

    point, both = np.array([0.4, 0.1, 0.02, 0.01, 13.0]), jax.jit(jax.value_and_grad(price))
    differences = [(both(point + h)[0] - both(point - h)[0]) / (2 * h.sum()) for h in np.diag(1e-5 * point)]
    np.testing.assert_allclose(both(point)[1], differences, rtol=1e-5)
    assert exports_for_cuda(jax.grad(price), point)


def test_price_names_a_model_with_no_equilibrium(tmp_path, capsys):
    model = habitat_model(sigma=[0.002, 0.05], kappa=[1.0, 0.05], risk_elasticity=100.0, correlation=0.9)
    assert slow_continuation(model) is None
    jaxts.save_model(model, tmp_path / "model.json")
    with pytest.raises(SystemExit) as stop:
        main(["price", str(tmp_path / "model.json"), "--state=0,0.02"])
    assert stop.value.code == 2 and "no equilibrium" in capsys.readouterr().err
