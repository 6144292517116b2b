"""Frequencies and maturities. Inside the package a maturity is a number of years."""

import math
import re
from collections.abc import Iterable
from numbers import Real

from jaxts.errors import InputError, require_choice, require_count

PERIODS_PER_YEAR = {"daily": 252, "weekly": 52, "monthly": 12, "quarterly": 4}
LONGEST_MATURITY = 1000
_PER_YEAR = {"y": 1, "q": 4, "m": 12, "w": 52, "d": 365}

Maturities = str | Iterable[str | float]


def periods_per_year(frequency: str) -> int:
    """How many rows a year of data has."""
    require_choice("frequency", frequency, PERIODS_PER_YEAR)
    return PERIODS_PER_YEAR[frequency]


def pricing_steps_per_year(frequency: str) -> int:
    """A discrete-time model's period is the data's, but never shorter than a month."""
    return min(periods_per_year(frequency), 12)


def to_years(number: float, unit: str) -> float:
    """A length of time in years. One maturity gives one float, however it is spelled."""
    years = number / _PER_YEAR[unit]
    months = round(years * 12)
    # Spreadsheets hold a month as 0.0833 years.
    return months / 12 if months and abs(years * 12 - months) < 0.005 else years


def parse_maturity(maturity: str | float) -> float:
    """The years in a label such as `3m` or `10y`. A number stands for years."""
    if isinstance(maturity, Real):
        number, unit = float(maturity), "y"
    elif match := re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*([yqmwd])", str(maturity).strip().lower()):
        number, unit = float(match[1]), match[2]
    else:
        raise InputError(f"Cannot read {maturity!r} as a length of time. Give it with its unit, as in 3m or 10y.")
    if not (math.isfinite(number) and 0 < number / _PER_YEAR[unit] <= LONGEST_MATURITY):
        raise InputError(f"{maturity!r} must be longer than zero and at most {LONGEST_MATURITY} years.")
    return to_years(number, unit)


def parse_maturities(maturities: Maturities) -> tuple[float, ...]:
    """Years, from a list or from text such as `3m,1y,10y`."""
    if not isinstance(maturities, Iterable) or getattr(maturities, "ndim", 1) == 0:
        raise InputError(f'Give maturities as a list or as text, as in ["10y"] or "3m,10y", and not {maturities!r}.')
    items = maturities.split(",") if isinstance(maturities, str) else list(maturities)
    if not items:
        raise InputError("No maturity was given. Name at least one, as in 3m,10y.")
    return tuple(parse_maturity(item) for item in items)


def maturity_label(years: float) -> str:
    """The label that `parse_maturity` reads back: in the longest unit that gives a whole number."""
    for unit in "ymwd":
        count = years * _PER_YEAR[unit]
        if abs(count - round(count)) < 1e-9:
            return f"{round(count)}{unit}"
    return f"{years:.12g}y"


def horizon_periods(horizon: str | int, frequency: str) -> int:
    """A horizon such as `2y`, or a count, in rows of data. For days and weeks it is rounded."""
    if not isinstance(horizon, str) or horizon.strip().isdigit():
        count = int(horizon) if isinstance(horizon, str) else horizon
        require_count("A horizon with no unit", count, most=LONGEST_MATURITY * periods_per_year(frequency))
        return count
    rows = parse_maturity(horizon) * periods_per_year(frequency)
    if frequency == "daily" and horizon.strip().lower().endswith("d"):
        rows = float(horizon.strip()[:-1])
    if round(rows) < 1 or (abs(rows - round(rows)) > 1e-6 and frequency in ("monthly", "quarterly")):
        raise InputError(f"A horizon of {horizon} is no whole number of {frequency} periods. Choose one that is.")
    return round(rows)


def several_horizons(horizons: str | int | Iterable[str | int], frequency: str) -> tuple[int, ...]:
    """The same for a list, or for text such as `1m,3m,1y`, in ascending order."""
    items = (
        horizons.split(",") if isinstance(horizons, str) else horizons if isinstance(horizons, Iterable) else [horizons]
    )
    if not (counts := {horizon_periods(item, frequency) for item in items}):
        raise InputError("No horizon was given. Name at least one, as in 3m,1y.")
    return tuple(sorted(counts))


def whole_periods(maturities: Iterable[float], frequency: str) -> tuple[int, ...]:
    """Each maturity in a discrete-time model's periods."""
    steps, maturities = pricing_steps_per_year(frequency), tuple(maturities)
    odd = [maturity_label(years) for years in maturities if abs(years * steps - round(years * steps)) > 1e-6]
    if odd:
        period = "quarters" if steps == 4 else "months"
        remedy = ", or use monthly data" if steps == 4 else ""
        raise InputError(
            f"A discrete-time model of {frequency} data prices whole {period} only, and so not "
            f"{', '.join(odd)}. Choose other maturities with --maturities{remedy}."
        )
    return tuple(round(years * steps) for years in maturities)
