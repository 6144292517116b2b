"""`jaxts events`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jaxts.cli import options
from jaxts.cli.output import say
from jaxts.recipe import DataSource


def events(
    run: options.Run,
    files: Annotated[list[Path], Argument(help="Files of daily yields.")],
    dates: Annotated[Path, Option(help="A file with a column of the events' dates, and perhaps one of their kinds.")],
    maturities: Annotated[str, Option(help="Those whose moves are split.")] = "2y,5y,10y",
    window: Annotated[int, Option(help="The trading days over which a move is measured.")] = 1,
    out: options.Out = None,
    by_recipe: options.ByRecipe = True,
    start: options.Start = None,
    end: options.End = None,
    units: options.Units = None,
    quote: options.Quote = None,
    date_order: options.DateOrder = None,
    maturity_unit: options.MaturityUnit = None,
    where: options.Where = None,
    sheet: options.Sheet = None,
    columns: options.Columns = None,
    heading: options.Heading = None,
    encoding: options.Encoding = None,
) -> None:
    """Split each event day's move in yields into expectations and premium, as CSV in percentage points.

    The rows that have no date are the sums by kind of event. A table of those goes to stderr.
    """
    given: dict[str, Any] = dict(locals()) | {"maturities": None}
    options.require_new(out)
    from jaxts.data.event_dates import read_events

    kinds, fit = read_events(dates, date_order, encoding), options.open_run(run)
    import pandas as pd

    from jaxts import analysis
    from jaxts.analysis.new_data import read_later
    from jaxts.data.panel import dated_csv
    from jaxts.files import write_text
    from jaxts.report.brief_formats import grid_text
    from jaxts.report.brief_tables import events_table

    panel = options.described(read_later(fit, DataSource.of(given), True, by_recipe), list(map(str, files)))
    found = analysis.events(fit, panel, kinds, maturities, window=window)
    days = found.days.rename(index=lambda day: f"{day:%Y-%m-%d}", level="date")
    text = dated_csv(pd.concat([days, pd.concat({"": found.sums.drop(columns="days")}, names=["date"])]).round(6))
    if out is None:
        sys.stdout.write(text)
        sys.stdout.flush()
    else:
        write_text(out, text)
    say("\n" + grid_text(events_table(found.sums)))
