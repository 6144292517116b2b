"""Two standard state-space models, with simulators, and their likelihoods by quadrature in NumPy."""

import jax.numpy as jnp
import numpy as np
import scipy.stats
from jax.scipy.stats import poisson

from jaxts.filters import Normal, StateSpace


class Autoregression(StateSpace):
    mu: float
    rho: float
    sigma: float

    def initial(self):
        return Normal(jnp.full(1, self.mu), self.sigma / jnp.sqrt(1 - self.rho**2) * jnp.eye(1))

    def transition(self, previous, date):
        return Normal(self.mu + self.rho * (previous - self.mu), self.sigma * jnp.eye(1))


class Volatility(Autoregression):
    """The state is the log variance of a return."""

    def observation(self, state, date):
        return jnp.zeros(1), jnp.exp(state / 2)

    @staticmethod
    def law(states):
        return scipy.stats.norm(0, np.exp(states / 2))


class Counts(Autoregression):
    """The state is the log of a Poisson rate."""

    def observation(self, state, date):
        return jnp.exp(state), jnp.exp(state / 2)

    def observation_log_density(self, states, observed, date):
        return poisson.logpmf(observed[0], jnp.exp(states[0]))

    @staticmethod
    def law(states):
        return scipy.stats.poisson(np.exp(states))


def simulated(kind, dates, mu, rho, sigma, seed=0):
    rng, states = np.random.default_rng(seed), np.zeros(dates)
    states[0] = rng.normal(0, sigma / np.sqrt(1 - rho**2))
    for date in range(1, dates):
        states[date] = rho * states[date - 1] + sigma * rng.normal()
    return kind.law(mu + states).rvs(random_state=rng).astype(float)


def quadrature_logliks(kind, observations, mu, rhos, sigmas, nodes):
    """The log-likelihood at each pair of `rhos` and `sigmas`, with the state on evenly spaced nodes."""
    law, width = kind.law(nodes[None]), nodes[1] - nodes[0]
    seen = (law.pmf if kind is Counts else law.pdf)(observations[:, None])
    rhos, sigmas = rhos[:, None, None], sigmas[:, None, None]
    moves = width * scipy.stats.norm.pdf(nodes[None, None], mu + rhos * (nodes[None, :, None] - mu), sigmas)
    weights, total = width * scipy.stats.norm.pdf(nodes[None, None], mu, sigmas / np.sqrt(1 - rhos**2)), 0
    for densities in seen:
        mass = np.sum(weights * densities, axis=2, keepdims=True)
        weights, total = weights * densities / mass @ moves, total + np.log(mass[:, 0, 0])
    return total
