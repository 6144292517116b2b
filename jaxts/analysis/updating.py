"""Factors for new dates, at a saved fit's parameters."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Array

from jaxts.analysis.bands import over_draws, require_own_frequency
from jaxts.data.calendar import periods
from jaxts.data.other_checks import require_survey_units
from jaxts.data.others import REAL, Others
from jaxts.data.panel import Panel
from jaxts.data.series import checked_series, in_periods
from jaxts.errors import InputError, listed
from jaxts.filters import ExtendedKalman, IteratedKalman
from jaxts.filters.gaussian import GaussianFilter, predict
from jaxts.models.base import Model
from jaxts.models.horizons import LATER
from jaxts.numerics.linalg import cholesky
from jaxts.numerics.normal import Moments, Normal
from jaxts.results.fit import Ensemble, Fit, Update
from jaxts.results.outliers import far_off

_MEMORY = 24  # dates of the sample that are filtered again, which is enough for a filter to forget its start
_DRAWS_INSIDE = 100  # since years of daily factors for every draw would fill the memory
_POOR = 3.0  # times the sample's RMSE


def _steps(fit: Fit, dates: pd.DatetimeIndex) -> np.ndarray:
    """How many of the model's periods each date lies after the sample's last."""
    last, frequency = fit.panel.dates[-1:], fit.model.frequency
    if frequency == "daily":
        return np.busday_count(last.to_numpy("datetime64[D]") + 1, dates.to_numpy("datetime64[D]") + 1)
    return periods(dates, frequency).asi8 - periods(last, frequency).asi8


def _macro_values(fit: Fit, macro: Any, dates: pd.DatetimeIndex) -> pd.DataFrame:
    names = fit.macro
    series = checked_series(macro, "macro")
    if series is None:
        return pd.DataFrame(np.nan, dates, names)
    if not names or not set(names) <= set(series):
        raise InputError(
            f"The fit's macro series are {listed(names) or 'none'}, and the new ones {listed(list(series))}."
        )
    return in_periods(series, fit.model.frequency).reindex(periods(dates, fit.model.frequency))[names]


def _filter(fit: Fit) -> GaussianFilter:
    """The iterated filter, unless the fit's own factors are the extended filter's, whose series the new ones go on."""
    options = fit.recipe.method.options
    return ExtendedKalman() if (options.get("smooth"), options.get("filter")) == (False, "ekf") else IteratedKalman()


def _others(fit: Fit, panel: Panel, joined: bool) -> Others:
    """The fit's other data with the panel's. Rows that are not the model's periods can take only real yields."""
    if spare := [name for name in panel.others.options if name not in fit.panel.others.options]:
        raise InputError(f"The fit was made without --{spare[0]}, and so cannot take it now. Fit the model again.")
    if joined:
        return fit.panel.others.extended(panel.others)
    if not (real := [name for name in fit.panel.others.names if name.startswith(REAL)]):
        return Others()
    return Others(None, panel.other_series.reindex(columns=real))


def _filtered(model: Model, path: Array, number: Array, *given: Any) -> Any:
    """Each row updates the forecast from the end of the period before. The estimate gets means, and draws get draws."""
    measurement, rows, origin, seed, chosen = given
    start = Moments(path[origin], jnp.zeros((model.factors,) * 2))
    watched = measurement.after(model, start.mean)
    space = watched.space

    def step(carry: tuple[Moments, Moments], row: tuple[Array, ...]) -> tuple[tuple[Moments, Moments], Array]:
        (observed, date, opens, past), (base, latest) = row, carry
        base = jax.tree.map(functools.partial(jnp.where, opens), latest, base)
        latest = chosen.update(watched, predict(space, base, jnp.asarray(LATER))[0], observed, date)[0]
        # Rows of the sample only rebuild the doubt about its last factors, which a draw has resolved.
        known = Moments(start.mean, latest.covariance * (number == 0))
        latest = jax.tree.map(functools.partial(jnp.where, past), known, latest)
        noise = jax.random.normal(
            jax.random.fold_in(jax.random.fold_in(jax.random.key(seed), number), date), start.mean.shape
        )
        drawn = Normal(latest.mean, cholesky(latest.covariance)).transform(noise)
        return (base, latest), jnp.where(number == 0, latest.mean, drawn)

    return {"path": jax.lax.scan(step, (start, start), rows)[1]}


def _within_periods(model: Model, path: Array, number: Array, *given: Any) -> Any:
    """Each row updates the forecast from the sample's factors at the end of the period before."""
    measurement, rows, seed, chosen = given
    watched, key = measurement.after(model, path[0]), jax.random.fold_in(jax.random.key(seed), number)

    def factors(row: tuple[Array, ...]) -> Array:
        observed, date, before = row
        known = Moments(path[before], jnp.zeros((model.factors,) * 2))
        law = chosen.update(watched, predict(watched.space, known, jnp.asarray(LATER))[0], observed, date)[0]
        noise = jax.random.normal(jax.random.fold_in(key, date), law.mean.shape)
        return jnp.where(number == 0, law.mean, Normal(law.mean, cholesky(law.covariance)).transform(noise))

    return {"path": jax.lax.map(factors, rows)}


def _carried(fit: Fit, panel: Panel, path: np.ndarray, ensemble: Ensemble, inside: bool) -> Fit:
    """The fit's parameters, on this panel and with these factors."""
    before = fit.update or Update(fit.panel.iso_dates[-1])
    return dataclasses.replace(
        fit,
        model=fit.model.on_dates(panel.iso_dates),
        panel=panel,
        factors=pd.DataFrame(path, panel.dates, fit.factors.columns),
        ensemble=ensemble._replace(models=ensemble.models.on_dates(panel.iso_dates)),
        loglik=np.nan,
        log_likelihood=xr.Dataset(),
        likelihood=None,
        evidence=None,
        demand=None,
        update=dataclasses.replace(before, inside=inside),
    )


def _laid_on(fit: Fit, dates: Sequence[str], rows: Any = slice(None)) -> Fit:
    """The fit with a dated bound on other dates, and with these of its draws, whether or not they are trusted."""
    models, paths = jax.tree.map(lambda leaf: leaf[rows], fit.ensemble)
    ensemble = Ensemble(models.on_dates(dates), paths)
    return dataclasses.replace(fit, checks=None, model=fit.model.on_dates(dates), ensemble=ensemble)


def _inside(fit: Fit, panel: Panel, macro: Any) -> Fit:
    """The panel's dates that lie in the sample's periods, from the second on."""
    own, frame = fit.panel.dates, panel.to_frame().reindex(columns=fit.panel.labels).dropna(how="all")
    before = (
        periods(own, fit.model.frequency).searchsorted(periods(pd.DatetimeIndex(frame.index), fit.model.frequency)) - 1
    )
    chosen = (before >= 0) & (before < len(own) - 1)
    if not chosen.any():
        raise InputError(f"The data has no dates inside the fit's sample, which has {fit.panel}.")
    new, dates = frame[chosen], pd.DatetimeIndex(frame.index[chosen])
    panel = dataclasses.replace(
        panel, dates=dates, maturities=fit.panel.maturities, yields=new.to_numpy(), others=_others(fit, panel, False)
    )
    macros = fit.factors[fit.macro].iloc[before[chosen] + 1] if macro is None else _macro_values(fit, macro, dates)
    measurement = fit.measuring(panel, macros.to_numpy(float))
    laid = _laid_on(fit, panel.iso_dates, slice(None, None, -(-len(fit.ensemble.paths) // _DRAWS_INSIDE)))
    rows = (measurement.observations, np.arange(len(dates), dtype=np.int32), before[chosen])
    point, drawn = over_draws(
        laid, _within_periods, None, measurement.with_data(lambda data: data[:0]), rows, fit.seed, _filter(fit)
    )
    result = _carried(fit, panel, point["path"], Ensemble(laid.ensemble.models, drawn["path"]), inside=True)
    return dataclasses.replace(result, warnings=(*fit.warnings, *_warnings(fit, result, new, macros), *panel.warnings))


def update(fit: Fit, panel: Panel, *, macro: Any = None, inside: bool = False) -> Fit:
    """The fit carried on to the panel's dates after its sample, with the parameters as they are.

    The new factors are filtered, so later data never revises them. At the model's own frequency they are joined to
    the sample's. At any other, daily say, the result has the new dates alone, and each is taken as if it ended its
    period. Macro series come from the file or frame `macro`, and without it they are forecast. New surveys,
    real yields and prices come with the panel, as they do for a fit.

    With `inside`, the result has the panel's dates inside the sample in place of those after it, as for daily
    premia from a monthly fit. A date's factors come from its yields and from the sample's factors a period earlier.

    Args:
        fit: A `Fit`, from `jaxts.fit` or `jaxts.load`.
        panel: Yields that include the new dates.
        macro: A file or a frame of the macro series on those dates.
        inside: Whether to take the dates inside the sample.

    Returns:
        A new `Fit`, with the same parameters.

    Example:
        >>> newer = jaxts.update(fit, jaxts.sample_panel(start=1980, end=1991))
    """
    if not isinstance(fit, Fit) or not isinstance(panel, Panel):
        raise InputError("update takes a Fit, from jaxts.load, and a Panel, from jaxts.read_yields.")
    require_own_frequency(fit)
    old = fit.panel
    new = panel.to_frame().reindex(columns=fit.panel.labels).loc[fit.panel.dates[-1] + pd.Timedelta(days=1) :]
    if not set(old.labels) & set(panel.labels):
        raise InputError(f"The fit has yields at {listed(old.labels)}, and the new data has none of them.")
    if inside:
        return _inside(fit, panel, macro)
    if not np.isfinite(new.to_numpy()).any():
        raise InputError(
            f"There is nothing new: the fit ends on {old.iso_dates[-1]}, and the data on {panel.iso_dates[-1]}. "
            "For dates inside the sample, add --inside."
        )
    dates = pd.DatetimeIndex(new.index)
    steps = _steps(fit, pd.DatetimeIndex(new.index))
    kept = len(old.dates) - int(steps[0] == 0)
    joined = panel.frequency == old.frequency
    if joined and steps[0] > 1 and old.frequency != "daily":
        raise InputError(
            f"The fit ends on {old.iso_dates[-1]}, and the new data starts only on {dates[0]:%Y-%m-%d}. "
            "Add the dates between."
        )

    macros = _macro_values(fit, macro, dates)
    past = slice(max(kept - _MEMORY, 0), kept)
    every, shown = old.dates[:kept].append(dates), slice(0 if joined else kept, None)
    yields, others = np.vstack([old.yields[:kept], new.to_numpy()]), _others(fit, panel, joined)
    longer = dataclasses.replace(
        panel, dates=every[shown], maturities=old.maturities, yields=yields[shown], others=others
    ).trimmed()
    require_survey_units(longer)
    known = fit.factors[fit.macro].to_numpy()
    measurement = fit.measuring(longer, np.vstack([known[:kept], macros.to_numpy(float)])[shown])
    earlier = measurement if joined else fit.measuring(dataclasses.replace(old, others=_others(fit, old, False)), known)
    values, before = measurement.observations[-len(dates) :], earlier.observations[past]
    empty = np.setdiff1d(np.arange(1, steps[-1]), steps)
    order = np.argsort(np.concatenate([np.arange(-len(before), 0), steps, empty]), kind="stable")
    numbers = np.concatenate([np.arange(past.start, kept), kept + np.arange(len(dates)), np.full(len(empty), kept)])
    opens = np.concatenate([np.ones(len(before), bool), np.diff(steps, prepend=-1) > 0, np.ones(len(empty), bool)])
    observed = np.vstack([before, values, np.full((len(empty), values.shape[1]), np.nan)])
    rows = tuple(
        each[order] for each in (observed, numbers.astype(np.int32), opens, np.arange(len(order)) < len(before))
    )

    laid = _laid_on(fit, list(every.strftime("%Y-%m-%d")))
    given = (measurement.with_data(lambda data: data[:0]), rows, kept - 1, fit.seed, _filter(fit))
    point, drawn = over_draws(laid, _filtered, None, *given, pad=True)
    places = np.argsort(order)[len(before) : len(before) + len(dates)]
    path = np.vstack([fit.factors.to_numpy()[:kept], point["path"][places]])
    paths = np.concatenate([fit.ensemble.paths[:, :kept], drawn["path"][:, places]], axis=1)
    result = _carried(fit, longer, path[shown], Ensemble(fit.ensemble.models, paths[:, shown]), inside=False)
    if joined and fit.demand is not None:
        result = dataclasses.replace(result, demand=fit.demand.iloc[:kept].reindex(longer.dates))
    return dataclasses.replace(result, warnings=(*fit.warnings, *_warnings(fit, result, new, macros), *panel.warnings))


def _warnings(fit: Fit, result: Fit, new: pd.DataFrame, macros: pd.DataFrame) -> list[str]:
    notes = far_off(result, len(result.factors) - len(new))
    rmse = np.sqrt(np.nanmean(result.errors_bp.to_numpy()[-len(new) :] ** 2))
    if not rmse < _POOR * max(fit.rmse_bp, 1):
        notes.append(
            f"The new yields are fitted to {rmse:.1f} bp, and the sample's to {fit.rmse_bp:.1f}. Check --units and "
            "--quote, or estimate the model again."
        )
    if lacking := list(new.columns[new.isna().all()]):
        notes.append(f"The new data has no yields at {listed(lacking)}.")
    if lacking := [str(name) for name, own in result.panel.other_series[-len(new) :].items() if own.isna().all()]:
        notes.append(
            f"The new dates have no {listed(lacking)}, which the fit used. Give --real, --prices or --liquidity."
        )
    if kinds := [kind for kind in result.panel.survey_rows.kinds if kind not in fit.model.survey_kinds]:
        notes.append(f"Surveys of a kind that the fit did not have are left out: {'; '.join(kinds)}.")
    if macros.isna().any(axis=None):
        notes.append("Some new dates have no macro data, which is forecast there. Give it with --macro.")
    return notes
