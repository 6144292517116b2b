"""Posteriors that are carried to later dates, against closed forms and fresh fits."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxts
from benchmarks.cases import floored, gaussian_model
from jaxts.filters import Bootstrap, Normal, StateSpace
from jaxts.samplers.convergence import standard_error

pytestmark = pytest.mark.long
PRIORS = {"mean": "normal(0,2)"}
# The last fifteen are so much higher that reweighting alone would leave few draws.
DATA = np.random.default_rng(0).normal(1, 2**0.5, 30) + 3 * (np.arange(30) >= 15)


class Noisy(StateSpace):
    """Observations are independent, with a variance of two. From the date `change` on they are one higher."""

    mean: float
    change: int = 100

    def initial(self):
        return Normal(self.mean * jnp.ones(1), jnp.eye(1))

    def transition(self, previous, date):
        return Normal(self.mean + 0 * previous, jnp.eye(1))

    def observation(self, state, date):
        return state + (date >= self.change), jnp.ones(1)


def exact(count):
    """The posterior's mean and sd after so many dates."""
    variance = 1 / (1 / 4 + count / 2)
    return variance * DATA[:count].sum() / 2, variance**0.5


def log_score(date):
    mean, sd = exact(date)
    return stats.norm(mean, np.hypot(sd, 2**0.5)).logpdf(DATA[date])


def test_the_posterior_and_the_score_on_each_date_are_the_closed_forms_with_a_noisy_filter():
    found = jaxts.estimate_by_date(lambda x: Noisy(**x), DATA, PRIORS, jaxts.PMMH(filter=Bootstrap(400)), first=4)
    means, sds = np.array([exact(count) for count in range(5, 31)]).T
    assert found["converged"].all() and 0 < found["moved"].sum() < len(found) / 2
    # Each date's draws are worth 200 or more. A 5% quantile's error is 2.1 times a mean's.
    assert np.abs((found["mean"] - means) / sds).max() < 4 / 200**0.5
    assert np.abs((found["mean_q95"] - means) / sds - 1.645).max() < 4 * 2.1 / 200**0.5
    assert np.abs(found["log_score"] - [log_score(date) for date in range(4, 30)]).max() < 4 / 200**0.5


def test_a_saved_fit_is_carried_on_only_by_its_own_model_and_data(tmp_path):
    first = jaxts.estimate(lambda x: Noisy(**x), DATA[:20], PRIORS, out=tmp_path)
    later = jaxts.estimate(lambda x: Noisy(**x), DATA[:21], PRIORS, start=jaxts.load(tmp_path))
    row = later.parameters.loc["mean"]
    assert later.converged and later.details["carried_by"] == "reweighting"
    assert abs(row["estimate"] - exact(21)[0]) < 4 * row["mcse"] and abs(later.log_score - log_score(20)) < 4 / 400**0.5
    with pytest.raises(jaxts.InputError, match="unchanged"):
        jaxts.estimate(lambda x: Noisy(**x), DATA[1:22], PRIORS, start=first)
    for how in ({"start": first}, {"out": tmp_path, "resume": True}):
        with pytest.raises(jaxts.InputError, match="densities over all dates"):
            jaxts.estimate(lambda x: Noisy(**x, change=15), DATA[:20], PRIORS, **how)


def assert_same_posterior(ours, theirs):
    for name in ours.draws:
        one, other = (each.draws[name].to_numpy() for each in (ours, theirs))
        assert abs(one.mean() - other.mean()) < 4.5 * np.hypot(standard_error(one), standard_error(other)), name


def test_a_shadow_rate_posterior_is_reweighted_for_one_date_and_moved_for_many(tmp_path):
    model = floored(gaussian_model(1, "monthly", 0.1), 0.0, pricing="wu-xia")
    model = dataclasses.replace(model, short_rate=model.short_rate._replace(constant=jnp.array(0.007)))
    panel, job = (
        jaxts.simulate(model, 66, "3m,1y,2y").panel,
        (jaxts.Shadow(1, pricing="wu-xia", lower_bound=0), jaxts.PMMH(starts=4)),
    )
    fresh, early = (jaxts.fit(each, *job) for each in (panel, panel.until(51)))
    moved = jaxts.update(early, panel.until(64), refit=True)
    moved.save(tmp_path)
    reweighted = jaxts.update(jaxts.load(tmp_path), panel, refit=True)
    assert moved.converged and reweighted.converged and reweighted.details["carried_by"] == "reweighting"
    assert_same_posterior(reweighted, fresh)
    gain = fresh.best_evidence.value - early.best_evidence.value
    error = np.linalg.norm([fresh.best_evidence.error, early.best_evidence.error, 2 / 200**0.5])
    assert abs(moved.log_score + reweighted.log_score - gain) < 4 * error


def test_a_samplers_history_sees_no_later_date_and_ends_at_the_full_posterior():
    panel = jaxts.simulate(gaussian_model(1, "monthly", 0.1), 66, "3m,1y,2y").panel
    fit = jaxts.fit(panel, jaxts.Gaussian(1), jaxts.PMMH(starts=4))
    found = jaxts.real_time_premia(fit, panel.dates[54], maturities="2y")
    changed = dataclasses.replace(panel, yields=panel.yields + 3 * (np.arange(66) > 58)[:, None])
    other = jaxts.real_time_premia(dataclasses.replace(fit, panel=changed), panel.dates[54], panel.dates[58], "2y")
    assert found["converged"].all() and found.drop_vars("full_sample").isel(date=slice(5)).equals(
        other.drop_vars("full_sample")
    )
    ends = jaxts.term_premia(fit, "2y", (0.05, 0.95))["premium_band"][:, -1, 0].to_numpy()
    error = 2.1 * np.ptp(ends) / 3.29 * (1 / 200 + 3 / 400) ** 0.5
    np.testing.assert_allclose(found["real_time_band"].isel(date=-1, maturity=0), ends, atol=4 * error)
