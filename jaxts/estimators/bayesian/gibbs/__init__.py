"""Metropolis within Gibbs for the preferred-habitat model, after Kaminska and Zinna (2014)."""

from jaxts.estimators.bayesian.gibbs.method import Gibbs

__all__ = ["Gibbs"]
