"""The surveys of a fit, beside what its model expected."""

from typing import Any

import numpy as np
import pandas as pd

from jaxts.analysis.bands import band, over_draws, require_fit, shown
from jaxts.analysis.parts import LEVELS
from jaxts.errors import InputError
from jaxts.models.base import Model, along_path
from jaxts.models.other_series import Surveys
from jaxts.results.fit import Fit
from jaxts.specifications.observed import survey_group

_DRAWS = 100


def has_surveys(fit: Fit) -> bool:
    """Whether the fit's dates have surveys that its model describes."""
    return bool(set(fit.panel.survey_rows.kinds) & set(fit.model.survey_kinds))


def _expected(model: Model, path: Any, _: Any, surveys: Surveys) -> dict[str, Any]:
    return {"expected": along_path(surveys.expectations(model), path)}


def survey_fit(fit: Fit) -> pd.DataFrame:
    """Each survey that the fit used, and the model's own forecast of the same thing on the same date.

    Args:
        fit: A fit to a panel with surveys.

    Returns:
        A row for each forecast, as `read_surveys` has it, with its `kind`. Beside its `value` are the `model`'s, and
        that one's 90% band from `q05` to `q95`. All are annual percent, continuously compounded.

    Example:
        >>> jaxts.survey_fit(jaxts.load("kim-wright"))  # doctest: +SKIP
    """
    require_fit(fit)
    if not has_surveys(fit):
        raise InputError("This fit has no surveys. Give them with --surveys, or in Python as read_yields(surveys=...).")
    group, kept = survey_group(fit.panel, fit.model.survey_kinds)
    table = fit.panel.survey_rows.table
    table = table[table["column"].isin(kept)].reset_index(drop=True)
    cells = (..., table["row"].to_numpy(), np.searchsorted(kept, table["column"]))
    found = over_draws(fit, _expected, _DRAWS, Surveys(None, group.targets, group.kinds), pad=True)
    point, drawn = (each["expected"][cells] + table["known"].to_numpy() for each in found)
    low, high = shown(fit, band(drawn, LEVELS))
    return table.drop(columns=["row", "column", "known"]).assign(model=point, q05=low, q95=high)
