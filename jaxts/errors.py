"""The one error that bad input raises."""

from collections.abc import Iterable


class InputError(ValueError):
    """Data, a file or a setting cannot be used. The message names the cause and the remedy."""


def require_choice(what: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a name that is not among the choices, and list them."""
    choices = list(choices)
    if value not in choices:
        raise InputError(f"Unknown {what} {value!r}. Choose from: {', '.join(choices)}.")


def require_count(what: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    whole = hasattr(value, "__index__") and not isinstance(value, bool)
    if not whole or value < least:  # type: ignore[operator]
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}.")


def listed(names: list[str]) -> str:
    """The first few names, for a message."""
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
