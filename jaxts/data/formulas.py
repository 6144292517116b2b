"""Keeping a user's text from being run as a formula when a spreadsheet opens a CSV file."""

import re
from typing import Any


def as_text(label: Any) -> Any:
    """A label that starts like a formula gets an apostrophe before it."""
    return f"'{label}" if isinstance(label, str) and re.match(r"'*[-=+@\t\r]", label) else label


def from_text(label: str) -> str:
    """The reverse."""
    return label[1:] if re.match(r"'+[-=+@\t\r]", label) else label
