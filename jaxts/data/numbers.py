"""Reading numbers, whatever their decimal mark, and the marks for a missing one."""

import re

import numpy as np

MISSING = frozenset(re.split(r"\|", "|.|..|...|-|--|—|–|:|nd|na|n/a|n.a.|nan|null|none|<na>|nc|#n/a|#na|#nv|#n/a n/a"))
_NUMBER = re.compile(r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?:\{other}\d*)?") for mark, other in (".,", ",.")
}
_MINUS = str.maketrans({"−": "-", "–": "-", "▲": "-", "△": "-", "'": None})


def read_number(text: str) -> float | None:
    """The number, NaN for a mark of a missing one, or None for other text.

    A lone comma or point is the decimal mark, since yields do not reach the thousands.
    """
    text = text.lower()
    if text in MISSING:
        return np.nan
    text = text.removesuffix("%").strip().translate(_MINUS)
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].removesuffix("%")
    if not _NUMBER.fullmatch(text):
        return None
    if text.count(".") + text.count(",") > 1:
        mark = next((mark for mark, grouped in _GROUPED.items() if grouped.fullmatch(text)), None)
        if mark is None:
            return None
        text = text.replace(mark, "")
    number = float(text.replace(",", "."))
    return number if np.isfinite(number) else None


def is_number(text: str) -> bool:
    """Whether the text is a number that is not missing."""
    number = read_number(text)
    return number is not None and not np.isnan(number)


def may_group_thousands(text: str) -> bool:
    """Whether a comma in it could just as well separate thousands, as in 1,250."""
    return text.count(",") == 1 and "." not in text and _GROUPED[","].fullmatch(text) is not None
