"""Merging quoted columns into one table of zero yields."""

import numpy as np
import pandas as pd

from jaxts.data import quotes
from jaxts.data.labels import SVENSSON
from jaxts.data.meaning import Quoted, Remarks
from jaxts.data.tables import merge
from jaxts.errors import InputError, listed
from jaxts.units import maturity_label, parse_maturities

SVENSSON_MATURITIES = parse_maturities("3m,6m,1y,2y,3y,5y,7y,10y")


def _frame(columns: list[Quoted]) -> pd.DataFrame:
    groups: dict[float | str, list] = {}
    for each in columns:
        groups.setdefault(each.key, []).append(each.series)
    merged = {key: merge(groups[key], key if isinstance(key, str) else maturity_label(key)) for key in sorted(groups)}
    return pd.concat(merged, axis=1, sort=True)


def _converted(frame: pd.DataFrame, quote: str, remarks: Remarks) -> pd.DataFrame:
    if quote == "zero":
        return frame
    rates, years = frame.to_numpy(), frame.columns.to_numpy(float)
    with np.errstate(invalid="ignore", divide="ignore"):
        if quote == "par":
            zeros, too_few = quotes.from_par(rates, years)
            remarks.flat_dates.extend(frame.index[too_few])
        else:
            zeros = quotes.from_annual(rates) if quote == "annual" else quotes.from_discount(rates, years)
    if len(broken := np.argwhere(np.isfinite(rates) & ~np.isfinite(zeros))):
        row, column = broken[0]
        raise InputError(
            f"As a {quote} quote, {rates[row, column]:g}% at {maturity_label(years[column])} on "
            f"{frame.index[row]:%Y-%m-%d} gives no positive price. Check --quote and --units."
        )
    remarks.notes.append(
        f"{quotes.DESCRIPTIONS[quote]} at {listed(list(map(maturity_label, years)))} are converted to continuous zero "
        "yields. --quote zero takes them as they stand."
    )
    return pd.DataFrame(zeros, frame.index, frame.columns)


def _from_parameters(
    columns: list[Quoted], years: tuple[float, ...], quote: str | None, remarks: Remarks
) -> pd.DataFrame:
    parameters = _frame(columns)
    needed = SVENSSON if {"beta3", "tau2"} & set(parameters) else (*SVENSSON[:3], "tau1")
    if absent := [name for name in needed if name not in parameters]:
        raise InputError(f"The Svensson curve's parameters lack {', '.join(absent)}. Give their files too.")
    remarks.notes.append("Yields come from the parameters of a Svensson curve. --maturities chooses any others.")
    frame = pd.DataFrame(quotes.svensson(parameters, np.array(years)), parameters.index, list(years))
    return _converted(frame, quote or ("annual" if columns[0].quote == "annual" else "zero"), remarks)


def zero_curve(
    columns: list[Quoted], wanted: tuple[float, ...] | None, quote: str | None, remarks: Remarks
) -> pd.DataFrame:
    """Zero yields by date and maturity. All par yields go into a bootstrap before the `wanted` are chosen."""
    parameters, rates = ([each for each in columns if isinstance(each.key, str) == flag] for flag in (True, False))
    if parameters and (not rates or not set(wanted or ()) <= {each.key for each in rates}):
        return _from_parameters(parameters, wanted or SVENSSON_MATURITIES, quote, remarks)
    zeros = {(each.series.column.source, each.key) for each in rates if each.quote == "zero"}
    if twins := [each for each in rates if each.quote == "par" and (each.series.column.source, each.key) in zeros]:
        remarks.notes.append("The zero yields are used, and not the par yields beside them.")
        rates = [each for each in rates if not any(each is twin for twin in twins)]
    if not (quote or any(each.quote for each in rates)):
        remarks.notes.append("Taken as continuously compounded zero yields in percent. If they are not, use --quote.")
    parts = []
    for kind in quotes.QUOTES:
        if chosen := [each for each in rates if (quote or each.quote or "zero") == kind]:
            parts.append(_converted(_frame(chosen), kind, remarks))
    frame = pd.concat(parts, axis=1, sort=True).sort_index(axis=1)
    for years in frame.columns[frame.columns.duplicated()]:
        names = " and ".join(
            f"{each.series.column.label!r} in {each.series.column.source}" for each in rates if each.key == years
        )
        raise InputError(f"{maturity_label(years)} is quoted in two ways: {names}. Keep one of them.")
    if absent := [maturity_label(years) for years in wanted or () if years not in frame]:
        present = ", ".join(map(maturity_label, frame.columns))
        raise InputError(f"The data has no {', '.join(absent)} yield. Its maturities are {present}.")
    return frame[list(wanted)] if wanted else frame
