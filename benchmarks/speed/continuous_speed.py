"""The Kalman filter beside statsmodels' on a Vasicek model."""

import jax
import numpy as np
from statsmodels.tsa.statespace.mlemodel import MLEModel

import jaxts
from benchmarks.common import DATA, announce, check, repeat
from jaxts.estimators.likelihood.yields import YieldPosterior
from jaxts.filters import Kalman

FILE = DATA / "gsw_weekly_1987_1999.csv"
PANEL = jaxts.read_yields(FILE)
POINT = np.array([0.04, 0.33, 0.054, 0.013, 0.016, -0.11, -0.3, -0.6, 0.1])


class Vasicek(MLEModel):
    """The same two-factor model and parameters, priced in NumPy."""

    def update(self, params, **options):
        kappa, (theta, *sigma), prices, (rho, error) = np.split(super().update(params, **options), [2, 5, 7])
        years, theta, sigma = np.array(PANEL.maturities)[:, None], np.array([theta, 0]), np.array(sigma)
        covariance, both = np.outer(sigma, sigma) * [[1, rho], [rho, 1]], kappa[:, None] + kappa
        slopes, cross = (
            (1 - np.exp(-kappa * years)) / (kappa * years),
            (1 - np.exp(-both * years[..., None])) / (both * years[..., None]),
        )
        convexity = np.sum(
            (1 - slopes[:, :, None] - slopes[:, None] + cross) * covariance / np.outer(kappa, kappa), axis=(1, 2)
        )
        self["obs_intercept"] = 100 * ((1 - slopes) @ (theta - sigma * prices / kappa) - convexity / 2)
        self["design"], self["obs_cov"], self["selection"] = 100 * slopes, error**2 * np.eye(len(years)), np.eye(2)
        self["transition"], self["state_intercept"] = np.diag(np.exp(-kappa / 52)), theta * (1 - np.exp(-kappa / 52))
        self["state_cov"] = covariance * (1 - np.exp(-both / 52)) / both


announce()
theirs = Vasicek(PANEL.yields, k_states=2, initialization="stationary")
posterior = jax.device_put(YieldPosterior.of(jaxts.Vasicek(2), PANEL, Kalman()))
value = jax.jit(lambda point, posterior: posterior.log_likelihood(point))
both = jax.jit(jax.value_and_grad(value))
calls = {
    "jaxts": lambda _: value(POINT, posterior),
    "jaxts, with the gradient": lambda _: both(POINT, posterior)[1][0],
    "statsmodels": lambda _: theirs.loglike(POINT),
    "statsmodels' score": lambda _: theirs.score(POINT)[0],
}
runs = {name: repeat(function, 50) for name, function in calls.items()}
for name, (values, seconds) in runs.items():
    print(f"{name}: {values[0]:.4f} in {1e3 * seconds:.2f} ms")
check("statsmodels' time over ours", runs["statsmodels"][1] / runs["jaxts"][1], at_least=1)
check(
    "its score's over our gradient's", runs["statsmodels' score"][1] / runs["jaxts, with the gradient"][1], at_least=5
)
