"""`jaxts.estimate` against quadrature over states and parameters, and against closed forms."""

import functools

import arviz
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.special
import scipy.stats

import jaxts
import jaxts.cli
from benchmarks.standard_models import Autoregression, Counts, Volatility, quadrature_logliks, simulated
from jaxts.filters import Bootstrap
from jaxts.samplers.convergence import standard_error

PRIORS, MU = {"rho": "beta(4,2)", "sigma": "gamma(4,8)"}, 0.5
DATA = {kind: simulated(kind, 60, MU, 0.8, 0.5) for kind in (Volatility, Counts)}


@functools.cache
def exact(kind):
    """A grid of the two parameters, and the log of the prior times the likelihood times each cell's area."""
    rhos, sigmas = (each.ravel() for each in np.meshgrid(np.arange(0.01, 1, 0.02), np.arange(0.08, 1.7, 0.04)))
    logliks = quadrature_logliks(kind, DATA[kind], MU, rhos, sigmas, np.linspace(-5.5, 6.5, 151))
    log_prior = scipy.stats.beta(4, 2).logpdf(rhos) + scipy.stats.gamma(4, scale=1 / 8).logpdf(sigmas)
    return pd.DataFrame({"rho": rhos, "sigma": sigmas}), logliks + log_prior + np.log(0.02 * 0.04)


def estimated(kind, method=None, **options):
    return jaxts.estimate(lambda values: kind(**values), DATA[kind], PRIORS, method, fixed={"mu": MU}, **options)


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "method"),
    [
        (Volatility, None),
        (Counts, jaxts.PMMH()),
        (Volatility, jaxts.NUTS()),
        (Counts, jaxts.SMC()),
        (Counts, jaxts.PMMH(filter=Bootstrap(300))),
    ],
    ids=["volatility", "counts", "nuts", "smc", "bootstrap"],
)
def test_the_posterior_and_the_evidence_are_those_of_quadrature(kind, method):
    result, (grid, logs) = estimated(kind, method), exact(kind)
    assert result.converged and result.warnings == () and result.summary().at["mu", "estimate"] == MU
    for name in grid:
        for power in (1, 2):
            draws = result.draws[name].to_numpy() ** power
            assert abs(draws.mean() - scipy.special.softmax(logs) @ grid[name] ** power) < 4.5 * standard_error(draws)
    assert abs(result.log_evidence - scipy.special.logsumexp(logs)) < 4.5 * result.log_evidence_error < 0.3
    assert ("energy" in result.sample_stats) == ("diverging" in result.sample_stats) == (result.method == "nuts")
    assert not result.log_likelihood.data_vars


@pytest.mark.long
def test_simulated_likelihood_finds_the_mode_of_quadrature():
    result = estimated(Counts, jaxts.SML(particles=2000))
    table = result.summary().loc[list(PRIORS)]

    def objective(point):
        loglik = quadrature_logliks(Counts, DATA[Counts], MU, point[:1], point[1:], np.linspace(-5.5, 6.5, 151))[0]
        return -loglik - scipy.stats.beta(4, 2).logpdf(point[0]) - scipy.stats.gamma(4, scale=1 / 8).logpdf(point[1])

    best = scipy.optimize.minimize(objective, [0.5, 0.5], bounds=[(0.01, 0.99), (0.1, 2)])
    assert result.converged and "posterior mode" in result.warnings[-1] and np.isnan(result.log_evidence)
    # The simulated log-likelihood is off by about its standard deviation, and so the mode by that many of its own.
    np.testing.assert_array_less(np.abs(table["estimate"] - best.x), 4.5 * result.details["loglik_sd"] * table["sd"])


class Noisy(Autoregression):
    linear = True

    def observation(self, state, date):
        return state, jnp.full(1, 0.3)


def noisy(values):
    return Noisy(values["mu"], 0.6, 0.5)


SERIES = pd.Series(np.random.default_rng(0).normal(40, 0.7, 30), pd.period_range("2020-01", periods=30, freq="M"))
SERIES.iloc[7] = np.nan
MEAN_PRIOR = {"mu": "normal(30,20)"}


@pytest.fixture(scope="module")
def conjugate(tmp_path_factory):
    out = tmp_path_factory.mktemp("own")
    return jaxts.estimate(noisy, SERIES, MEAN_PRIOR, jaxts.PMMH(draws=1000), out=out), out


def test_a_normal_mean_has_its_closed_form_evidence_and_states(conjugate):
    result, seen, dates = conjugate[0], SERIES.notna().to_numpy(), np.arange(30)
    states = 20**2 + 0.25 / (1 - 0.36) * 0.6 ** np.abs(dates[:, None] - dates)
    covariance = (states + 0.09 * np.eye(30))[np.ix_(seen, seen)]
    expected = scipy.stats.multivariate_normal(np.full(29, 30), covariance).logpdf(SERIES[seen])
    assert result.details["filter"] == "kalman"
    assert abs(result.log_evidence - expected) < 4.5 * result.log_evidence_error < 0.2
    gains = np.linalg.solve(covariance, states[seen]).T
    sds = np.sqrt(np.diag(states - gains @ states[seen]))
    np.testing.assert_array_less(np.abs(result.states["x1"] - 30 - gains @ (SERIES[seen] - 30)), 4.5 * sds / 400**0.5)


def test_a_run_opens_whole_and_in_arviz(conjugate, capsys):
    result, out = conjugate
    again = jaxts.load(out)
    pd.testing.assert_frame_equal(again.summary(), result.summary())
    pd.testing.assert_frame_equal(again.states, result.states, check_freq=False, check_index_type=False)
    assert again.draws.equals(result.draws) and again.log_evidence == result.log_evidence
    opened = arviz.from_netcdf(out / "draws.nc")
    first = scipy.stats.norm(result.draws["mu"], np.sqrt(0.25 / (1 - 0.36) + 0.09)).logpdf(SERIES.iloc[0])
    np.testing.assert_allclose(opened.log_likelihood["observations"][..., 0], first)
    np.testing.assert_allclose(opened.log_likelihood["observations"].sum("date"), opened.sample_stats["loglik"])
    assert len(jaxts.report.plot_priors(again).axes) == 1
    with pytest.raises(SystemExit):
        jaxts.cli.main(["forecast", str(out)])
    assert "has no yields" in capsys.readouterr().err


def test_an_interrupted_run_resumes_to_the_same_draws_but_not_with_another_model(conjugate, tmp_path):
    def interrupt(stage, done, *_):
        if stage == "Sampling" and done > 300:
            raise KeyboardInterrupt

    method = jaxts.PMMH(draws=1000)
    with pytest.raises(KeyboardInterrupt):
        jaxts.estimate(noisy, SERIES, MEAN_PRIOR, method, out=tmp_path, progress=interrupt)
    with pytest.raises(jaxts.InputError, match="model's densities"):
        jaxts.estimate(
            lambda values: Noisy(values["mu"], 0.7, 0.5), SERIES, MEAN_PRIOR, method, out=tmp_path, resume=True
        )
    assert jaxts.estimate(noisy, SERIES, MEAN_PRIOR, method, out=tmp_path, resume=True).draws.equals(conjugate[0].draws)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"priors": {"mu": "cauchy(0,1)"}}, r"normal\(mean,sd\)"),
        ({"priors": {}}, "Give each parameter a prior"),
        ({"priors": {"mean": "normal(0,1)"}}, "asks for 'mu'.*mean"),
        ({"build": Noisy(0, 0.5, 1)}, "must be a function"),
        ({"build": lambda values: 3}, "must return a StateSpace"),
        ({"build": lambda values: Noisy(float(values["mu"]), 0.5, 1)}, "pure JAX"),
        ({"build": lambda values: Noisy(values["mu"], 2.0, 1)}, "no finite likelihood"),
        ({"observations": np.ones((5, 2))}, "shape"),
        ({"observations": ["a", "b"]}, "must be numbers"),
        ({"method": jaxts.QML()}, "PMMH.*SML"),
        ({"build": lambda values: Volatility(values["mu"], 0.5, 1), "method": jaxts.PMMH(filter="kalman")}, "linear"),
    ],
)
def test_what_cannot_be_estimated_is_named(change, message):
    with pytest.raises(jaxts.InputError, match=message):
        jaxts.estimate(**{"build": noisy, "observations": SERIES, "priors": MEAN_PRIOR} | change)
