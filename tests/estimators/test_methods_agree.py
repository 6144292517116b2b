"""Every method on one small quadratic model, and the comparisons that follow."""

import dataclasses
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxts
from benchmarks import flat
from benchmarks.cases import MATURITIES, quadratic_model
from jaxts.analysis.comparison import log_prior_volume
from jaxts.estimators.likelihood.yields import YieldPosterior
from jaxts.filters import Twisted
from jaxts.report import plot_filters
from jaxts.samplers.gradient import Mala, Nuts
from tests.helpers import exports_for_cuda

PANEL = jaxts.simulate(quadratic_model(1), 60, MATURITIES, seed=0).panel
RELEASED = Path(__file__).parents[1] / "saved" / "format-1"


def fit(method, **options):
    return jaxts.fit(PANEL, flat.Quadratic(1), method, **options)


@pytest.fixture(scope="module")
def pmmh():
    return fit(jaxts.PMMH(draws=5000))


@pytest.mark.long
@pytest.mark.parametrize(
    ("method", "vectorize"),
    [(jaxts.NUTS(), False), (jaxts.MALA(), False), (jaxts.SMC(), False), (jaxts.PMMH(chains=64), True)],
    ids=["nuts", "mala", "smc", "many short chains"],
)
def test_sampler_agrees_with_pmmh(pmmh, method, vectorize):
    """Another seed gives it a search and a mixture of its own."""
    other = fit(method, vectorize=vectorize, seed=2)
    ours, theirs = other.summary(), pmmh.summary()
    assert other.converged and pmmh.converged
    np.testing.assert_array_less(
        (ours["estimate"] - theirs["estimate"]).abs(), 4.5 * np.hypot(ours["mcse"], theirs["mcse"])
    )
    found, expected = other.best_evidence, pmmh.best_evidence
    assert abs(found.value - expected.value) < 4.5 * np.hypot(found.error, expected.error)


@pytest.mark.long
def test_sml_reaches_the_maximum_of_the_quadrature_likelihood(pmmh):
    best = fit(jaxts.SML(particles=200))
    grid = jax.jit(lambda model: jaxts.filters.Grid(100).log_likelihood(model.state_space(MATURITIES), PANEL.yields))
    top = float(grid(best.model))
    assert best.converged and abs(best.details["simulated_loglik"] - top) < 4.5 * best.details["loglik_sd"] + 1e-3
    assert top > np.max(jax.lax.map(grid, pmmh.ensemble.models))
    assert best.summary().loc["error_sd", "sd"] == pytest.approx(0.15 / np.sqrt(2 * 180), rel=0.2)
    assert jaxts.compare([best, pmmh])["bic"].iloc[0] == pytest.approx(7 * np.log(60) - 2 * best.loglik)


def with_prior(fit, **changes):
    model = dataclasses.replace(fit.recipe.model, options=fit.recipe.model.options | changes)
    return dataclasses.replace(fit, recipe=dataclasses.replace(fit.recipe, model=model))


def test_prior_volume_matches_its_closed_form(pmmh):
    """Stationarity leaves `f1` a range of `2 / sigma`."""
    bounds = {"sigma": (0.005, 0.05), "f1": (-4000, 4000)}
    value, error = log_prior_volume(with_prior(pmmh, bounds=bounds, rising=False, mean_yields=None))
    assert abs(value - np.log(2 * 0.25 * 200 * 0.025 * 5 * 2 * np.log(10))) < 4.5 * error < 0.5


def test_a_wider_prior_costs_evidence_and_unlike_runs_are_refused(pmmh):
    row = jaxts.compare([pmmh, with_prior(pmmh, bounds={"error_sd": (0, 500)})]).iloc[1]
    assert row["log_bayes_factor"] == pytest.approx(row["from_prior_width"]) and row["log_posterior_bayes_factor"] == 0
    assert row["log_bayes_factor"] == pytest.approx(-np.log(100), abs=4.5 * row["log_bayes_factor_error"])
    with pytest.raises(jaxts.InputError, match="different data"):
        jaxts.compare([pmmh, dataclasses.replace(pmmh, panel=dataclasses.replace(PANEL, yields=PANEL.yields + 0.01))])
    with pytest.raises(jaxts.InputError, match="cdkf"):
        jaxts.compare([pmmh, dataclasses.replace(pmmh, likelihood="cdkf")])


@pytest.mark.long
@pytest.mark.parametrize("name", ["nuts", "mala"])
def test_gradient_steps_export_for_cuda(name):
    target, positions = YieldPosterior.of(flat.Quadratic(1), PANEL, Twisted(16), "search"), np.ones((2, 7))
    kernel = Nuts(np.zeros(7), np.eye(7), 5) if name == "nuts" else Mala(np.zeros(7), np.eye(7), np.float64(0.1))
    states = kernel.start(positions, np.zeros((2, 60, 1))) if name == "nuts" else kernel.start(positions)
    step = jax.vmap(lambda state, key: kernel.step(jax.device_put(target), state, key)[1])
    assert exports_for_cuda(step, states, jax.random.split(jax.random.key(0)))


@pytest.mark.long
def test_the_table_of_filters_and_its_figure():
    space = quadratic_model(1).state_space(MATURITIES)
    table = jaxts.compare_filters(space, PANEL.yields[:20], ["ekf", "bootstrap", "twisted"], [50, 2000], repeats=40)
    assert list(table["filter"]) == ["ekf", "bootstrap", "bootstrap", "twisted", "twisted"]
    ekf, few, many, _, twisted = table.itertuples()
    assert ekf.sd == 0 < twisted.sd < many.sd < few.sd and few.least_ess < many.least_ess
    assert abs(twisted.bias) < 4.5 * twisted.sd / np.sqrt(40) + 1e-4
    assert [text.get_text() for text in plot_filters(table).axes[1].get_legend().get_texts()] == [
        "ekf",
        "bootstrap",
        "twisted",
    ]
