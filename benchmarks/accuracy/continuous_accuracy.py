"""The simulated likelihood against quadrature, and the transition densities against exact ones and simulation."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import benchmarks.common  # noqa: F401 (it configures JAX, before benchmarks.cases makes its arrays)
import jaxts
from benchmarks.cases import A13, call, cir_model, repeated
from benchmarks.common import announce, check
from benchmarks.simulated_prices import euler
from jaxts.filters import Grid, Importance, Kalman
from jaxts.models import AffineModel

FIVE = "1m,3m,1y,5y,10y"
DESIGNS = {
    "the paper's": (cir_model(), 0.03),
    "near zero": (cir_model(0.3, 0.004, 0.045, -0.1), 0.001),
    "near zero, precise yields": (cir_model(0.3, 0.004, 0.045, -0.1, error_sd=0.1), 0.001),
    "Feller condition fails": (cir_model(0.3, 0.01, 0.12, -0.1), 0.001),
}
SAMPLES, DRAWS = 3, 100_000


def log_density(model, start, points):
    """Of the factors one period after `start`."""
    space = model.state_space("1y")
    states, before = space.from_factors(points.T), jnp.tile(space.from_factors(start)[:, None], len(points))
    stretch = jax.jvp(space.to_factors, (states,), (jnp.ones_like(states),))[1][0]
    return space.transition_log_density(states, before, 1) - jnp.log(stretch)


def sampled(model, start):
    space = model.state_space("1y")
    return space.to_factors(
        space.sample_transition(jax.random.key(0), jnp.tile(space.from_factors(start)[:, None], DRAWS), 1)
    ).T


announce()
for name, (model, state) in DESIGNS.items():
    gaps, sds, low, quasi = [], [], [], []
    for seed in range(SAMPLES):
        panel, factors = jaxts.simulate(model, 520, FIVE, seed=seed, state=[state])
        space = model.state_space(FIVE)
        exact = float(call(Grid(128).log_likelihood, space, panel.yields))
        runs = np.asarray(repeated(Importance(500, passes=4, corrected=True), space, panel.yields, 10)) - exact
        gaps, sds, low = (
            [*gaps, np.abs(runs).mean()],
            [*sds, runs.std(ddof=1)],
            [*low, np.sum(factors["x1"] < 0.005) / 52],
        )
        quasi.append(abs(float(call(Kalman().log_likelihood, space, panel.yields)) - exact))
    print(
        f"{name}: 2κθ/σ² {model.feller[0]:.2f}, {np.mean(low):.1f} years under 0.5%, "
        f"sd {max(sds):.2f}, qml's gap {max(quasi):.2f}"
    )
    check("  sml's mean gap to grid, in the worst sample", max(gaps), at_most=0.3)

one = jnp.ones(1)
a11 = AffineModel("weekly", one[0], 1, 0.8 * jnp.eye(1), 3 * one, 0 * jnp.eye(1), 0 * one[0], 0.01 * one, 0 * one)
points, scale = np.linspace(0.05, 1.5, 200), -np.expm1(-0.8 / 52) / 3.2
exact = stats.ncx2(9.6, 0.5 * np.exp(-0.8 / 52) / scale, scale=scale).logpdf(points)
print(
    f"A_1(1) against CIR's log density: {np.abs(call(log_density, a11, 0.5 * one, points[:, None]) - exact).max():.1e}"
)
parts = {
    name: getattr(A13, name)[(slice(2),) * getattr(A13, name).ndim]
    for name in ("kappa", "theta", "beta", "delta", "risk_price")
}
for whole in (dataclasses.replace(A13, **parts), A13):
    for frequency, years in (("weekly", 1 / 52), ("monthly", 1 / 12)):
        model, start = dataclasses.replace(whole, frequency=frequency), np.array([1.0, 1.0, -2.0])[: whole.factors]
        truth, law = euler(model, start, years, 100, DRAWS)[0], model.physical.step(years).step(start)
        ways = np.linalg.solve(
            np.linalg.cholesky(law.covariance).T, np.random.default_rng(0).normal(size=(model.factors, 20))
        )
        rivals = {"ours": call(sampled, model, start), "normal": stats.multivariate_normal(*law, seed=0).rvs(DRAWS)}
        distances = {
            name: max(stats.ks_2samp(each @ way, truth @ way, method="asymp").statistic for way in ways.T)
            for name, each in rivals.items()
        }
        gain = np.mean(call(log_density, model, start, truth) - stats.multivariate_normal(*law).logpdf(truth))
        print(
            f"A_1({model.factors}), {frequency}: largest gap in a distribution function {distances['ours']:.4f}", end=""
        )
        print(
            f" (normal {distances['normal']:.4f}; noise about {2.2 / DRAWS**0.5:.4f}), gain in log density {gain:.4f}"
        )
