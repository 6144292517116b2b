"""The sequential regression estimator of Andreasen and Christensen (2015), as in Andreasen and Meldrum (2015)."""

from jaxts.estimators.cross_section.regression.method import Regression
from jaxts.estimators.cross_section.regression.step_one import StepOne

__all__ = ["Regression", "StepOne"]
