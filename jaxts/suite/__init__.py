"""Standard models on which to compare filters, each with a simulator and a checked likelihood."""

from jaxts.suite.cases import CASES, Case, case, simulate
from jaxts.suite.models import Bearings, Counts, Growth, LinearGaussian, StudentErrors, Volatility

__all__ = [
    "CASES",
    "Bearings",
    "Case",
    "Counts",
    "Growth",
    "LinearGaussian",
    "StudentErrors",
    "Volatility",
    "case",
    "simulate",
]
