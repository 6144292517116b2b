"""The guided filter in cuthbert and smcx. Each function gives a compiled log-likelihood of a key."""

import jax
import jax.numpy as jnp

PARTICLES = 5000


class Laws:
    """The problem's densities for one particle, written out in two dimensions so that they fuse."""

    def __init__(self, problem):
        self.p = {name: jnp.asarray(value) for name, value in problem.items()}

    @staticmethod
    def normal(x, mean, root):
        first = (x[0] - mean[0]) / root[0, 0]
        second = (x[1] - mean[1] - root[1, 0] * first) / root[1, 1]
        return -0.5 * (first**2 + second**2) - jnp.log(2 * jnp.pi * root[0, 0] * root[1, 1])

    def draw(self, key, date):
        return self.p["means"][date] + self.p["roots"][date] @ jax.random.normal(key, (2,))

    def proposal(self, x, date):
        return self.normal(x, self.p["means"][date], self.p["roots"][date])

    def start(self, x):
        return self.normal(x, self.p["start_mean"], self.p["start_root"])

    def transition(self, x, previous):
        return self.normal(x, self.p["intercept"] + self.p["slope"] @ previous, self.p["shock_root"])

    def observation(self, x, date):
        p = self.p
        terms = jnp.array([x[0], x[1], x[0] ** 2, x[0] * x[1], x[0] * x[1], x[1] ** 2])
        fitted = p["constant"] + jnp.column_stack([p["linear"], p["quadratic"].reshape(-1, 4)]) @ terms
        return jax.scipy.stats.norm.logpdf(p["yields"][date], fitted, p["error_sd"]).sum()


def cuthbert(problem):
    from cuthbert.filtering import filter as run
    from cuthbert.smc.particle_filter import build_filter
    from cuthbertlib.resampling import systematic

    laws = Laws(problem)

    def potential(previous, x, date):
        prior = jnp.where(date == 0, laws.start(x), laws.transition(x, previous))
        return prior + laws.observation(x, date) - laws.proposal(x, date)

    built = build_filter(
        lambda key: jnp.zeros(2), lambda key, _, date: laws.draw(key, date), potential, PARTICLES, systematic.resampling
    )

    def loglik(key):
        first, rest = jax.random.split(key)
        states = run(built, jnp.arange(len(problem["yields"])), built.init_prepare(key=first), key=rest)
        return states.log_normalizing_constant[-1]

    return jax.jit(loglik)


def smcx(problem):
    from smcx import guided_filter

    laws, dates = Laws(problem), jnp.arange(len(problem["yields"]), dtype=float)[:, None]

    def on(y):
        return y[0].astype(int)

    def observation(y, x):
        # The first date is weighted by this density alone, so it carries the proposal's correction.
        return laws.observation(x, on(y)) + jnp.where(on(y) == 0, laws.start(x) - laws.proposal(x, 0), 0)

    def loglik(key):
        return guided_filter(
            key,
            lambda key, count: jax.vmap(laws.draw, (0, None))(jax.random.split(key, count), 0),
            lambda key, _, y: laws.draw(key, on(y)),
            lambda y, x, _: laws.proposal(x, on(y)),
            laws.transition,
            observation,
            dates,
            PARTICLES,
            resampling_threshold=1.0,
            store_history=False,
        ).marginal_loglik

    return jax.jit(loglik)
