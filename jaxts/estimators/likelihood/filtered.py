"""Filtered factors in place of smoothed ones, as the publishers of shadow rates report them."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxts.estimators.likelihood.yields import YieldPosterior
from jaxts.filters.gaussian import GaussianFilter, smooth
from jaxts.models.base import Model
from jaxts.models.measurement import Measurement
from jaxts.numerics.devices import Layout, spread
from jaxts.numerics.linalg import cholesky
from jaxts.numerics.normal import Moments, Normal
from jaxts.numerics.padding import padded
from jaxts.results.fit import Fit, factor_frame


def _moved(state: Any, smoothed: Moments, filtered: Moments) -> Any:
    """A draw from the smoothed law, carried to the same place in the filtered one."""
    noise = jax.scipy.linalg.solve_triangular(cholesky(smoothed.covariance), state - smoothed.mean, lower=True)
    return Normal(filtered.mean, cholesky(filtered.covariance)).transform(noise)


def _filtered(shared: tuple[GaussianFilter, Measurement], draw: tuple[Model, Any]) -> tuple[Any, Any]:
    (chosen, measurement), (model, path) = shared, draw
    space = measurement.space(model)
    filtered = chosen.filtered(space, measurement.observations)
    return filtered.mean, jax.vmap(_moved)(path, smooth(space, filtered), filtered)


def with_filtered_factors(fit: Fit, posterior: YieldPosterior) -> Fit:
    """The fit, with each date's factors and their draws given the data up to that date."""
    (models, paths), dates = fit.with_estimate(np.arange(len(fit.ensemble.paths))), len(fit.factors)
    shared = (posterior.gaussian_filter, posterior.padded().measurement)
    means, drawn = spread(_filtered, shared, (models.padded(), padded(paths, axis=1)), Layout.host(), 8)
    return dataclasses.replace(
        fit,
        factors=factor_frame(fit.panel, means[0, :dates], fit.model.unpriced),
        ensemble=fit.ensemble._replace(paths=drawn[1:, :dates]),
        details=fit.details | {"factors": "filtered"},
    )
