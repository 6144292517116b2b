"""The short rate that a model expects, beside the forward rates."""

from typing import Any

import numpy as np
import pandas as pd

from jaxts.analysis.bands import band, over_draws, shown
from jaxts.analysis.parts import LEVELS, longest_bond
from jaxts.models.base import Model
from jaxts.numerics.programs import Fixed
from jaxts.results.fit import Fit

_AHEAD = (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5, 7, 9.75)  # years
_TENOR = 0.25  # years: the shortest bond that models of every frequency price


def _at_date(years: tuple[float, ...], model: Model, path: Any, _: Any, row: Any) -> dict[str, Any]:
    return {"forward": model.curve(years)(path[row], row), "expected": model.expected_rates(years)(path[row], row)}


def policy_path(fit: Fit, row: int) -> pd.DataFrame:
    """By years ahead of one date: the `expected` mean short rate over a quarter, its band, and the `forward` rate.

    The band is of the expectation, and does not hold future shocks.
    """
    starts = np.array([years for years in _AHEAD if years + _TENOR <= longest_bond(fit)])
    years = np.union1d(starts[1:], starts + _TENOR)
    weights = years[:, None] / _TENOR * ((years[:, None] == starts + _TENOR) * 1.0 - (years[:, None] == starts))
    point, drawn = over_draws(fit, Fixed(_at_date, (tuple(years.tolist()),)), 200, np.int32(row), pad=True)
    low, high = shown(fit, band(drawn["expected"] @ weights, LEVELS))
    columns = {"expected": point["expected"] @ weights, "q05": low, "q95": high, "forward": point["forward"] @ weights}
    return pd.DataFrame(columns, pd.Index(starts, name="years ahead"))
