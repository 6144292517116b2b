"""`jaxts update`, `jaxts report` and `jaxts demand`: what else is done with a saved run."""

import dataclasses
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from jaxts.cli import options
from jaxts.cli.output import say
from jaxts.recipe import DataSource


def _new_rows(result: Any, rows: Any) -> Any:
    """The factors, any shadow rate, and the premia. Then each premium's band, and its change from the date before."""
    import pandas as pd

    from jaxts.analysis.parts import split
    from jaxts.models.floored import FlooredModel

    premia, found = (result.fitted - result.risk_neutral_yields).add_prefix("premium_"), split(result)
    parts = [premia]
    if isinstance(result.model, FlooredModel):
        parts.insert(0, result.shadow_rate.iloc[:, :3].set_axis(["shadow_rate", "shadow_q05", "shadow_q95"], axis=1))
    for label in (label for label in result.panel.labels if label in found.labels):
        _, low, high = found.of(label, "premium")
        more = {"q05": low, "q95": high, "change": premia[f"premium_{label}"].diff()}
        parts.append(pd.DataFrame(more, premia.index).add_prefix(f"premium_{label}_"))
    return pd.concat([result.factors.map(lambda x: float(f"{x:.10g}")), pd.concat(parts, axis=1).round(6)], axis=1)[
        rows
    ]


def update(
    context: Context,
    run: options.Run,
    files: Annotated[list[Path], Argument(help="Files of yields with dates after the run's sample.")],
    out: Annotated[Path | None, Option(help="A run folder for the updated fit, which jaxts forecast takes.")] = None,
    overwrite: options.Overwrite = False,
    macro: Annotated[Path | None, Option(help="The macro series for the new dates.")] = None,
    surveys: options.Surveys = None,
    real: options.Real = None,
    prices: options.Prices = None,
    liquidity: options.Liquidity = None,
    inside: Annotated[
        bool, Option("--inside", help="Take the dates inside the sample, as for daily premia from a monthly run.")
    ] = False,
    frequency: options.Frequency = None,
    maturities: options.Maturities = None,
    start: options.Start = None,
    end: options.End = None,
    units: options.Units = None,
    quote: options.Quote = None,
    average: options.Average = None,
    date_order: options.DateOrder = None,
    maturity_unit: options.MaturityUnit = None,
    where: options.Where = None,
    sheet: options.Sheet = None,
    columns: options.Columns = None,
    heading: options.Heading = None,
    encoding: options.Encoding = None,
) -> None:
    """Print the factors, shadow rate and term premia of new dates as CSV, at the run's parameters.

    Each premium has its band and its change, and a table of the headline rates goes to stderr.
    The files are read at the run's frequency, unless another is given, such as --frequency daily.
    """
    given, fit = dict(locals()), options.open_run(run)
    from jaxts import analysis
    from jaxts.data.calendar import periods
    from jaxts.data.panel import dated_csv
    from jaxts.report.brief_formats import grid_text
    from jaxts.report.brief_tables import rates_tables

    given["frequency"] = frequency or ("daily" if inside else fit.panel.frequency)
    since = None if inside or start else periods(fit.panel.dates[-1:], fit.panel.frequency)[0].start_time
    if real is not None and fit.panel.others.real_labels:
        given["real_maturities"] = fit.panel.others.real_labels
    panel = options.read_panel(DataSource.of(given), wanted=fit.panel.maturities, since=since)
    panel = dataclasses.replace(panel, files=(*panel.files, *filter(None, [macro])))
    result = analysis.update(fit, panel, macro=macro, inside=inside)
    assert result.update is not None
    commands = (*result.update.commands, shlex.join(["jaxts", *(context.obj or [])]))
    result = dataclasses.replace(result, update=dataclasses.replace(result.update, commands=commands))
    for warning in result.warnings[len(fit.warnings) : len(result.warnings) - len(result.panel.warnings)]:
        say(f"Warning: {warning}")
    if out is not None:
        result.save(out, overwrite=overwrite)
        say(f"The updated run is in {out}.")
    new = (result.panel.dates > fit.panel.dates[-1]) | inside
    sys.stdout.write(dated_csv(_new_rows(result, new)))
    sys.stdout.flush()
    if (
        len(new) > 1
        and (briefing := analysis.brief(result, result.panel.dates[~new][-1] if not new.all() else None)).labels
    ):
        say("\n" + "\n\n".join(map(grid_text, rates_tables(briefing))))


def report(run: options.Run) -> None:
    """Write the run's report.html again, and print its path."""
    fit = options.open_run(run)
    from jaxts.files import write_text
    from jaxts.report import render

    write_text(run / "report.html", render(fit))
    print(run / "report.html")


def demand(
    run: options.Run, start: options.Start = None, end: options.End = None, maturities: options.Maturities = None
) -> None:
    """For the habitat model: print how far demand moved each yield between two dates, in percentage points, as CSV."""
    fit = options.open_run(run)
    import pandas as pd

    from jaxts.analysis import demand_effects
    from jaxts.data.panel import dated_csv

    whole = demand_effects(fit, start, end, maturities, (0.05, 0.95))
    found, rows = whole.isel(date=-1), {}
    parts = [(name, name, found) for name in ("change", "demand")]
    if "series" in found.dims:
        parts += [(name, "by_series", found.sel(series=name)) for name in found["series"].to_numpy()]
        say(found.attrs["assumption"])
    for label, name, part in parts:
        low, high = part[f"{name}_band"].to_numpy()
        rows[label] = pd.DataFrame({"estimate": part[name].to_pandas(), "q05": low, "q95": high})
    say("From {:%Y-%m-%d} to {:%Y-%m-%d}.".format(*whole.indexes["date"][[0, -1]]))
    sys.stdout.write(dated_csv(pd.concat(rows, names=["part"])))
