"""SMC² in `particles` on stochastic volatility. It runs in that library's own environment.

The arguments are a file of returns, the number of parameter vectors, a seed, and the file for each date's means.
"""

import sys
import time

import numpy as np
import particles
from particles import collectors, distributions, smc_samplers, state_space_models

returns, count = np.load(sys.argv[1])["returns"], int(sys.argv[2])
laws = {"mu": distributions.Normal(0, 2), "rho": distributions.Beta(9, 1), "sigma": distributions.Gamma(2, 5)}
np.random.seed(int(sys.argv[3]))  # noqa: NPY002  (the library draws from NumPy's global generator)
problem = smc_samplers.SMC2(
    ssm_cls=state_space_models.StochVol,
    prior=distributions.StructDist(laws),
    data=returns,
    init_Nx=100,
    wastefree=False,
    len_chain=4,
)
run = particles.SMC(fk=problem, N=count, collect=[collectors.Moments()])
began = time.perf_counter()
run.run()
means = [[float(np.ravel(each["mean"][name])[0]) for name in laws] for each in run.summaries.moments]
np.savez(sys.argv[4], seconds=time.perf_counter() - began, means=means)
