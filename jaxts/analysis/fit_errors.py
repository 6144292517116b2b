"""The tables of Brandt and He (2002): errors in the yields, and in forecasts from inside the sample."""

from collections.abc import Sequence

import jax
import numpy as np
import pandas as pd

from jaxts.analysis.bands import require_fit, require_own_frequency
from jaxts.errors import InputError
from jaxts.filters.state_space import date_indices
from jaxts.models.horizons import expected_yields
from jaxts.results.fit import Fit
from jaxts.units import several_horizons


def _described(errors: pd.DataFrame) -> pd.DataFrame:
    table = {"mean": errors.mean(), "sd": errors.std(ddof=0), "rmse": (errors**2).mean() ** 0.5}
    return pd.DataFrame(table).rename_axis("maturity")


def yield_errors(fit: Fit) -> pd.DataFrame:
    """The mean, standard deviation and RMSE of observed less fitted yields, in basis points, by maturity.

    Args:
        fit: A `Fit`, from `jaxts.fit` or `jaxts.load`.

    Returns:
        A frame with a row for each maturity.

    Example:
        >>> jaxts.yield_errors(fit)
    """
    require_fit(fit)
    return _described(fit.errors_bp)


def forecast_errors(fit: Fit, horizons: str | int | Sequence[str | int] = (1, 4, 8, 12)) -> pd.DataFrame:
    """The same for the expected yields so many periods on, from each date's factors at the estimate.

    Those have seen the whole sample. For forecasts that have not, use `evaluate_forecasts`.

    Args:
        fit: A `Fit`, from `jaxts.fit` or `jaxts.load`.
        horizons: How many periods ahead.

    Returns:
        A frame of the errors' mean, standard deviation and RMSE in basis points, by horizon and maturity.

    Example:
        >>> jaxts.forecast_errors(fit)
    """
    require_own_frequency(fit)
    steps = several_horizons(horizons, fit.model.frequency)
    path = fit.factors.to_numpy()
    if steps[-1] >= len(path):
        raise InputError(f"A horizon of {steps[-1]} periods is longer than the sample.")
    space = jax.jit(lambda: fit.model.state_space(fit.panel.maturities))()
    yields = fit.panel.to_frame()
    origins = (path, date_indices(path))
    means = np.asarray(jax.lax.map(lambda item: expected_yields(space, item[0], item[1], steps), origins))
    tables = {step: _described(100 * (yields.shift(-step) - means[:, i])) for i, step in enumerate(steps)}
    return pd.concat(tables, names=["horizon"])
