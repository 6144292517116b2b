"""MCMC kernels, the chain runner and convergence checks. They see only a log density."""
