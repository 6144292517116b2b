"""Fits with priors and fixed parameters, and the public posterior."""

import dataclasses
import functools

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.special
import scipy.stats
from statsmodels.tools.numdiff import approx_hess

import jaxts
from benchmarks import flat
from benchmarks.cases import MATURITIES, gaussian_model, quadratic_model
from jaxts.cli import main
from jaxts.filters import CentralDifferenceKalman, Kalman, Twisted
from jaxts.samplers.convergence import standard_error
from tests.helpers import assert_mean, exports_for_cuda

PANEL = jaxts.simulate(gaussian_model(1), 150, MATURITIES, seed=0).panel
PRIORS = {"error_sd": "lognormal(-1.85,0.04)", "long_run_rate": "normal(5.2,0.4)", "half_life": "gamma(20,10)"}


def log_prior(values):
    """The density of `PRIORS`, from the one-factor model's closed forms."""
    speed = values["phi[1,1]"] - values["sigma[1,1]"] * values["f1[1,1]"]
    rate = 400 * (values["alpha"] + values["sigma[1,1]"] * values["f0[1]"] / speed)
    errors = scipy.stats.lognorm(0.04, scale=np.exp(-1.85)).logpdf(values["error_sd"])
    half_life = np.log(0.5) / np.log(1 - speed) / 4
    return errors + scipy.stats.norm(5.2, 0.4).logpdf(rate) + scipy.stats.gamma(20, scale=0.1).logpdf(half_life)


def loglik(values):
    model = flat.Gaussian(1).bind(PANEL).model(values)
    return Kalman().log_likelihood(model.state_space(MATURITIES), PANEL.yields)


def arrays(fit):
    return {name: fit.draws[name].to_numpy() for name in fit.draws}


@pytest.fixture(scope="module")
def unweighted():
    return jaxts.fit(PANEL, flat.Gaussian(1), jaxts.PMMH(starts=4, draws=8000))


@pytest.mark.long
def test_a_prior_moves_the_posterior_as_reweighting_says(unweighted):
    fit, before = (
        jaxts.fit(PANEL, flat.Gaussian(1, priors=PRIORS), jaxts.PMMH(starts=4, draws=2000)),
        arrays(unweighted),
    )
    weights, moves = np.exp(log_prior(before)), []
    for name, draws in before.items():
        mean = np.sum(weights * draws) / weights.sum()
        error = np.hypot(standard_error(weights * (draws - mean)) / weights.mean(), fit.summary().at[name, "mcse"])
        assert abs(fit.summary().at[name, "estimate"] - mean) < 4.5 * error
        moves.append(abs(mean - draws.mean()) / error)
    assert fit.converged and max(moves) > 15
    ours, theirs = (each.evidence["bridge"]._asdict() for each in (fit, unweighted))
    error = np.linalg.norm([ours["error"], theirs["error"], standard_error(weights) / weights.mean()])
    assert abs(ours["value"] - theirs["value"] - np.log(weights.mean())) < 4.5 * error
    titles = [axis.get_title("left") for axis in jaxts.report.plot_priors(fit).axes]
    assert [title.split("prior ")[1] for title in titles] == list(PRIORS.values())


@pytest.mark.long
def test_a_maximum_with_priors_is_the_posterior_mode_and_says_so(tmp_path, capsys):
    (tmp_path / "yields.csv").write_text(PANEL.to_csv())
    words = [f"--prior={name}={law}" for name, law in PRIORS.items()] + ["--fix", "sigma[1,1]=0.0012"]
    options = [
        "--model=gaussian",
        "--factors=1",
        "--method=qml",
        "--starts=4",
        "--dynamics=flat",
        f"--out={tmp_path / 'run'}",
    ]
    with pytest.raises(SystemExit) as stop:
        main(["fit", str(tmp_path / "yields.csv"), *options, *words])
    said, fit = capsys.readouterr(), jaxts.load(tmp_path / "run")
    assert stop.value.code == 0 and "posterior mode" in said.err and "sigma[1,1] (fixed)" in said.out
    assert "Each prior is in orange" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    table, compiled = fit.summary(), jax.jit(loglik)
    assert fit.model.shock_cholesky[0, 0] == 0.0012 and (fit.ensemble.models.shock_cholesky == 0.0012).all()

    def objective(steps):
        values = table["estimate"] + table["sd"] * np.insert(steps, 1, 0)
        return -compiled(values.to_numpy()) - log_prior(values)

    best = scipy.optimize.minimize(objective, np.full(5, 0.3), method="BFGS")
    assert objective(np.zeros(5)) == pytest.approx(best.fun, abs=1e-4)
    assert fit.loglik == pytest.approx(compiled(table["estimate"].to_numpy()))
    # The model is the true one, so the sandwich is near the inverse curvature, which includes the prior's.
    np.testing.assert_allclose(np.diag(np.linalg.inv(approx_hess(np.zeros(5), objective, 0.01))), 1, atol=0.4)


@pytest.mark.long
def test_the_evidence_under_a_proper_prior_is_that_of_quadrature():
    """Two parameters are free. The prior is cut by stationarity and by mean yields, and has a derived law."""
    fixed = {"phi": 0.04, "sigma": 0.0012, "alpha": 0.018, "error_sd": 0.15}
    priors = {"f0": "normal(-0.3,0.5)", "f1": "student(5,-20,40)", "long_run_rate": "normal(5,1)"}
    specification = flat.Gaussian(1, priors=priors, fixed=fixed, rising=False)
    fit = jaxts.fit(PANEL, specification, jaxts.PMMH(starts=4, draws=2000))
    row = jaxts.compare([fit, fit]).iloc[0]

    def log_integrand(f0, f1):
        mean = 0.0012 * f0 / (0.04 - 0.0012 * f1)
        curve = gaussian_model(1).curve(PANEL.maturities)
        means = np.asarray(curve.constant) + mean[:, None] * np.asarray(curve.linear)[:, 0]
        inside = (means.min(axis=1) > 0) & (means.max(axis=1) < 10) & (np.abs(0.96 + 0.0012 * f1) < 1)
        laws = scipy.stats.norm(-0.3, 0.5).logpdf(f0) + scipy.stats.t(5, -20, 40).logpdf(f1)
        return np.where(inside, laws + scipy.stats.norm(5, 1).logpdf(400 * (0.018 + mean)), -np.inf)

    f0, f1 = (each.ravel() for each in np.meshgrid(np.arange(-3, 2, 0.005), np.arange(-600.1, 34, 0.5)))
    constant = scipy.special.logsumexp(log_integrand(f0, f1)) + np.log(0.005 * 0.5)
    f0, f1 = (each.ravel() for each in np.meshgrid(np.arange(-2, 0.6, 0.02), np.arange(-250, 33, 2.0)))
    points = np.column_stack([0.04 + 0 * f0, 0.0012 + 0 * f0, f0, f1, 0.018 + 0 * f0, 0.15 + 0 * f0])
    logs = log_integrand(f0, f1) + np.asarray(jax.lax.map(loglik, points))
    expected = scipy.special.logsumexp(logs) + np.log(0.02 * 2) - constant
    assert row["parameters"] == 2 and abs(constant) > 1
    assert abs(row["log_evidence"] - expected) < 4.5 * row["log_evidence_error"] < 0.3


SQUARED = jaxts.simulate(quadratic_model(1), 40, "3m,1y,5y", seed=0).panel
HELD = flat.Quadratic(1, fixed={"f1[1,1]": -8, "alpha": 5e-4}, priors={"sigma": "lognormal(-5,0.3)"})


@functools.cache
def held(method):
    return jaxts.fit(SQUARED, HELD, method)


@pytest.mark.long
@pytest.mark.parametrize("kind", [jaxts.NUTS, jaxts.MALA, jaxts.SMC, jaxts.SML])
def test_the_methods_agree_with_fixed_cells(kind):
    fit, other = held(jaxts.PMMH(starts=4)), held(kind(starts=4))
    assert fit.converged and other.converged
    assert (other.draws["f1[1,1]"] == -8).all() and (other.ensemble.models.short_rate.constant == 5e-4).all()
    ours, theirs = (each.summary().drop(list(HELD.fixed)) for each in (fit, other))
    errors = np.hypot(ours["mcse"], theirs["mcse"]) * 4.5 if "mcse" in theirs else ours["sd"]
    np.testing.assert_array_less((ours["estimate"] - theirs["estimate"]).abs(), errors)


def test_the_public_density_is_the_likelihood_times_the_prior_and_the_jacobian():
    target = jaxts.posterior(PANEL, flat.Gaussian(1, priors=PRIORS, fixed={"f1[1,1]": -50}))
    position = target.start(seed=1)
    values = {name: float(value) for name, value in target.parameters(position).items()}
    slopes = jax.jacfwd(lambda x: jnp.stack([target.parameters(x)[name] for name in target.names]))(position)
    expected = loglik(np.array(list(values.values()))) + log_prior(values) + np.linalg.slogdet(slopes)[1]
    assert values["f1[1,1]"] == -50 and target.size == 5 and not target.noisy
    assert target.log_density(position) == pytest.approx(float(expected), abs=1e-6)
    assert target.model(position).error_sd == values["error_sd"]
    np.testing.assert_allclose(target.position(values), position, rtol=1e-6)
    with pytest.raises(jaxts.InputError, match="vector of 5 numbers"):
        target.log_density(np.zeros(6))


@pytest.mark.long
def test_the_noisy_density_is_unbiased_and_the_keyless_one_is_smooth():
    target = jaxts.posterior(SQUARED, HELD)
    values = {"phi[1,1]": 0.04, "mu[1]": 0.14, "sigma[1,1]": 0.007, "f0[1]": 0.6, "error_sd": 0.15}
    position, keys = target.position(values), jax.random.split(jax.random.key(0), 300)
    exact = jaxts.posterior(SQUARED, HELD, filter="grid").log_density(position)
    assert_mean(np.exp(jax.jit(jax.vmap(target.log_density, (None, 0)))(position, keys) - exact), 1)
    noise = np.random.default_rng(0).standard_normal((300, *target.noise_shape))
    joint = jax.vmap(target.joint_log_density, (None, 0))(position, noise)
    assert_mean(np.exp(joint + 0.5 * np.sum(noise**2, axis=(1, 2)) - exact), 1)
    value, gradient = jax.jit(jax.value_and_grad(target.log_density))(position)
    steps = 1e-5 * np.eye(target.size)
    slopes = [(target.log_density(position + step) - target.log_density(position - step)) / 2e-5 for step in steps]
    np.testing.assert_allclose(gradient, slopes, rtol=1e-4, atol=1e-4)
    assert abs(value - exact) < 0.1 and exports_for_cuda(target.log_density, position, keys[0])


@pytest.mark.long
def test_stock_blackjax_gives_the_posterior_and_its_draws_become_a_fit(unweighted, tmp_path):
    target = jaxts.posterior(PANEL, flat.Gaussian(1))
    nuts = blackjax.nuts(target.log_density, 0.4, target.covariance())

    def chain(key):
        def step(state, key):
            state = nuts.step(key, state)[0]
            return state, state.position

        return jax.lax.scan(step, nuts.init(start), jax.random.split(key, 1100))[1][100:]

    start = target.start()
    positions = jax.lax.map(chain, jax.random.split(jax.random.key(0), 2))
    target.fit(positions).save(tmp_path / "run")
    fit = jaxts.load(tmp_path / "run")
    ours, theirs = fit.summary(), unweighted.summary()
    assert fit.converged and "jaxts.posterior(" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    np.testing.assert_array_less((ours - theirs)["estimate"].abs(), 4.5 * np.hypot(ours["mcse"], theirs["mcse"]))
    ours, theirs = (each.evidence["bridge"]._asdict() for each in (fit, unweighted))
    assert abs(ours["value"] - theirs["value"]) < 4.5 * np.hypot(ours["error"], theirs["error"])
    assert not target.fit(np.broadcast_to(start, (2, 50, 6))).converged
    for wrong, message in ((positions[..., :5], "6 coordinates"), (positions + 50, "outside the prior")):
        with pytest.raises(jaxts.InputError, match=message):
            target.fit(wrong)


class Mine(CentralDifferenceKalman):
    name = "mine"


@pytest.mark.long
@pytest.mark.parametrize(("chosen", "kind"), [(Twisted(48, passes=2), "exact"), (Mine(), "mine")])
def test_pmmh_takes_a_filter_object(chosen, kind):
    fit, reference = held(jaxts.PMMH(starts=4, filter=chosen, draws=1000)), held(jaxts.PMMH(starts=4))
    assert fit.likelihood == kind and fit.details["particles"] == getattr(chosen, "particles", None)
    assert fit.settings["method"]["filter"].startswith(type(chosen).__name__)
    assert any("approximate" in warning for warning in fit.warnings) == (kind != "exact")
    assert (fit.summary() - reference.summary()).eval("abs(estimate)").le(reference.summary()["sd"] / 2).all()
    with pytest.raises(jaxts.InputError, match="name or a filter object"):
        dataclasses.replace(jaxts.PMMH(), filter=Twisted)


@pytest.mark.long
def test_a_users_optimum_of_step_one_goes_on_into_steps_two_and_three():
    panel, method = (
        jaxts.simulate(gaussian_model(2), 120, "3m,1y,2y,3y,5y,10y", seed=0).panel,
        jaxts.Regression(bootstrap=0),
    )
    objective = jaxts.StepOne(panel, flat.Gaussian(2))
    best = scipy.optimize.minimize(jax.jit(jax.value_and_grad(objective)), objective.start(), jac=True)
    own, searched = (jaxts.fit(panel, flat.Gaussian(2), method, start=start) for start in (best.x, None))
    assert own.converged and own.details["step1_rmse_bp"] == pytest.approx(best.fun**0.5, rel=1e-3)
    assert ((own.summary() - searched.summary())["estimate"].abs() < 0.1 * searched.summary()["sd"]).all()
    with pytest.raises(jaxts.InputError, match="6 finite numbers"):
        jaxts.fit(panel, flat.Gaussian(2), method, start=best.x[1:])
    with pytest.raises(jaxts.InputError, match="must be a Fit"):
        jaxts.fit(panel, flat.Gaussian(2), jaxts.QML(), start=best.x)
