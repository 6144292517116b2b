"""The bundled sample: US zero yields at month-ends, December 1946 to February 1991.

J. Huston McCulloch and Heon-Chul Kwon (1993), "U.S. Term Structure Data, 1947-1991", Ohio State
University Working Paper 93-6, as the `Irates` table of the R package Ecdat holds them.
"""

import dataclasses
from pathlib import Path
from typing import Any

from jaxts.data.panel import Panel
from jaxts.data.read import read_yields

SAMPLE_FILE = Path(__file__).with_name("mcculloch_kwon.csv")


def sample_panel(**options: Any) -> Panel:
    """The default job's quarter-ends at six maturities, unless options of `read_yields` say otherwise.

    Args:
        options: Those of `read_yields`.

    Returns:
        A `Panel` of McCulloch and Kwon's (1993) US zero yields.

    Example:
        >>> jaxts.sample_panel(frequency="monthly", start=1970)
    """
    defaults = {"frequency": "quarterly", "maturities": "3m,6m,1y,3y,5y,10y"}
    options = defaults | {name: value for name, value in options.items() if value is not None}
    if options["frequency"] == "quarterly":
        options.setdefault("end", "1990")  # the last two months are no whole quarter
    panel = read_yields(SAMPLE_FILE, **options)
    return dataclasses.replace(panel, source=panel.source and dataclasses.replace(panel.source, files=()))
