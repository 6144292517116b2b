"""`jaxts update`, `jaxts report` and `jaxts demand`: what else is done with a saved run."""

import dataclasses
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxts.cli import options
from jaxts.cli.output import say


def update(
    run: options.Run,
    files: Annotated[list[Path], Argument(help="Files of yields with dates after the run's sample.")],
    out: Annotated[Path | None, Option(help="A run folder for the updated fit, which jaxts forecast takes.")] = None,
    overwrite: options.Overwrite = False,
    macro: Annotated[Path | None, Option(help="The macro series for the new dates.")] = None,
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
) -> None:
    """Print the factors, shadow rate and term premia of new dates as CSV, at the run's parameters.

    The files are read at the run's frequency, unless another is given, such as --frequency daily.
    """
    given, fit = dict(locals()), options.open_run(run)
    import pandas as pd

    from jaxts import analysis
    from jaxts.data.panel import dated_csv
    from jaxts.models.floored import FlooredModel

    given["frequency"] = frequency or fit.panel.frequency
    panel = options.read_panel(files, given, wanted=fit.panel.maturities)
    result = analysis.update(fit, dataclasses.replace(panel, files=(*panel.files, *filter(None, [macro]))), macro=macro)
    parts = [result.factors, (result.fitted - result.risk_neutral_yields).add_prefix("premium_")]
    if isinstance(fit.model, FlooredModel):
        parts.insert(1, result.shadow_rate.iloc[:, :3].set_axis(["shadow_rate", "shadow_q05", "shadow_q95"], axis=1))
    for warning in result.warnings[len(fit.warnings) : len(result.warnings) - len(result.panel.warnings)]:
        say(f"Warning: {warning}")
    if out is not None:
        result.save(out, overwrite=overwrite)
        say(f"The updated run is in {out}.")
    sys.stdout.write(dated_csv(pd.concat(parts, axis=1)[result.panel.dates > fit.panel.dates[-1]]))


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
