"""The forms that a user's lower bound takes: a number, `"estimate"`, or a dated series."""

import os
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxts.data.read import read_series
from jaxts.data.series import on_iso_dates
from jaxts.errors import InputError

LowerBound = float | str | tuple[tuple[str, float], ...]
ESTIMATE = "estimate"


def _series(bound: Any) -> pd.Series:
    if isinstance(bound, str | os.PathLike):
        if not Path(bound).is_file():
            raise InputError(
                f"The lower bound is an annual percent, estimate, or a file with a dated series, and {bound} is none."
            )
        bound = read_series(bound)
    if isinstance(bound, pd.DataFrame):
        if bound.shape[1] != 1:
            raise InputError(f"The lower bound needs dates and one column, and has {', '.join(map(str, bound))}.")
        bound = bound.iloc[:, 0]
    try:
        series = (bound if isinstance(bound, pd.Series) else pd.Series(dict(bound))).astype(float)
        if pd.api.types.is_numeric_dtype(series.index):
            raise TypeError
    except (TypeError, ValueError):
        raise InputError("The lower bound is an annual percent, estimate, or numbers indexed by date.") from None
    return on_iso_dates(series.to_frame(), "the lower bound").iloc[:, 0].dropna()


def checked_bound(bound: Any) -> LowerBound:
    """A number, `"estimate"`, or the dates on which a series changes, each with its new value."""
    if isinstance(bound, str) and bound == ESTIMATE:
        return bound
    series = None if isinstance(bound, Real) else _series(bound)
    values = np.array([bound], float) if series is None else series.to_numpy()
    if not (len(values) and np.all(np.abs(values) <= 10)):
        raise InputError("The lower bound must be in annual percent, between -10 and 10.")
    if series is None:
        return float(bound)
    return tuple((str(day), value) for day, value in series[series.diff() != 0].items())
