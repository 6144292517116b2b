"""`Fit`, and saving and loading it."""

from jaxts.results.fit import Ensemble, Fit
from jaxts.results.loading import load
from jaxts.results.model_file import load_model, save_model
from jaxts.results.own_fit import StateSpaceFit

__all__ = ["Ensemble", "Fit", "StateSpaceFit", "load", "load_model", "save_model"]
