"""Reading the maturities and the dates that a job wants, as far as the files have them."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any

from jaxts.data.panel import Panel
from jaxts.data.read import read_yields
from jaxts.data.read_others import with_others
from jaxts.data.sample import sample_panel
from jaxts.errors import InputError
from jaxts.recipe import DataSource
from jaxts.units import Maturities, parse_maturities, parse_maturity, to_years

_FEWEST = 4  # of the wanted maturities, under which the file's own serve better


def with_ends(maturities: Maturities, forwards: str | None) -> tuple[float, ...]:
    """The maturities, and those at which forward rates of this tenor end if they start at each."""
    starts = parse_maturities(maturities)
    return starts if forwards is None else (*starts, *(to_years(x + parse_maturity(forwards), "y") for x in starts))


def read_wanted(read: Callable[..., Panel], options: dict[str, Any], wanted: tuple[float, ...]) -> Panel:
    """A Svensson curve gives all the `wanted` maturities, and a table those that it has."""
    with contextlib.suppress(InputError):
        return read(**options, maturities=wanted)
    own = read(**options)
    shared = [years for years in own.maturities if years in wanted]
    return read(**options, maturities=shared) if _FEWEST <= len(shared) < len(own.maturities) else own


def read_source(source: DataSource, wanted: Any = None, starts: Sequence[Any] = (), partly: bool = False) -> Panel:
    """Read a recipe's files.

    Args:
        source: The files and their options.
        wanted: If no maturities are given, these are read where the files have them all, as a Svensson curve does.
        starts: The first of these from which the files can be read is taken, so that no older fault blocks them.
        partly: Whether to take the `wanted` maturities even if the files have only some.
    """
    files, options = source.files, source.of_yields.options
    read = functools.partial(read_yields, list(files)) if files else sample_panel
    panel = read_wanted(read, options, wanted) if partly and wanted and "maturities" not in options else None
    own = {} if wanted is None else {"maturities": wanted}
    for more in [*({"start": start} | each for start in starts for each in (own, {})), own] if files else ():
        with contextlib.suppress(InputError):
            panel = panel or (read(**more | options) if more else None)
    return with_others(panel or read(**options), source)
