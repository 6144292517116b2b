"""The one error that bad input raises, and the checks that raise it."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any


class InputError(ValueError):
    """Data, a file or a setting cannot be used. The message names the cause and the remedy."""


class Note(str):
    """Among a fit's warnings, a remark that calls for no action. The fit lists it apart."""


def require_choice(what: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a name that is not among the choices, and list them."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {what} {value!r}. Choose from: {', '.join(choices)}.")


def require_count(what: str, value: object, least: int = 1, most: int = 10**9) -> None:
    """Refuse anything but a whole number from `least` to `most`."""
    whole = hasattr(value, "__index__") and not isinstance(value, bool) and not getattr(value, "ndim", 0)
    if not whole or value < least:  # type: ignore[operator]
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    if value > most:  # type: ignore[operator]
        raise InputError(f"{what} can be at most {most:,}, which is the limit, and not {value!r}.")


def require_number(what: str, value: object, least: float, most: float = math.inf) -> None:
    """Refuse anything but a finite number from `least` to `most`."""
    if not (isinstance(value, Real) and least <= float(value) <= most and math.isfinite(value)):
        ends = f"of at least {least:g}" if most == math.inf else f"between {least:g} and {most:g}"
        raise InputError(f"{what} must be a number {ends}, not {value!r}.")


def require_kind(who: str, value: object, kind: Any, wanted: str) -> None:
    """Refuse an argument of the wrong type, and say what is `wanted`."""
    if not isinstance(value, kind):
        raise InputError(f"{who} takes {wanted}, and not {_named(value)}.")


def _named(value: object) -> str:
    return repr(value) if isinstance(value, str | int | float | None) else f"a {type(value).__name__}"


def listed(names: list[str], most: int = 6) -> str:
    """The first few names, for a message."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
