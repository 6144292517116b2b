"""`read_yields` and `read_series`."""

import warnings

import pandas as pd

from jaxts.data.calendar import date_range, infer_frequency, periods, to_calendar, unfinished
from jaxts.data.layout import Table
from jaxts.data.meaning import MATURITY_UNITS, SCALES, Remarks, interpret
from jaxts.data.numbers import is_number, may_group_thousands
from jaxts.data.panel import Panel
from jaxts.data.quotes import QUOTES
from jaxts.data.tables import Series, Sources, merge, read_tables
from jaxts.data.zero_curve import zero_curve
from jaxts.errors import InputError, listed, require_choice
from jaxts.units import PERIODS_PER_YEAR, Maturities, maturity_label, parse_maturities


def _frequency(dates: pd.DatetimeIndex, asked: str | None, remarks: Remarks) -> str:
    found = infer_frequency(dates)
    if found is None and len(dates) > 2 and (asked is None or dates.diff().min().days > 100):
        raise InputError(
            f"The dates are about {dates.diff().median().days} days apart, which is not daily, weekly, monthly or "
            "quarterly. If they fit one of these with gaps, name it with --frequency."
        )
    if asked and found and PERIODS_PER_YEAR[asked] > PERIODS_PER_YEAR[found]:
        raise InputError(f"The data is {found}, and cannot be made {asked}. Use --frequency {found}, or {asked} data.")
    if asked is None and found in (None, "daily"):
        remarks.notes.append(
            f"No frequency was given for {found or 'so little'} data, so it is monthly. See --frequency."
        )
        return "monthly"
    return asked or str(found)


def _by_period(
    frame: pd.DataFrame, frequency: str, source: str | None, average: bool, remarks: Remarks
) -> pd.DataFrame:
    dates = pd.DatetimeIndex(frame.index)
    rows = to_calendar(frame, frequency, average)
    if source != frequency and (len(rows) < len(frame) or source):
        how = "the average of each period's quotes" if average else "the last quote of each period"
        remarks.notes.append(f"The {source or 'dated'} data is made {frequency} by {how}.")
        if source and unfinished(dates[-1], source, frequency):
            remarks.warnings.append(
                f"The last period is unfinished: its last quote is of {dates[-1]:%Y-%m-%d}. See --end."
            )
    elif frequency != "daily" and (shared := dates[periods(dates, frequency).duplicated()]).size:
        remarks.warnings.append(f"{shared[0]:%Y-%m-%d} is in the same period as the date before it, and replaces it.")
    if len(empty := rows.index[rows.isna().all(axis=1)]):
        remarks.notes.append(
            f"{len(empty)} periods have no quote and count as missing, the first on {empty[0]:%Y-%m-%d}."
        )
    return rows


def _warn_of_dates(dates: pd.DatetimeIndex, remarks: Remarks) -> None:
    if flat := dates.isin(remarks.flat_dates).sum():
        remarks.warnings.append(
            f"On {flat} dates there are too few maturities to bootstrap par yields, which takes three, one of them "
            "2y or less. Only their compounding is converted, as if the curve were flat. Add more maturities."
        )
    if leaps := [place for date, place in remarks.leaps if date in dates]:
        remarks.warnings.append(f"{len(leaps)} yields leap far from their neighbours in time. Check {leaps[0]}.")


def _remarks(tables: list[Table]) -> Remarks:
    return Remarks(
        [note for table in tables for note in table.notes], [line for table in tables for line in table.warnings]
    )


def read_yields(
    source: Sources,
    *,
    frequency: str | None = None,
    maturities: Maturities | None = None,
    start: object = None,
    end: object = None,
    units: str | None = None,
    quote: str | None = None,
    average: bool = False,
    date_order: str | None = None,
    maturity_unit: str | None = None,
) -> Panel:
    """Read a CSV or xlsx file, a pandas frame, or a list of them to merge by date.

    The panel's `notes` say what the input was taken to be. Where that is unclear, an `InputError`
    names the option that settles it. `docs/data.md` describes the layouts and the options.
    """
    for name, value, allowed in (
        ("frequency", frequency, tuple(PERIODS_PER_YEAR)),
        ("units", units, tuple(SCALES)),
        ("quote", quote, QUOTES),
        ("maturity unit", maturity_unit, tuple(MATURITY_UNITS)),
    ):
        if value is not None:
            require_choice(name, value, allowed)
    wanted = None if maturities is None else tuple(sorted(set(parse_maturities(maturities))))
    first, last = date_range(start, end)
    tables = read_tables(source, date_order)
    remarks = _remarks(tables)
    found = [interpret(table, units, quote, maturity_unit, remarks) for table in tables]
    for table, own in zip(tables, found, strict=True):
        file = table.columns[0].source.split(", sheet ")[0]
        if not own and not any(each.series.column.source.startswith(file) for other in found for each in other):
            raise InputError(
                f"{file} has no yields with a maturity: its headings are "
                f"{listed([repr(column.label) for column in table.columns])}. "
                "Head each column with its maturity, such as 3m or 10y. Forward rates and premia are not read."
            )
    whole = zero_curve([each for own in found for each in own], wanted, quote, remarks).dropna(how="all")
    frame = whole.loc[first:last]
    if frame.empty:
        span = f": the data runs from {whole.index[0]:%Y-%m-%d} to {whole.index[-1]:%Y-%m-%d}" if len(whole) else ""
        raise InputError(f"There are no yields in the dates and maturities chosen{span}.")
    _warn_of_dates(pd.DatetimeIndex(frame.index), remarks)
    if empty := [maturity_label(years) for years in frame.columns[frame.isna().all()]]:
        (remarks.warnings if wanted else remarks.notes).append(
            f"Left out, with no quote in these dates: {listed(empty)}."
        )
    dates = pd.DatetimeIndex((frame if len(frame) > 5 else whole).index)
    frequency = _frequency(dates, frequency, remarks)
    frame = _by_period(frame.dropna(axis=1, how="all"), frequency, infer_frequency(dates), average, remarks)
    said = (tuple(dict.fromkeys(lines)) for lines in (remarks.notes, remarks.warnings))
    return Panel(pd.DatetimeIndex(frame.index), tuple(frame.columns), frame.to_numpy(), frequency, *said)


def read_series(source: Sources, *, date_order: str | None = None) -> pd.DataFrame:
    """Read dated series other than yields, such as a lower bound, as they stand: a column for each."""
    groups: dict[str, list[Series]] = {}
    for column in (column for table in read_tables(source, date_order) for column in table.columns):
        if not any(map(is_number, column.cells)):
            if not any(column.cells) and "flag" not in column.label.lower():
                warnings.warn(f"In {column.source}, {column.label!r} is empty, and is left out.", stacklevel=2)
            continue
        commas = [index for index, cell in enumerate(column.cells) if "," in cell]
        if commas and all(may_group_thousands(column.cells[index]) for index in commas):
            raise InputError(
                f"In {column.place(commas[0])}, the comma in {column.cells[commas[0]]} could mark decimals or "
                "thousands. Save the file with decimal points and no thousands separators."
            )
        groups.setdefault(column.name, []).append(Series(column, column.values()))
    if not groups:
        raise InputError("The series' file has dates but no numbers.")
    return pd.concat({name: merge(parts, repr(name)) for name, parts in groups.items()}, axis=1, sort=True).rename_axis(
        "date"
    )
