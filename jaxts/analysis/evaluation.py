"""Recursive forecasts out of sample, against a random walk."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
import xarray as xr
from jaxtyping import Float
from scipy.special import stdtr

from jaxts.analysis.updating import update
from jaxts.data.calendar import date_range
from jaxts.data.panel import Panel
from jaxts.errors import InputError, require_count, require_kind
from jaxts.estimators.fit import chosen_method, fit
from jaxts.estimators.method import Method
from jaxts.models.base import Model
from jaxts.models.horizons import expected_yields
from jaxts.results.checkpoint import Progress
from jaxts.specifications import Specification
from jaxts.units import several_horizons


def diebold_mariano(losses: Float[np.ndarray, " origins"], overlap: int) -> tuple[float, float]:
    """The statistic for a zero mean of these differences in loss, and its two-sided p-value.

    It has the small-sample correction of Harvey, Leybourne and Newbold (1997), for forecasts `overlap` origins long.
    Where their variance is not positive, Bartlett's weights are used.
    """
    losses = losses[np.isfinite(losses)]
    count = len(losses)
    if count <= overlap + 1 or not np.ptp(losses):
        return np.nan, np.nan
    centred = losses - losses.mean()
    covariances = np.array([centred[lag:] @ centred[: count - lag] for lag in range(overlap)]) / count
    variance = 2 * covariances.sum() - covariances[0]
    if variance <= 0:
        variance = 2 * covariances @ (1 - np.arange(overlap) / overlap) - covariances[0]
    statistic = losses.mean() * np.sqrt((count + 1 - 2 * overlap + overlap * (overlap - 1) / count) / variance)
    return float(statistic), float(2 * stdtr(count - 1, -abs(statistic)))


@functools.partial(jax.jit, static_argnums=(3, 4))
def _expected(model: Model, factors: Any, date: Any, maturities: tuple[float, ...], steps: tuple[int, ...]) -> Any:
    return expected_yields(model.state_space(maturities), factors, date, steps)


def evaluate_forecasts(
    panel: Panel,
    specification: Specification,
    method: Method | None = None,
    *,
    start: Any,
    end: Any = None,
    horizons: str | Sequence[str | int] = "3m,6m,1y",
    every: int = 1,
    refit: int = 1,
    seed: int = 1,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Estimate the model again on `every` date from `start` to `end`, on the yields up to then, and forecast.

    Each fit starts from the one before. `end` is by default the last date that the longest horizon can be checked
    from. By origin, horizon and maturity: the mean `forecast` in percent, and its `error` and the `random_walk_error`
    in basis points. By horizon and maturity: `rmse`, `random_walk_rmse`, and Diebold and Mariano's `statistic`, which
    is negative where the model wins, with its `p_value`. `converged` is by origin.

    Args:
        panel: The yields, from `read_yields`.
        specification: The model, as for `jaxts.fit`.
        method: The estimator, as for `jaxts.fit`.
        start: The first date from which to forecast.
        end: The last.
        horizons: How far ahead, as in `"3m,1y"`.
        every: The periods from one such date to the next.
        refit: For a slow method, the forecasts from one estimation to the next. Those in between keep the parameters,
            and take their factors from `update`.
        seed: For the random numbers.
        progress: Is called with a stage's name, the work done, the work in all, and a note.

    Returns:
        An xarray `Dataset` with the variables that are named above.

    Example:
        >>> jaxts.evaluate_forecasts(panel, jaxts.Gaussian(1), jaxts.Extraction(), start="1989", horizons="1y")
    """
    require_kind("evaluate_forecasts", panel, Panel, "a Panel, from read_yields")
    require_kind("progress", progress, Callable | None, "a function")
    require_count("every", every)
    require_count("refit", refit)
    method = chosen_method(specification, method, panel)
    steps = several_horizons(horizons, panel.frequency)
    rows = np.arange(len(panel.dates))[panel.dates.slice_indexer(*date_range(start, end))]
    rows = rows[rows + (steps[-1] if end is None else steps[0]) < len(panel.dates)][::every]
    if not len(rows):
        raise InputError(f"No date from {start} on leaves room for these horizons. The data is {panel}.")
    found, converged, previous = [], [], None
    for first, *others in np.split(rows, range(refit, len(rows), refit)):
        latest = previous = fit(panel.until(first), specification, method, seed=seed, start=previous)
        if panel.dates[first] not in previous.panel.dates:
            raise InputError(f"The fit's other series end before {panel.iso_dates[first]}. Choose an earlier end.")
        if others:
            # New factors are filtered, so no origin's have seen a later date.
            latest = update(previous, panel.until(others[-1]))
        for place in latest.panel.dates.get_indexer(panel.dates[[first, *others]]):
            factors = latest.factors.to_numpy()[place]
            found.append(_expected(latest.model, factors, np.int32(place), panel.maturities, steps))
            converged.append(previous.converged)
        if progress is not None:
            progress("Origins", len(found), len(rows), panel.iso_dates[first])
    later = np.pad(panel.yields, ((0, steps[-1]), (0, 0)), constant_values=np.nan)[rows[:, None] + np.array(steps)]
    forecasts, axes = np.array(found), ("origin", "horizon", "maturity")
    errors = 100 * (later - forecasts)
    walks = 100 * (later - panel.yields[rows, None])
    losses = errors**2 - walks**2
    tests = np.array(
        [[diebold_mariano(each, -(-step // every)) for each in losses[:, i].T] for i, step in enumerate(steps)]
    )
    result = xr.Dataset(
        {"forecast": (axes, forecasts), "error": (axes, errors), "random_walk_error": (axes, walks)},
        {"origin": panel.dates[rows].rename("origin"), "horizon": list(steps), "maturity": panel.labels},
    )
    squares = result.where(np.isfinite(losses)) ** 2
    return result.assign(
        rmse=squares["error"].mean("origin") ** 0.5,
        random_walk_rmse=squares["random_walk_error"].mean("origin") ** 0.5,
        statistic=(axes[1:], tests[..., 0]),
        p_value=(axes[1:], tests[..., 1]),
        converged=("origin", converged),
    )
