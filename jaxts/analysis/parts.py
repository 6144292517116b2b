"""The rates that a committee follows, each split into expectations, premium and convexity, with bands."""

import weakref
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxts.analysis.bands import over_draws, require_fit, shown
from jaxts.analysis.inflation import inflation_part_names, split_inflation
from jaxts.analysis.premia import split_rates
from jaxts.numerics.programs import Fixed
from jaxts.results.fit import Fit
from jaxts.units import maturity_label

PARTS = ("fitted", "expectations", "premium", "convexity")
HEADLINE = ("2y", "5y", "10y", "5y5y")
_HEADLINE_YEARS = (2.0, 5.0, 10.0)
_MOST_MATURITIES = 12  # of the data's own. A panel with more has only its whole years, 3m and 6m split.
LEVELS = (0.05, 0.95)


class Split(NamedTuple):
    """The parts in percent, at the estimate and at the band's ends. `draws` are of the `headline` rates alone."""

    labels: list[str]
    estimate: Float[np.ndarray, "dates rates parts"]
    band: Float[np.ndarray, "2 dates rates parts"]
    headline: list[str]
    draws: Float[np.ndarray, "draws dates headline parts"]
    parts: tuple[str, ...]

    def of(self, label: str, part: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """One part of one rate by date: the estimate, and the band's two ends."""
        place = (..., self.labels.index(label), self.parts.index(part))
        low, high = self.band[place]
        return self.estimate[place], low, high


# The run's table, its report and a briefing all show the same numbers, which are found once for each fit.
_FOUND: weakref.WeakKeyDictionary[Fit, Split] = weakref.WeakKeyDictionary()


def longest_bond(fit: Fit) -> float:
    """The longest maturity that the model prices, in years."""
    return float(getattr(fit.model, "max_maturity", np.inf))


def _years(fit: Fit) -> tuple[float, ...]:
    own = fit.panel.maturities
    if len(own) > _MOST_MATURITIES:
        own = (*(years for years in own if years.is_integer() or years in (0.25, 0.5)), own[-1])
    return tuple(sorted({*own, *(years for years in _HEADLINE_YEARS if years <= longest_bond(fit))}))


def split(fit: Fit) -> Split:
    """The data's yields and the headline rates, on every date."""
    require_fit(fit)
    if fit in _FOUND:
        return _FOUND[fit]
    years, dates = _years(fit), len(fit.panel.dates)
    labels = list(map(maturity_label, years))
    found = over_draws(fit, Fixed(split_rates, (years, None, "risk-neutral")), pad=True)
    if (parts := PARTS + inflation_part_names(fit)) != PARTS:
        more = over_draws(fit, Fixed(split_inflation, (years, None)), pad=True)
        found = (found[0] | more[0], found[1] | more[1])
    if forward := {"5y", "10y"} <= set(labels):
        labels.append("5y5y")

    def rates(values: np.ndarray) -> np.ndarray:
        values = values[..., :dates, :]
        if not forward:
            return values
        # Ten years' interest is that of the first five and of the second five.
        five, ten = [labels.index("5y")], [labels.index("10y")]
        return np.concatenate([values, 2 * values[..., ten] - values[..., five]], axis=-1)

    whole = np.all([np.isfinite(found[1][part][:, :dates]).all(axis=(1, 2)) for part in parts], axis=0)
    rows = whole if whole.any() and not whole.all() else slice(None)
    headline = [label for label in HEADLINE if label in labels]

    @np.errstate(invalid="ignore", over="ignore")
    def summary(part: str) -> tuple[np.ndarray, ...]:
        drawn = rates(found[1][part][rows])
        kept = drawn[..., [labels.index(label) for label in headline]].astype(np.float32)
        return rates(found[0][part]), np.quantile(drawn, LEVELS, axis=0), kept

    point, band, kept = (np.stack(each, axis=-1) for each in zip(*map(summary, parts), strict=True))
    _FOUND[fit] = Split(labels, point, shown(fit, band), headline, shown(fit, kept), parts)
    return _FOUND[fit]


def decomposition(fit: Fit) -> pd.DataFrame:
    """The table that a run saves as `decomposition.csv`.

    Args:
        fit: Any fit.

    Returns:
        A row for each `date`, `maturity` and `part`, with the `estimate` and its 90% band, `q05` to `q95`, in annual
        percent. The parts are `fitted = expectations + premium + convexity`. The maturities are the data's, with 2y,
        5y, 10y and `5y5y`, the five-year rate in five years. Of more than twelve, only 3m, 6m and whole years are kept.
        A fit with inflation also has the parts of `inflation_parts`.

    Example:
        >>> jaxts.decomposition(fit).tail()
    """
    found = split(fit)
    index = pd.MultiIndex.from_product([fit.panel.dates, found.labels, found.parts], names=["date", "maturity", "part"])
    columns = {"estimate": found.estimate, "q05": found.band[0], "q95": found.band[1]}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
