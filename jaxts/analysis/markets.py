"""Which runs are of the same market, and what to call each."""

import collections
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from jaxts.data.calendar import periods
from jaxts.data.panel import Panel
from jaxts.results.fit import Fit
from jaxts.units import periods_per_year

# Percentage points. Two publishers' curves of one market, or its month-ends and its monthly means, usually lie closer.
_SAME_MARKET = 0.15


def _same_market(one: Panel, other: Panel) -> bool:
    """Whether the curves are usually close, over the periods and the range of maturities that they share."""
    frequency = min(one.frequency, other.frequency, key=periods_per_year)
    low, high = max(one.maturities[0], other.maturities[0]), min(one.maturities[-1], other.maturities[-1])
    years = [each for each in sorted({*one.maturities, *other.maturities}) if low <= each <= high]

    def curves(panel: Panel) -> pd.DataFrame:
        rows = pd.DataFrame([np.interp(years, panel.maturities, row) for row in panel.filled()])
        return rows.groupby(periods(panel.dates, frequency)).last()

    gaps = (curves(one) - curves(other)).dropna().to_numpy()
    return bool(gaps.size and np.median(np.abs(gaps)) < _SAME_MARKET)


def by_market(fits: Mapping[str, Fit]) -> list[list[str]]:
    """The runs' names, in a list for each market, in the order in which they were given."""
    markets: list[list[str]] = []
    for name, fit in fits.items():
        if own := next((names for names in markets if _same_market(fits[names[0]].panel, fit.panel)), None):
            own.append(name)
        else:
            markets.append([name])
    return markets


def named(fits: Iterable[Fit]) -> dict[str, Fit]:
    """Each fit under its title, or else its model's name, with a number if several share that."""
    names = [(fit.recipe.title or f"{fit.model.name.capitalize()} model", fit) for fit in fits]
    counts, seen = collections.Counter(name for name, _ in names), collections.Counter[str]()
    found = {}
    for name, fit in names:
        seen[name] += 1
        found[f"{name} ({seen[name]})" if counts[name] > 1 else name] = fit
    return found
