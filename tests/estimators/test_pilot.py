import numpy as np
import pytest

import jaxts
from benchmarks.cases import cir_model
from jaxts.estimators.bayesian.pilot import Noise
from jaxts.models.square_root_space import SquareRootSpace


def noise(rng, particles, weights):
    """The log-likelihoods of importance sampling on 40 independent dates."""
    return Noise.of(particles, np.log(weights(rng, (12, 8, 40, particles)).mean(axis=3)).sum(axis=2))


@pytest.mark.parametrize("seed", range(5))
def test_noise_persists_only_where_weights_have_an_infinite_variance(seed):
    rng = np.random.default_rng(seed)
    light, heavy = (
        [noise(rng, particles, weights) for particles in (32, 256)]
        for weights in (lambda rng, size: rng.gamma(0.4, size=size), lambda rng, size: rng.pareto(1.1, size))
    )
    assert light[0].variance > 2 and not light[0].persists(light[1])
    assert heavy[0].persists(heavy[1])


@pytest.mark.long
def test_pmmh_converges_on_a_factor_that_rests_at_zero():
    panel = jaxts.simulate(cir_model(0.3, 0.003, 0.2, -0.1, error_sd=0.2), 240, "3m,1y,5y", seed=0).panel
    fit = jaxts.fit(panel, jaxts.CIR(1), jaxts.PMMH(starts=4))
    assert fit.converged and fit.details["loglik_sd"] < 0.5
    truth = {"sigma[1]": 0.2, "error_sd": 0.2}
    assert all(abs(fit.parameters["estimate"][x] - y) < 4 * fit.parameters["sd"][x] for x, y in truth.items())


@pytest.mark.long
def test_chains_on_a_filter_that_fails_are_short_and_name_the_cause(monkeypatch):
    """Without their own proposal, factors that rest at zero give weights with an infinite variance."""
    monkeypatch.setattr(SquareRootSpace, "approximation", lambda _: jaxts.filters.Laplace())
    panel = jaxts.simulate(cir_model(0.3, 0.003, 0.2, -0.1, error_sd=0.2), 240, "3m,1y,5y,7y", seed=0).panel
    fit = jaxts.fit(panel, jaxts.CIR(1), jaxts.PMMH(starts=4, emulator=False))
    assert not fit.converged and fit.details["draws_per_chain"] <= 500
    assert "cannot measure this likelihood" in fit.warnings[0]
