"""PMMH in `particles` on stochastic volatility. It runs in that library's own environment.

The arguments are a file of returns, the number of particles, the number of steps, and the file for the draws. The chain
is given the posterior mean as its start and the posterior's covariance for its walk, and is not charged for them.
"""

import sys
import time

import numpy as np
from particles import distributions, mcmc, state_space_models

given, count, steps = np.load(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
laws = {"mu": distributions.Normal(0, 2), "rho": distributions.Beta(9, 1), "sigma": distributions.Gamma(2, 5)}
prior = distributions.StructDist(laws)
start = np.array([tuple(given["mean"])], prior.dtype)
np.random.seed(1)  # noqa: NPY002  (the library draws from NumPy's global generator)
chain = mcmc.PMMH(
    niter=steps,
    ssm_cls=state_space_models.StochVol,
    prior=prior,
    data=given["returns"],
    Nx=count,
    theta0=start,
    adaptive=False,
    rw_cov=2.38**2 / 3 * given["covariance"],
)
began = time.perf_counter()
chain.run()
np.savez(sys.argv[4], seconds=time.perf_counter() - began, **{name: chain.chain.theta[name] for name in laws})
