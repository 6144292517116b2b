"""Nonlinear posteriors against importance sampling, which shares no chain, emulator or window with the samplers."""

import json

import jax
import numpy as np
import pytest
import scipy.linalg
import scipy.special
import scipy.stats

import jaxts
from benchmarks import flat
from benchmarks.accuracy import us_posterior
from jaxts.samplers.convergence import standard_error
from jaxts.specifications.mirrors import Mirrors

QUARTERS, DATES = (1, 4, 12, 20), 24
TRUTH = {"phi[1,1]": 0.03, "phi[2,2]": 0.12, "phi[3,3]": 0.35, "phi[2,1]": 0.0, "phi[3,1]": 0.0, "phi[3,2]": 0.0}
TRUTH |= {"mu[1]": 0.05, "mu[2]": 0.02, "mu[3]": 0.01, "sigma[1,1]": 0.006, "sigma[2,2]": 0.01, "sigma[3,3]": 0.012}
TRUTH |= {"psi[2,1]": 0.7, "psi[3,1]": 0.6, "psi[3,2]": 0.5, "alpha": 0.002, "error_sd": 0.3}
TRUTH |= {f"f0[{i}]": -0.1 for i in (1, 2, 3)} | {f"f1[{i},{j}]": -5.0 * (i == j) for i in (1, 2, 3) for j in (1, 2, 3)}
# With `alpha` free too, so few dates give a likelihood that no emulator is close to. This is a test of its route.
FREE = {"phi[3,3]": (0.2, 0.8), "sigma[2,2]": (0.002, 0.02), "f0[2]": (-1, 1), "error_sd": (0.2, 1)}


class Plain:
    """The three-factor quadratic model of Andreasen and Meldrum (2013), in NumPy alone."""

    def __init__(self, values):
        def matrix(name):
            return np.array([[values.get(f"{name}[{i},{j}]", 0) for j in (1, 2, 3)] for i in (1, 2, 3)], float)

        mu, f0 = (np.array([values[f"{name}[{i}]"] for i in (1, 2, 3)]) for name in ("mu", "f0"))
        phi, self.sigma, psi = matrix("phi"), matrix("sigma"), np.eye(3) + matrix("psi") + matrix("psi").T
        drift, slope, self.error_sd = phi @ mu, np.eye(3) - phi, values["error_sd"]
        self.drift, self.slope = drift + self.sigma @ f0, slope + self.sigma @ matrix("f1")
        # A bond's log price is -(a + b'x + x'Cx). Integrating over next quarter's shock gives the next maturity's.
        a, b, c, self.curve = 0.0, np.zeros(3), np.zeros((3, 3)), []
        for quarters in range(1, QUARTERS[-1] + 1):
            inner = np.eye(3) + 2 * self.sigma.T @ c @ self.sigma
            spread = self.sigma @ np.linalg.solve(inner, self.sigma.T)
            a += (np.linalg.slogdet(inner)[1] - b @ spread @ b) / 2
            b, c = b - 2 * c @ spread @ b, c - 2 * c @ spread @ c
            a += values["alpha"] + b @ drift + drift @ c @ drift
            b, c = slope.T @ (b + 2 * c @ drift), psi + slope.T @ c @ slope
            self.curve += [(400 / quarters * a, 400 / quarters * b, 400 / quarters * c)] * (quarters in QUARTERS)

    def yields(self, states):
        return np.array([a + b @ states + np.sum(states * (c @ states), axis=0) for a, b, c in self.curve])

    def first(self, rng, count):
        covariance = scipy.linalg.solve_discrete_lyapunov(self.slope, self.sigma @ self.sigma.T)
        return rng.multivariate_normal(np.linalg.solve(np.eye(3) - self.slope, self.drift), covariance, count).T

    def following(self, rng, states):
        return self.drift[:, None] + self.slope @ states + self.sigma @ rng.standard_normal(states.shape)

    def log_likelihood(self, rng, observed, count=1000):
        """By the bootstrap filter, up to a constant."""
        states, total = self.first(rng, count), -observed.size * np.log(self.error_sd)
        for row in observed:
            logs = -0.5 * np.sum((row[:, None] - self.yields(states)) ** 2, axis=0) / self.error_sd**2
            ends = np.cumsum(np.exp(logs - logs.max()))
            total += logs.max() + np.log(ends[-1] / count)
            points = (np.arange(count) + rng.uniform()) / count * ends[-1]
            states = self.following(rng, states[:, np.searchsorted(ends, points)])
        return total


def assert_same_moments(draws, values, log_weights):
    """Draws by quantity and chain have the means and the variances of weighted values."""
    weights = scipy.special.softmax(log_weights)
    assert 1 / np.sum(weights**2) > 150
    for ours, theirs in zip(draws, values.T, strict=True):
        for power in (1, 2):
            drawn, weighed = ((x - weights @ theirs) ** power for x in (ours, theirs))
            error = np.hypot(standard_error(drawn), np.sqrt(weights**2 @ (weighed - weights @ weighed) ** 2))
            assert abs(drawn.mean() - weights @ weighed) < 4.5 * error


@pytest.mark.long
def test_a_three_factor_quadratic_posterior_is_that_of_a_model_and_a_filter_in_numpy():
    rng, true = np.random.default_rng(0), Plain(TRUTH)
    states = [true.first(rng, 1)]
    while len(states) < DATES:
        states.append(true.following(rng, states[-1]))
    observed = true.yields(np.hstack(states)).T + true.error_sd * rng.standard_normal((DATES, len(QUARTERS)))
    panel = jaxts.Panel(jaxts.sample_panel().dates[:DATES], np.array(QUARTERS) / 4, observed, "quarterly")
    fixed = {name: value for name, value in TRUTH.items() if name not in FREE}
    fit = jaxts.fit(panel, flat.Quadratic(3, bounds=FREE, fixed=fixed, mean_yields=None, rising=False))
    assert fit.converged and "emulator" in fit.details

    draws = np.array([fit.draws[name] for name in FREE])
    scale, (low, high) = draws.std(axis=(1, 2)), np.array(list(FREE.values())).T
    proposal = scipy.stats.multivariate_t(draws.mean(axis=(1, 2)) / scale, np.corrcoef(draws.reshape(4, -1)), 5, seed=0)
    points = proposal.rvs(5000) * scale
    points = points[((low < points) & (points < high)).all(axis=1)]
    logliks = [Plain(TRUTH | dict(zip(FREE, x, strict=True))).log_likelihood(rng, observed) for x in points]
    assert_same_moments(draws, points, logliks - proposal.logpdf(points / scale))


@pytest.mark.long
def test_the_papers_fit_of_the_us_sample_converges_to_its_posterior(us_panel):
    paper = jaxts.preset("andreasen-meldrum")
    fit = jaxts.fit(us_panel, paper.specification, paper.method)
    target = jaxts.posterior(us_panel, paper.specification, filter=jaxts.filters.Twisted(64, safeguard=False))
    record = json.loads(us_posterior.RECORD.read_text())
    assert fit.converged and us_posterior.largest_gap(us_posterior.sign_free_moments(fit), record) < 4.5

    # The sample's signs are aligned for the table, and a position takes those that the prior has.
    mirrors, draws = Mirrors.of(flat.Quadratic(2).prior(us_panel)), fit.draws.to_dataarray().to_numpy()
    rows = map(mirrors.folded, draws.reshape(target.size, -1).T)
    positions = np.array([target.position(dict(zip(target.names, row, strict=True))) for row in rows])
    scale = positions.std(axis=0)
    proposal = scipy.stats.multivariate_t(positions.mean(axis=0) / scale, np.corrcoef(positions.T), 6, seed=0)
    points = proposal.rvs(20_000)
    items = (points * scale, jax.random.split(jax.random.key(0), len(points)))
    logs = np.fmax(jax.lax.map(lambda item: target.log_density(*item), items), -np.inf)
    values = np.abs(np.column_stack(list(target.parameters(points * scale).values())))[np.isfinite(logs)]
    assert_same_moments(np.abs(draws), values, (logs - proposal.logpdf(points))[np.isfinite(logs)])
