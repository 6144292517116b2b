"""`jaxts brief`, `jaxts returns` and `jaxts history`: what a committee asks of saved runs."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jaxts.cli import options
from jaxts.cli.output import progress_bars, say
from jaxts.errors import InputError, require_choice


def brief(
    runs: Annotated[list[Path], Argument(help="Run folders, of any methods or samples. The first gives the outlook.")],
    title: Annotated[str | None, Option(help="The heading.")] = None,
    names: Annotated[
        list[str] | None, Option("--name", help="What to call each run, in order. Default: its --title, or its model.")
    ] = None,
    since: Annotated[str | None, Option(help="The date from which changes run. Default: the month before.")] = None,
    benchmark: Annotated[Path | None, Option(help="A file with a published premium or shadow rate.")] = None,
    benchmark_column: Annotated[str | None, Option(help="Which of its series. Default: the 10y premium.")] = None,
    out: Annotated[Path | None, Option(help="A new file that ends in .html, .xlsx, .tex, .json or .txt.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON in place of tables.")] = False,
) -> None:
    """Today's rates, split into expectations and premium, with their changes and the expected path of policy."""
    options.require_new(out)
    if benchmark_column and benchmark is None:
        raise InputError("--benchmark-column names a series in the file of --benchmark, which was not given.")
    if names and not len(names) == len(set(names)) == len(runs):
        raise InputError(f"Give --name once for each of the {len(runs)} runs, with a different name each time.")
    options.start_jax()
    from jaxts.analysis import brief as numbers
    from jaxts.report import brief_formats

    if out is not None:
        brief_formats.require_format(out)
    fits = [options.open_run(run) for run in dict.fromkeys(runs)]
    chosen = dict(zip(names, fits, strict=False)) if names else fits
    briefing = numbers(chosen, since, benchmark=benchmark, benchmark_column=benchmark_column, title=title)
    if out is not None:
        brief_formats.write_briefing(briefing, out)
        say(f"The briefing is in {out}.")
    sys.stdout.write(brief_formats.briefing_json(briefing) if as_json else brief_formats.briefing_text(briefing))


def _print_banded(found: Any, name: str, others: list[str], out: Path | None) -> None:
    from jaxts.data.panel import dated_csv
    from jaxts.files import write_text

    low, high = (found[f"{name}_band"].isel(quantile=end, drop=True) for end in (0, -1))
    table = found[[name, *others]].assign(q05=low, q95=high).to_dataframe(found[name].dims)
    text = dated_csv(table[[name, "q05", "q95", *others]].dropna(subset=name).round(4))
    if out is None:
        sys.stdout.write(text)
    else:
        write_text(out, text)


def returns(
    run: options.Run,
    holding: Annotated[str, Option(help="How long the bonds are held, as 1y or 3m,1y.")] = "1y",
    maturities: options.Maturities = None,
    out: options.Out = None,
) -> None:
    """Print expected excess returns as CSV, by date, holding period and maturity, in percent a year."""
    options.require_new(out)
    fit = options.open_run(run)
    from jaxts.analysis import expected_returns

    say("The parameters and the factors are from the full sample, so these are not real-time expectations.")
    _print_banded(expected_returns(fit, maturities, (0.05, 0.95), holding=holding), "excess_return", [], out)


def history(
    run: options.Run,
    start: Annotated[str, Option(help="The first date on which the model is estimated again.")],
    end: options.End = None,
    every: Annotated[int, Option(help="How many periods apart the estimates are.")] = 1,
    maturities: Annotated[str, Option(help="Those of the premia.")] = "10y",
    method: Annotated[str | None, Option(help="A faster method than the run's, such as extraction.")] = None,
    out: options.Out = None,
) -> None:
    """Print the premium as estimated on each date from the yields known then, beside the run's own, as CSV."""
    options.require_new(out)
    fit = options.open_run(run)
    from jaxts.analysis import real_time_premia
    from jaxts.estimators.fit import METHODS

    require_choice("method", method or "pmmh", METHODS)
    with progress_bars() as progress:
        chosen = METHODS[method]() if method else None
        found = real_time_premia(fit, start, end, maturities, every=every, method=chosen, progress=progress)
    if failed := int((~found["converged"]).sum()):
        say(f"Warning: {failed} of the {found.sizes['date']} estimates did not converge. See the column converged.")
    scored = ["log_score"] if found["log_score"].notnull().any() else []
    _print_banded(
        found, "real_time", ["full_sample", "endpoint", "endpoint_q05", "endpoint_q95", "converged", *scored], out
    )
