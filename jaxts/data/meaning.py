"""What each column of a table of yields is: its maturity, its quote convention and its units."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxts.data import labels
from jaxts.data.layout import Column, Table
from jaxts.data.numbers import is_number
from jaxts.data.tables import Series
from jaxts.errors import InputError, listed
from jaxts.units import maturity_label, to_years

SCALES = {"percent": 1.0, "decimal": 100.0, "bp": 0.01}
MATURITY_UNITS = {"years": "y", "months": "m"}


class Quoted(NamedTuple):
    """A column in percent. `key` is its maturity in years, or the name of a Svensson parameter."""

    key: float | str
    quote: str | None
    series: Series


@dataclasses.dataclass
class Remarks:
    """What the reader has to say. `flat_dates` and `leaps` become warnings if they lie inside the sample."""

    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)
    flat_dates: list[object] = dataclasses.field(default_factory=list)  # whose par yields could not be bootstrapped
    leaps: list[tuple[object, str]] = dataclasses.field(default_factory=list)  # a date, and its place in the file


def _key(column: Column) -> float | str | None:
    if parameter := labels.svensson_parameter_in(column.text):
        return parameter
    found = {years for _, text in column.headings if (years := labels.maturity_in(text))}
    if len(found) > 1:
        names = " and ".join(map(maturity_label, sorted(found)))
        raise InputError(f"In {column.source}, the headings over {column.label!r} name both {names}. Keep one.")
    return found.pop() if found else None


def _bare_maturities(table: Table, unit: str | None, remarks: Remarks) -> dict[Column, float | str]:
    """Maturities from a row of bare numbers: the lowest that states its unit, or else the lowest."""
    source, rows = table.columns[0].source, []
    for depth in range(1, len(table.columns[0].headings) + 1):
        numbers = {c: number for c in table.columns if (number := labels.bare_number_in(c.headings[-depth][1]))}
        if 2 * len(numbers) >= len(table.columns):
            rows.append((labels.stated_unit(table.columns[0].headings[-depth][0], own_cell=True), numbers))
    if not rows:
        return {}
    stated, numbers = next((row for row in rows if row[0]), rows[0])
    chosen = MATURITY_UNITS.get(unit or "") or stated or labels.stated_unit(table.title, own_cell=False)
    if chosen is None:
        raise InputError(
            f"In {source}, are the maturities {listed([f'{n:g}' for n in numbers.values()])} months or years? Say "
            "which with --maturity-unit months or --maturity-unit years, or write them as 3m and 10y."
        )
    remarks.notes.append(f"Maturities in {source} are in {'years' if chosen == 'y' else 'months'}.")
    return {column: to_years(number, chosen) for column, number in numbers.items()}


def _units(table: Table, parts: list[Series], recognised: bool) -> list[str]:
    """Each column's units, from its headings; failing that percent, if the numbers can be nothing else."""
    stated = [
        "percent" if any(cell.endswith("%") for cell in part.column.cells[:2000]) else labels.units_in(part.column.text)
        for part in parts
    ]
    stated = [units or labels.units_in(table.title) for units in stated]
    values = np.concatenate([[], *(part.values for part, units in zip(parts, stated, strict=True) if not units)])
    values = values[~np.isnan(values)]
    if len(values) and not recognised:
        small = values.min() > -0.03 and np.quantile(values, 0.9) < 0.25
        large = np.median(np.abs(values)) > 40
        if small or large:
            other = "decimal" if small else "bp"
            raise InputError(
                f"The yields in {parts[0].column.source} run from {values.min():g} to {values.max():g}. Are they "
                f"percent or {'decimals' if small else 'basis points'}? "
                f"Say which with --units percent or --units {other}."
            )
    return [units or "percent" for units in stated]


def _check_plausible(parts: list[Series], remarks: Remarks) -> None:
    """Refuse a yield that dwarfs its neighbours, and doubt one that leaps alone and comes straight back."""
    overall = np.nanmedian(np.concatenate([[0.0], *(part.values for part in parts)]))
    for column, values in parts:
        order = np.array([i for i in np.argsort(column.dates, kind="stable") if not np.isnan(values[i])], int)
        series = pd.Series(values[order])
        usual = series.rolling(5, center=True, min_periods=3).median().fillna(overall).to_numpy()
        gaps = values[order] - usual
        wild = ((np.abs(gaps) > 20) & (np.abs(values[order]) > 5 * np.abs(usual))) | (values[order] < -20)
        if wild.any():
            index = order[wild.argmax()]
            near = usual[wild.argmax()] if usual[wild.argmax()] > -20 else overall
            raise InputError(
                f"In {column.place(index)}: {column.cells[index]} is no plausible yield beside the others, which "
                f"are near {near:.3g}%. Correct or empty the cell."
            )
        calm = np.median(np.abs(np.diff(values[order]))) if len(order) > 4 else np.inf
        remarks.leaps += [(column.dates[i], column.place(i)) for i in order[np.abs(gaps) > max(3.0, 25 * calm)]]


def interpret(
    table: Table, units: str | None, quote: str | None, maturity_unit: str | None, remarks: Remarks
) -> list[Quoted]:
    """The table's yields and curve parameters. Other columns are named in a note, and left out."""
    keys = {column: key for column in table.columns if (key := _key(column))}
    keys = keys or _bare_maturities(table, maturity_unit, remarks)
    table_quote = labels.quote_of_table(table.title, [column.label for column in keys])
    all_other = labels.is_other_quantity(table.title) and not labels.quote_in(table.title)

    def is_yield(column: Column) -> bool:
        return not (labels.is_other_quantity(column.text) or (all_other and not labels.quote_in(column.text)))

    wanted = [column for column in keys if is_yield(column)] or (list(keys) if quote else [])
    if spare := [c.label for c in table.columns if c not in wanted and any(map(is_number, c.cells))]:
        remarks.notes.append(f"Left out of {table.columns[0].source}, as no yields at a maturity: {listed(spare)}.")
    quotes = {column: labels.quote_in(column.text) or table_quote for column in wanted}
    found = [Quoted(keys[column], quotes[column], Series(column, column.values())) for column in wanted]
    rates = [each for each in found if not isinstance(each.key, str)]
    parts = [each.series for each in rates]
    recognised = table_quote == "par" or all(labels.is_series_code(each.series.column.text) for each in rates)
    for part, name in zip(parts, [units] * len(parts) if units else _units(table, parts, recognised), strict=True):
        part.values[:] = part.values if name == "percent" else np.round(part.values * SCALES[name], 12)
        if name != "percent":
            remarks.notes.append(f"Yields in {part.column.source} are converted from {name} to percent.")
    for each in found:
        if str(each.key).startswith("beta"):
            each.series.values[:] *= SCALES[units or "percent"]
    _check_plausible(parts, remarks)
    return found
