"""What each column of a table of yields is: its maturity, its curve, its quote convention and its units."""

import re
from typing import NamedTuple

import numpy as np

from jaxts.data import labels
from jaxts.data.choices import Choices
from jaxts.data.columns import Column, Series, Table
from jaxts.data.labels import Convention
from jaxts.data.maturities import LONGEST, bare_number_in, is_range, length_in, stated_unit
from jaxts.data.publishers import OTHER, codes_in
from jaxts.data.remarks import Remarks
from jaxts.data.tables import Window
from jaxts.errors import InputError, listed
from jaxts.units import maturity_label, parse_maturity, to_years

SCALES = {"percent": 1.0, "decimal": 100.0, "bp": 0.01}
MATURITY_UNITS = {"years": "y", "months": "m", "weeks": "w", "days": "d"}
_RANGE = "a range of maturities"
_NO_YIELD = "a forward rate, a spread or another series that is no yield"
_UNKNOWN = "its heading names no maturity"


class Key(NamedTuple):
    """A maturity in years, or the name of a Svensson parameter. A `guessed` one must be checked against the data."""

    value: float | str
    guessed: bool = False


class Quoted(NamedTuple):
    """A column in percent. `key` is its maturity in years, or the name of a Svensson parameter.

    `real` and `currency` are None where nothing says what they are.
    """

    key: float | str
    quote: str | None
    series: Series
    guessed: bool
    real: bool | None
    currency: str | None
    file: tuple[int, str]


class Stated(NamedTuple):
    """What the user said of the numbers, which outranks the file."""

    units: str | None
    quote: str | None
    maturity_unit: str | None


def _key(column: Column) -> Key | None:
    if parameter := labels.svensson_parameter_in(" ".join(column.texts)):
        return Key(parameter)
    lengths = [length for text in column.texts if (length := length_in(text))]
    lengths = [length for length in lengths if not length.guessed] or lengths
    if len(found := {length.years for length in lengths}) > 1 and not _is_other(column):
        names = " and ".join(map(maturity_label, sorted(found)))
        raise InputError(
            f"In {column.source}, the headings over {column.label!r} name both {names}. Say which it is, as with "
            f"--heading '{column.label}={maturity_label(min(found))}'."
        )
    return Key(*lengths[0]) if lengths else None


def _given_key(meaning: str) -> Key:
    return Key(meaning.lower() if meaning.lower() in labels.SVENSSON else parse_maturity(meaning))


def _is_other(column: Column) -> bool:
    coded = any(found.code.quote == OTHER for found in codes_in(column.text))
    derived = any(labels.is_derived(text) for text in column.texts if length_in(text) and len(text) < 80)
    return coded or derived or labels.is_other_quantity(column.text)


def _whole_months(years: float) -> float:
    """A bill of 91 days is one of three months."""
    months = round(12 * years)
    return months / 12 if months and abs(years - months / 12) < max(2.5 / 365, 0.003 * years) else years


def _bare_maturities(table: Table, columns: list[Column], unit: str | None, remarks: Remarks) -> dict[Column, Key]:
    """Maturities from a row of bare numbers: the lowest that states its unit, or else the lowest."""
    source, rows = columns[0].source, []
    for depth in range(1, min(len(column.headings) for column in columns) + 1):
        numbers = {column: found for column in columns if (found := bare_number_in(column.headings[-depth][1]))}
        if 2 * len(numbers) >= len(columns):
            rows.append((stated_unit(columns[0].headings[-depth][0], own_cell=True), numbers))
    if not rows:
        return {}
    stated, numbers = next((row for row in rows if row[0]), rows[0])
    letters = {letters for letters, _ in numbers.values()}
    # In y3 and y10 the letter may stand for a yield. Beside an m3 it stands for the unit.
    stems, units = {each[:-1] for each in letters}, {each[-1:] for each in letters}
    if len(stems) == 1 and len(units) > 1 and units <= set(MATURITY_UNITS.values()):
        return {column: Key(to_years(number, each[-1]), guessed=True) for column, (each, number) in numbers.items()}
    chosen = MATURITY_UNITS.get(unit or "") or stated or stated_unit(table.title, own_cell=False)
    shown = listed([f"{number:g}" for _, number in numbers.values()])
    if chosen is None:
        raise InputError(
            f"In {source}, are the maturities {shown} days, months or years? Say which, as with --maturity-unit "
            "months or --maturity-unit years, or write them as 3m and 10y."
        )
    name = next(name for name, letter in MATURITY_UNITS.items() if letter == chosen)
    years = {column: to_years(number, chosen) for column, (_, number) in numbers.items()}
    if max(years.values()) > LONGEST:
        raise InputError(f"In {source}, the maturities {shown} are too long to be {name}. Give --maturity-unit.")
    rounded = ", and are rounded to whole months where they are within days of them" if chosen == "d" else ""
    remarks.notes.append(f"Maturities in {source} are in {name}{rounded}.")
    return {column: Key(_whole_months(x) if chosen == "d" else x, len(letters) > 1) for column, x in years.items()}


def _units(table: Table, parts: list[Series], recognised: bool) -> list[str]:
    """Each column's units, from its headings or its publisher; failing that percent, if they can be nothing else."""

    def of(column: Column) -> str | None:
        signed = any(cell.endswith("%") for cell in column.cells[:2000])
        coded = next((found.publisher.units for found in codes_in(column.text) if found.publisher.units), None)
        return "percent" if signed else labels.units_in(column.text) or labels.units_in(table.title) or coded

    stated = [of(part.column) for part in parts]
    # A copy of a file in decimals may have been turned into percent under the same headings.
    for index, (column, values) in enumerate(parts):
        if stated[index] == "decimal" and not labels.units_in(f"{column.text} {table.title}") and (values > 0.5).any():
            stated[index] = "percent" if np.nanmedian(values) > 0.25 else "decimal"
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


def _convention(table: Table, column: Column) -> Convention:
    """By the heading's words, then its code, then the title's words, and last by the publisher's layout."""
    found = labels.convention_in(column.text)
    coded = [each.code.quote for each in codes_in(column.text) if each.code.quote not in (None, OTHER)]
    usual = table.publisher.quote if table.publisher else None
    titled = labels.convention_in(table.title, title=True)
    for other in (*map(Convention.of, coded[:1]), titled):
        found = found.filled(other)
    return found if found.compounding == "continuous" else found.filled(Convention.of(usual))


def _curves(table: Table, columns: list[Column]) -> dict[Column, tuple[bool | None, str | None]]:
    """Whether each column is real, and its currency. Beside a real yield, one that does not say is nominal."""
    real: dict[Column, bool | None] = {}
    for column in columns:
        codes = [found.code for found in codes_in(column.text) if found.match.lastindex or found.code.real]
        real[column] = labels.is_real(column.text) or (codes[0].real if codes else labels.is_real(column.text))
    publisher, usual = table.publisher, labels.is_real(table.title)
    if any(real.values()):
        usual = False
    elif usual is None and publisher and publisher.quote:
        usual = publisher.real

    def currency(column: Column) -> str | None:
        coded = [found.publisher.currency for found in codes_in(column.text) if found.publisher.currency]
        named = coded[0] if coded else labels.currency_in(column.text) or labels.currency_in(table.title)
        return named or (publisher.currency if publisher else None)

    return {column: (usual if real[column] is None else real[column], currency(column)) for column in columns}


def _keys(table: Table, stated: Stated, choices: Choices, remarks: Remarks) -> dict[Column, Key]:
    """The columns that hold yields or a curve's parameters. The others are recorded, with the reason."""
    given = {column: _given_key(meaning) for column in table.columns if (meaning := choices.meaning(column))}
    rest = [column for column in table.columns if column not in given]
    ranges = [column for column in rest if any(map(is_range, column.texts))]
    if any(re.search(r"\d_\d", column.label) for column in ranges):  # then 2_5y is a range too
        ranges = [column for column in rest if column in ranges or re.search(r"\d_\d", column.label)]
    keys = {column: key for column in rest if (key := _key(column)) and not (key.guessed and column in ranges)}
    numeric = [column for column in rest if column.has_numbers or bare_number_in(column.label)]
    if numeric and not keys and (stated.maturity_unit or not given):
        keys = _bare_maturities(table, numeric, stated.maturity_unit, remarks)
    all_other = labels.is_other_quantity(table.title) and not labels.convention_in(table.title).quote

    def is_yield(column: Column) -> bool:
        named = labels.convention_in(column.text).quote or codes_in(column.text)
        return not (_is_other(column) or (all_other and not named))

    wanted = {column: key for column, key in keys.items() if is_yield(column)} | given
    wanted = wanted or (keys if stated.quote else {})
    spare = [column for column in table.columns if column not in wanted and column.has_numbers]
    reasons = {c: _RANGE if c in ranges else _NO_YIELD if c in keys or _is_other(c) else _UNKNOWN for c in spare}
    for reason in dict.fromkeys(reasons.values()):
        columns = [column for column in spare if reasons[column] == reason]
        remarks.leave_out(columns, reason)
        said = f"Left out of {columns[0].source}, where {reason.replace('its heading', 'the heading')}"
        said = said if reason == _UNKNOWN else f"Left out of {columns[0].source}, each as {reason}"
        line = f"{said}: {listed([column.label for column in columns])}."
        if reason == _UNKNOWN and any(each.label[:1].isdigit() and not each.label.isascii() for each in columns):
            remarks.warnings.append(f"{line} If that is garbled, give --encoding. --heading says what a column is.")
        elif reason == _UNKNOWN and 0 < len(wanted) < len(columns):
            remarks.warnings.append(f"{line} That is most of its series. --heading says what a column is.")
        else:
            remarks.notes.append(line)
    return {column: wanted[column] for column in table.columns if column in wanted}


def _doubt_convention(table: Table, rates: list[Quoted], remarks: Remarks) -> None:
    columns = [each.series.column for each in rates if each.quote in (None, "zero")]
    if not columns:
        return
    words = labels.doubtful_convention_in(" ".join([table.title, *(column.text for column in columns)]))
    like_treasury = sum(re.fullmatch(r"[\d.]+ (Mo|Yr|YR)", column.label) is not None for column in columns) >= 3
    if words or (like_treasury and not any(each.quote for each in rates)):
        sign = f"speaks of {words!r}" if words else "has headings like the US Treasury's, whose yields are par yields"
        remarks.warnings.append(
            f"{columns[0].source} {sign}, and its numbers were taken as continuously compounded zero yields. Say what "
            "they are with --quote."
        )


def interpret(table: Table, stated: Stated, choices: Choices, window: Window, remarks: Remarks) -> list[Quoted]:
    """The table's yields, in percent, and its curve parameters."""
    remarks.taken_for |= dict.fromkeys(table.columns, "left out: no numbers")
    keys = _keys(table, stated, choices, remarks)
    curves, found = _curves(table, list(keys)), []
    for column, (key, guessed) in keys.items():
        series = Series(column, column.values(window.holds(column.dates, key)))
        found.append(Quoted(key, _convention(table, column).quote, series, guessed, *curves[column], table.file))
    rates = [each for each in found if not isinstance(each.key, str)]
    parts = [each.series for each in rates]
    recognised = table.publisher is not None or labels.convention_in(table.title, title=True).bond == "par"
    for each, name in zip(
        rates, [stated.units] * len(parts) if stated.units else _units(table, parts, recognised), strict=True
    ):
        column, values = each.series
        values[:] = values if name == "percent" else np.round(values * SCALES[name], 12)
        if name != "percent":
            remarks.notes.append(f"Yields in {column.source} are converted from {name} to percent.")
        kind = f"{'real ' if each.real else ''}yield, {stated.quote or each.quote or 'zero'}, in {name}"
        remarks.taken_for[column] = f"{maturity_label(float(each.key))} {kind}{', a guess' if each.guessed else ''}"
    for each in found:
        if isinstance(each.key, str):
            remarks.taken_for[each.series.column] = f"the Svensson curve's {each.key}"
            each.series.values[:] *= SCALES[stated.units or "percent"] if each.key.startswith("beta") else 1
    if not stated.quote:
        _doubt_convention(table, rates, remarks)
    return found
