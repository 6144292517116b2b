"""`jaxts benchmark`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from jaxts.cli import options
from jaxts.cli.loglik import particle_counts, print_comparison
from jaxts.cli.output import progress_bars, say
from jaxts.errors import InputError
from jaxts.files import atomic


def benchmark(
    models: Annotated[
        str | None,
        Option(
            help="A list from volatility, growth, counts, student, linear-5, linear-20, bearings, cir, quadratic and "
            "shadow. Default: all."
        ),
    ] = None,
    filters: Annotated[
        str | None, Option("--filter", help="A list of filters. Default: every particle filter that resamples.")
    ] = None,
    particles: Annotated[str, Option(help="A count, or a list, as 256,4096.")] = "256",
    repeats: Annotated[int, Option(help="Runs of each filter.")] = 50,
    resampling: options.Resampling = None,
    score: Annotated[bool, Option("--score", help="Measure the variance of the score too. It takes longer.")] = False,
    dates: Annotated[int | None, Option(help="The length of every sample. Default: each model's usual one.")] = None,
    out: Annotated[Path, Option(help="The folder for filters.csv and filters.html.")] = Path("jaxts-benchmark"),
    seed: options.Seed = 1,
    device: options.Device = "auto",
) -> None:
    """Compare particle filters on a suite of standard models, and write the table and a page of plots."""
    counts, table_file, page_file = particle_counts(particles), out / "filters.csv", out / "filters.html"
    options.require_new(table_file, page_file)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {out} cannot be made: {error.strerror}. Name another with --out.") from None
    options.start_jax(device, cache=False)
    from jaxts.analysis import benchmark_filters
    from jaxts.report.filter_figure import suite_page

    lists = {"models": models, "filters": filters}
    settings: dict[str, Any] = {name: text.split(",") for name, text in lists.items() if text is not None}
    settings |= {"repeats": repeats, "resampling": resampling or "systematic", "seed": seed, "score": score}
    with progress_bars() as progress:
        table = benchmark_filters(particles=counts, dates=dates, device=device, progress=progress, **settings)
    with atomic(table_file) as scratch:
        table.to_csv(scratch, index=False)
    with atomic(page_file) as scratch:
        scratch.write_text(suite_page(table), encoding="utf-8")
    for name, rows in table.groupby("model", sort=False):
        print(f"\n{name}", flush=True)
        print_comparison(rows)
    say(f"The whole table is in {table_file}, and the plots are in {page_file}.")
