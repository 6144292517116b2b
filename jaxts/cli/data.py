"""`jaxts data` and `jaxts download`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxts.cli import options


def data(
    files: options.Files = None,
    frequency: options.Frequency = None,
    maturities: options.Maturities = None,
    start: options.Start = None,
    end: options.End = None,
    units: options.Units = None,
    quote: options.Quote = None,
    average: options.Average = None,
    date_order: options.DateOrder = None,
    maturity_unit: options.MaturityUnit = None,
) -> None:
    """Print yields as clean CSV, and on stderr what the files were taken to be."""
    sys.stdout.write(options.read_panel(files, locals()).to_csv())


def download(
    source: Annotated[str, Argument(help="us-zero, tips, ecb, or FRED series as fred:DGS2,DGS10.")],
    out: Annotated[Path | None, Option(help="A new file for a copy.")] = None,
    refresh: Annotated[bool, Option("--refresh", help="Fetch even if the cache is under twelve hours old.")] = False,
    timeout: Annotated[float, Option(help="Seconds to wait for the server.")] = 30,
    retries: Annotated[int, Option(help="Further tries after a failure.")] = 2,
    mirror: Annotated[str | None, Option(help="A server with the publisher's paths, to use in its place.")] = None,
) -> None:
    """Fetch a publisher's file, and print the path of the copy, which the other commands read."""
    from jaxts.data import download as fetch
    from jaxts.files import atomic

    options.require_new(out)
    path = fetch(source, refresh=refresh, timeout=timeout, retries=retries, mirror=mirror)
    if out is not None:
        with atomic(out) as scratch:
            scratch.write_bytes(path.read_bytes())
    print(out or path)
