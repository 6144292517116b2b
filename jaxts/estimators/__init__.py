"""Estimation methods. Each joins a specification to a panel and returns a `Fit`."""

from jaxts.estimators.pmmh import PMMH
from jaxts.estimators.qml import QML
from jaxts.estimators.run import fit

__all__ = ["PMMH", "QML", "fit"]
