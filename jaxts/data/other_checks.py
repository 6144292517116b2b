"""Whether the data beside a panel's yields can be used with them."""

import numpy as np

from jaxts.data.others import LIQUIDITY, REAL
from jaxts.data.panel import Panel
from jaxts.data.surveys import INFLATION
from jaxts.errors import InputError

_FEWEST = 12  # dates of a series, from which its own parameters can be estimated
_OTHER_UNITS = 20  # times too large or too small. Decimals and basis points are a hundred times.


def require_survey_units(panel: Panel) -> None:
    """Refuse forecasts that are a hundred times off the yields of their dates."""
    table = panel.survey_rows.table
    for variable, own in table.groupby("variable"):
        yields = np.abs(panel.filled()[own["row"].to_numpy()]).mean()
        size = np.abs(own["value"]).max()
        if size < (yields - 1) / _OTHER_UNITS or np.abs(own["value"]).median() > _OTHER_UNITS * max(yields, 0.5):
            raise InputError(
                f"The surveys of {variable} seem to be in other units: their median is {own['value'].median():.4g}, "
                f"and yields on their dates average {yields:.2f}%. Give them in annual percent."
            )


def require_usable(panel: Panel) -> None:
    """Refuse other data that cannot be fitted with these yields."""
    others, sample = panel.others, f"the yields run from {panel.iso_dates[0]} to {panel.iso_dates[-1]}"
    for option, needed in (("real", "prices"), ("liquidity", "real")):
        if option in others.options and needed not in others.options:
            raise InputError(f"--{option} needs --{needed} too.")
    for name, series in panel.other_series.items():
        option = "--real" if str(name).startswith(REAL) else "--prices" if name == INFLATION else "--liquidity"
        if series.count() < _FEWEST:
            raise InputError(
                f"{option} has {series.count() or 'no'} values of {name} inside the sample, and needs {_FEWEST}: "
                f"{sample}."
            )
        if name == LIQUIDITY and series.nunique() < 2:
            raise InputError("The index in --liquidity never changes. Leave the option out.")
    if others.surveys is None:
        return
    if panel.survey_rows.table.empty:
        days = others.surveys["date"]
        apart = f"they do not overlap the sample. They run from {days.min():%Y-%m-%d} to {days.max():%Y-%m-%d}, and "
        raise InputError(f"No survey can be used: {' '.join(panel.survey_rows.notes) or f'{apart}{sample}.'}")
    require_survey_units(panel)
