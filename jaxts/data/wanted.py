"""Reading the maturities that a set-up wants, as far as the files have them."""

import contextlib
from collections.abc import Callable
from typing import Any

from jaxts.data.panel import Panel
from jaxts.errors import InputError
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
