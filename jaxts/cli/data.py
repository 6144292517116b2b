"""`jaxts data`."""

import sys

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
