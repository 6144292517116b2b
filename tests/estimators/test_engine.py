"""The batched, padded stages give what the plain filters give, in a CPU's layout and in a GPU's."""

import json

import jax
import jax.monitoring
import numpy as np
import pandas as pd
import pytest

import jaxts
from benchmarks.accuracy import us_posterior
from jaxts.estimators.bayesian.emulation import Emulated
from jaxts.estimators.likelihood.engine import Engine
from jaxts.estimators.likelihood.yields import YieldPosterior
from jaxts.filters import CentralDifferenceKalman, Grid, Twisted
from jaxts.numerics.devices import Layout, as_key, key_rows
from jaxts.samplers.emulator import Emulator
from jaxts.samplers.kernel import Trials
from jaxts.samplers.monitor import Monitor
from tests.helpers import assert_mean
from tests.pinned import make

PINNED = json.loads(make.RECORD.read_text())
PANEL = make.sample()


def narrow_layout(monkeypatch, vectorize):
    """A GPU's schedule, on blocks that a CPU can afford."""
    monkeypatch.setattr(Layout, "block_size", lambda self, rows, *_: max(rows, 2))
    return Layout.find(vectorize=vectorize)


@pytest.mark.parametrize("name", make.SPECIFICATIONS)
def test_lanes_and_padding_leave_each_model_its_pinned_likelihood(name):
    posterior = YieldPosterior.of(make.SPECIFICATIONS[name], PANEL, CentralDifferenceKalman(), "search")
    engine, pinned = Engine(posterior, Layout.find()), PINNED[name]
    prior, terms = engine.scores(np.array(pinned["positions"]))
    assert terms.shape[1] == len(PANEL.dates) < len(engine.observations)
    np.testing.assert_allclose(prior.parameters, pinned["parameters"], rtol=1e-7, atol=1e-12)
    np.testing.assert_allclose(terms.sum(axis=1), pinned["quasi_loglik"], rtol=1e-7)


def test_a_block_of_trials_has_the_plain_densities_and_skips_only_what_it_may():
    posterior = YieldPosterior.of(make.SPECIFICATIONS["quadratic"], PANEL, Twisted(32), "search")
    positions = np.resize(PINNED["quadratic"]["positions"], (8, len(posterior.names)))
    trials = Trials.of(positions, key_rows(np.random.default_rng(0), 8))
    plain = jax.lax.map(lambda each: posterior.log_density(each[0], as_key(each[1])), trials[:2])
    batched = jax.jit(lambda target, trials: target.log_densities(trials))
    found = np.asarray(batched(posterior.padded(), trials))
    np.testing.assert_allclose(found, plain, rtol=1e-4)
    served = trials._replace(bars=np.full(8, -np.inf), chains=np.array([0, 0, 0, 1, 1, -1, 2, 2], np.int32))
    first = [next(row for row in rows if np.isfinite(found[row])) for rows in ([0, 1, 2], [3, 4], [6, 7])]
    np.testing.assert_array_equal(np.flatnonzero(np.isfinite(batched(posterior.padded(), served))), first)
    np.testing.assert_allclose(posterior.estimates(*trials[:2], Layout.find()), plain, rtol=1e-4)


@pytest.mark.parametrize("quasi", [False, True])
def test_an_emulated_posterior_is_the_same_in_the_chains_and_on_the_host(quasi):
    """A window's weights divide by both, so any difference would bias the draws."""
    specification = jaxts.Quadratic(3, priors={"half_life": "gamma(2,0.5)"}, fixed={"alpha": 0})
    posterior = YieldPosterior.of(specification, PANEL, CentralDifferenceKalman(), "chains")
    positions = posterior.starts(PANEL, rng := np.random.default_rng(0), 8)
    blank = Emulator.blank(positions.shape[1])
    emulator = jax.tree.map(lambda leaf: rng.uniform(0, 0.1, leaf.shape), blank)._replace(quasi=np.bool_(quasi))
    target = Emulated(posterior, emulator)
    found = jax.jit(Emulated.log_densities)(target.padded(), Trials.of(positions, key_rows(rng, 8)))
    assert np.isfinite(found).any()
    np.testing.assert_allclose(found, target.on_host(positions, Layout.find()), rtol=1e-9)


@pytest.mark.parametrize("vectorize", [False, True])
def test_both_schedules_are_unbiased_near_a_dated_bound(monkeypatch, vectorize):
    panel = jaxts.sample_panel(start=1947, end=1956, maturities="3m,1y,3y")
    bound = pd.Series([0.3, 0.55], pd.to_datetime(["1940-01-01", "1951-01-01"]))
    posterior = YieldPosterior.of(jaxts.Shadow(1, lower_bound=bound, pricing="wu-xia"), panel, Twisted(64))
    parameters = posterior.builder.starts(panel, np.random.default_rng(0), 1)
    engine = Engine(posterior, narrow_layout(monkeypatch, vectorize))
    probes = engine.probes(np.repeat(parameters, 400, axis=0), key_rows(np.random.default_rng(1), 400))
    model = posterior.model(parameters[0])
    assert probes.model.bound_dates == model.bound_dates
    np.testing.assert_array_equal(probes.model.short_rate.lower_bound[0], model.short_rate.lower_bound)
    space = model.state_space(panel.maturities)
    assert_mean(np.exp(probes.loglik - Grid().log_likelihood(space, panel.yields)), 1)
    assert_mean(probes.path[:, [0, 20, -1], 0], np.asarray(Grid().smoothed(space, panel.yields).mean)[[0, 20, -1], 0])


@pytest.mark.long
@pytest.mark.parametrize(
    "method", [jaxts.PMMH(starts=2, draws=100), jaxts.Regression(starts=2, bootstrap=0)], ids=["pmmh", "regression"]
)
def test_a_new_date_compiles_nothing(tmp_path, method):
    bound = pd.Series([0.0, 0.5], pd.to_datetime(["1940-01-01", "1983-01-01"]))
    compiled = []

    def listen(event, _, **details):
        compiled.extend([details.get("fun_name")] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        for end in ("1988-12", "1989-03"):
            compiled.clear()
            panel = jaxts.sample_panel(start=1980, end=end, maturities="3m,1y,3y")
            jaxts.fit(panel, jaxts.Shadow(1, lower_bound=bound, pricing="wu-xia"), method, out=tmp_path / end)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert compiled == []


def test_the_time_limit_covers_the_search_and_the_warm_start(monkeypatch):
    """Each step takes a second of a minute that is made up, and the search finds itself late."""
    monkeypatch.setattr(Monitor, "now", lambda self: self.clock + (25 if self.clock == 0 else 1))
    steps = []
    monkeypatch.setattr(Monitor, "store", lambda self, name, *_: steps.append((name, self.clock)))
    panel = jaxts.sample_panel(start=1980, end=1987, maturities="3m,1y,3y,5y")
    fit = jaxts.fit(panel, jaxts.Gaussian(1), jaxts.PMMH(starts=2, draws=100_000, max_minutes=1))
    assert 0 < sum(name.startswith("roam") for name, _ in steps) < 12
    assert max(clock for name, clock in steps if name.startswith("roam")) <= 41 and steps[-1][1] == 60
    assert fit.details["out_of_time"] and any("cut short by --max-minutes" in said for said in fit.warnings)


@pytest.mark.long
def test_the_us_posterior_is_the_released_one(us_panel):
    fit = jaxts.fit(us_panel)
    assert fit.converged
    assert (
        us_posterior.largest_gap(us_posterior.sign_free_moments(fit), json.loads(us_posterior.RECORD.read_text())) < 4.5
    )
