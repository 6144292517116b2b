"""`Fit`, and saving and loading it."""

from jaxts.recipe import Recipe
from jaxts.results.fit import Ensemble, Fit
from jaxts.results.loading import load
from jaxts.results.model_file import load_model, save_model

__all__ = ["Ensemble", "Fit", "Recipe", "load", "load_model", "save_model"]
