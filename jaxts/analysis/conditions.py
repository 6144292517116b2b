"""Paths of the factors given future values of yields or macro series."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.data.calendar import periods
from jaxts.data.series import checked_series, in_periods
from jaxts.errors import InputError
from jaxts.filters import Kalman, Twisted
from jaxts.models.base import Model
from jaxts.models.watched import Watched
from jaxts.results.fit import Fit
from jaxts.units import maturity_label, parse_maturity

TOLERANCE = 0.01  # the standard deviation with which a condition holds, in its own units


def _table(given: Any, dates: pd.DatetimeIndex, frequency: str) -> pd.DataFrame:
    dated = isinstance(given, str | os.PathLike | pd.DataFrame)
    if dated or (isinstance(given, Mapping) and any(isinstance(each, pd.Series | Mapping) for each in given.values())):
        frame = in_periods(checked_series(given, "given") or {}, frequency)
        wanted = periods(dates, frequency)
        if len(outside := frame.index.difference(wanted)):
            raise InputError(
                f"A condition is for {outside[0]}, and the forecast runs from {wanted[0]} to {wanted[-1]}."
            )
        return frame.reindex(wanted)
    try:
        frame = pd.DataFrame({name: pd.Series(np.array(values, float, ndmin=1)) for name, values in given.items()})
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            'Conditions are values for the next periods, as in {"3m": [4, 4.25]}, or dated series.'
        ) from None
    if len(frame) > len(dates):
        raise InputError(
            f"The conditions run for {len(frame)} periods, and the forecast for {len(dates)}. Raise --horizon."
        )
    return frame.reindex(range(len(dates)))


class Conditions(NamedTuple):
    """`values` by future period and series, NaN where free. Each is `weights` times these yields and the factors."""

    maturities: tuple[float, ...]
    weights: Float[np.ndarray, "series maturities+factors"]
    values: Float[np.ndarray, "periods series"]

    @classmethod
    def of(cls, fit: Fit, given: Any, dates: pd.DatetimeIndex) -> "Conditions":
        """From lists by maturity or macro series, or from a dated frame or file."""
        table = _table(given, dates, fit.model.frequency)
        macro = fit.macro
        if not np.isfinite(table.to_numpy(float)).any() or np.isinf(table.to_numpy(float)).any():
            raise InputError("The conditions must hold finite numbers.")
        try:
            years = {name: parse_maturity(name) for name in table if name not in macro}
        except InputError:
            others = f", or by a macro series: {', '.join(macro)}" if macro else ""
            raise InputError(f"Name each condition by a maturity, such as 3m{others}. Found: {list(table)}.") from None
        if table.count(axis=1).max() > (most := fit.model.priced + len(macro)):
            raise InputError(f"A model of {most} factors can meet only so many conditions on one date.")
        floor = fit.model.floor(jnp.int32(-1))
        for name in years:
            if floor is not None and table[name].min() < floor - TOLERANCE:
                raise InputError(f"The {maturity_label(years[name])} yield cannot go under the bound of {floor:.4g}%.")
        names, maturities = [*years, *fit.factors], tuple(years.values())
        if not years:
            names, maturities = [None, *names], fit.panel.maturities[:1]
        return cls(maturities, np.eye(len(names))[[names.index(name) for name in table]], table.to_numpy(float))

    def paths(
        self, model: Model, origin: Array, date: int, key: PRNGKeyArray, count: int
    ) -> tuple[Float[Array, "periods factors paths"], Array]:
        """Draws of the factors that meet the conditions, and by how much the mean path misses its worst one."""
        sd = jnp.full(len(self.weights), TOLERANCE)
        space = model.state_space(self.maturities)
        watched = Watched(space, origin, jnp.asarray(self.weights), sd, date)
        paths = (Kalman() if watched.linear else Twisted(256, passes=8)).sample_paths(watched, self.values, key, count)
        paths = jnp.moveaxis(paths, 0, 2)
        yields = model.curve(self.maturities)(paths.swapaxes(0, 1), jnp.int32(date)).mean(axis=2).T
        reached = jnp.column_stack([yields, paths.mean(axis=2)]) @ self.weights.T
        return paths, jnp.max(jnp.where(np.isnan(self.values), 0, jnp.abs(reached - self.values)))
