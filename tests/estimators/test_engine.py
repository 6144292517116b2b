"""The batched, padded stages give what the plain filters give, in a CPU's layout and in a GPU's."""

import json

import jax
import jax.monitoring
import numpy as np
import pandas as pd
import pytest

import jaxts
from benchmarks import flat
from jaxts.estimators.bayesian.emulation import Emulated
from jaxts.estimators.likelihood.engine import Engine
from jaxts.estimators.likelihood.yields import YieldPosterior
from jaxts.filters import CentralDifferenceKalman, Grid, Twisted
from jaxts.numerics.devices import Layout, as_key, key_rows
from jaxts.numerics.schedule import using_schedule
from jaxts.samplers.emulator import Emulator
from jaxts.samplers.monitor import Monitor
from tests.helpers import assert_mean, exports_for_cuda
from tests.pinned import make
from tests.pinned.test_log_densities import as_released

PINNED = json.loads(make.RECORD.read_text())
PANEL = make.sample()


def narrow_layout(monkeypatch, vectorize):
    """A GPU's schedule, on blocks that a CPU can afford."""
    monkeypatch.setattr(Layout, "block_size", lambda self, rows, *_: max(rows, 2))
    return Layout.find(vectorize=vectorize)


@pytest.mark.long
@pytest.mark.parametrize("name", make.SPECIFICATIONS)
def test_lanes_and_padding_leave_each_model_its_pinned_likelihood(name):
    posterior = YieldPosterior.of(as_released(name), PANEL, CentralDifferenceKalman(), "search")
    engine, pinned = Engine(posterior, Layout.find()), PINNED[name]
    prior, terms = engine.scores(np.array(pinned["positions"]))
    assert terms.shape[1] == len(PANEL.dates) < len(engine.observations)
    np.testing.assert_allclose(prior.parameters, pinned["parameters"], rtol=1e-7, atol=1e-12)
    np.testing.assert_allclose(terms.sum(axis=1), pinned["quasi_loglik"], rtol=1e-7)


def test_the_stages_give_the_plain_log_density_also_for_repeated_runs_and_outside_the_prior():
    posterior = YieldPosterior.of(make.SPECIFICATIONS["quadratic"], PANEL, Twisted(32), "search")
    positions = np.vstack([PINNED["quadratic"]["positions"], np.full((2, len(posterior.names)), 5.0)])
    keys = key_rows(np.random.default_rng(0), 6 * len(positions))
    plain = jax.lax.map(lambda x: posterior.log_density(x[0], as_key(x[1])), (np.repeat(positions, 6, axis=0), keys))
    assert np.isneginf(plain).any() and np.isfinite(plain).any()
    batched = posterior.batched(Layout.find())
    np.testing.assert_allclose(batched(positions, keys), plain, rtol=1e-4)
    np.testing.assert_allclose(batched(positions, keys[::6]), plain[::6], rtol=1e-4)


def test_every_stage_that_a_gpu_runs_exports_for_cuda():
    posterior = YieldPosterior.of(make.SPECIFICATIONS["quadratic"], PANEL, Twisted(32), "search")
    engine = Engine(posterior, Layout.find())
    for stage in (engine.build, engine.forward, engine.guide, engine.paths):
        with using_schedule(True):
            assert exports_for_cuda(lambda *arguments, stage=stage: stage.function(*arguments), *stage.arguments)


@pytest.mark.parametrize("quasi", [False, True])
def test_an_emulated_posterior_is_the_same_in_the_chains_and_on_the_host(quasi):
    """A window's weights divide by both, so any difference would bias the draws."""
    specification = jaxts.Quadratic(3, priors={"half_life": "gamma(2,0.5)"}, fixed={"alpha": 0})
    posterior = YieldPosterior.of(specification, PANEL, CentralDifferenceKalman(), "chains")
    positions = posterior.starts(PANEL, rng := np.random.default_rng(0), 8)
    blank = Emulator.blank(positions.shape[1])
    emulator = jax.tree.map(lambda leaf: rng.uniform(0, 0.1, leaf.shape), blank)._replace(quasi=np.bool_(quasi))
    target = Emulated(posterior, emulator)
    found = jax.jit(Emulated.log_densities)(target.padded(), block := (positions, key_rows(rng, 8)))
    assert np.isfinite(found).any()
    np.testing.assert_allclose(found, target.batched(Layout.find())(*block), rtol=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("vectorize", [False, True])
def test_both_schedules_are_unbiased_near_a_dated_bound(monkeypatch, vectorize):
    panel = jaxts.sample_panel(start=1947, end=1956, maturities="3m,1y,3y")
    bound = pd.Series([0.3, 0.55], pd.to_datetime(["1940-01-01", "1951-01-01"]))
    posterior = YieldPosterior.of(flat.Shadow(1, lower_bound=bound, pricing="wu-xia"), panel, Twisted(64))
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


@pytest.mark.long
def test_the_time_limit_covers_the_search_and_the_warm_start(monkeypatch):
    """Each step takes a second of a minute that is made up, and the search finds itself late."""
    monkeypatch.setattr(Monitor, "now", lambda self: self.clock + (25 if self.clock == 0 else 1))
    steps = []
    monkeypatch.setattr(Monitor, "store", lambda self, name, *_: steps.append((name, self.clock)))
    panel = jaxts.sample_panel(start=1980, end=1987, maturities="3m,1y,3y,5y")
    fit = jaxts.fit(panel, jaxts.Gaussian(1), jaxts.PMMH(starts=2, draws=100_000, max_minutes=1))
    assert 0 < sum(name.startswith("adapt") for name, _ in steps) < 12
    assert max(clock for name, clock in steps if name.startswith("adapt")) <= 41 and steps[-1][1] == 60
    assert fit.details["out_of_time"] and any("cut short by --max-minutes" in said for said in fit.warnings)


@pytest.mark.long
def test_the_filter_is_unbiased_near_a_bound_with_a_trend():
    """A grid cannot resolve so wide a trend, and so the answer is the bootstrap filter's."""
    panel = jaxts.sample_panel(start=1947, end=1952, maturities="3m,1y,3y")
    posterior = YieldPosterior.of(jaxts.Shadow(1, lower_bound=0.8, pricing="wu-xia"), panel, Twisted(64))
    parameters = posterior.builder.starts(panel, np.random.default_rng(0), 1)
    ours = Engine(posterior, Layout.find()).probes(parameters, key_rows(np.random.default_rng(1), 400)).loglik
    space, keys = posterior.space(parameters[0]), jax.random.split(jax.random.key(0), 20)
    theirs = jax.lax.map(lambda key: jaxts.filters.Bootstrap(50_000).log_likelihood(space, panel.yields, key), keys)
    ours, theirs = (np.exp(each - ours.mean()) for each in (ours, np.asarray(theirs)))
    error = np.hypot(*(each.std(ddof=1) / len(each) ** 0.5 for each in (ours, theirs)))
    assert error < 0.05 and abs(ours.mean() - theirs.mean()) < 4.5 * error
