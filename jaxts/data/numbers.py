"""Reading numbers, whatever their decimal mark, and the marks for a missing one."""

import functools
import re

import numpy as np

_MISSING = frozenset(re.split(r"\|", "|.|..|...|-|--|—|–|:|nd|na|n/a|n.a.|nan|null|none|<na>|nc|#na|#nv"))
_NUMBER = re.compile(r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?")
_OTHER_MARK = {".": ",", ",": "."}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?:\{other}\d*)?") for mark, other in _OTHER_MARK.items()
}
_MINUS = str.maketrans({"−": "-", "–": "-", "▲": "-", "△": "-", "'": None})


def is_missing(text: str) -> bool:
    """Whether the text marks a missing number. Bloomberg's marks go on after `#N/A` with a reason."""
    return text.lower() in _MISSING or text.lower().startswith("#n/a")


def _bare(text: str) -> str:
    text = text.lower().removesuffix("%").strip().translate(_MINUS)
    return "-" + text[1:-1].removesuffix("%") if text.startswith("(") and text.endswith(")") else text


@functools.lru_cache(2**14)
def read_number(text: str, mark: str | None = None) -> float | None:
    """The number, NaN for a mark of a missing one, or None for other text.

    `mark` is the file's decimal mark, which settles what 1,049 is. If that is unknown, a lone comma or point is the
    decimal mark, since yields do not reach the thousands.
    """
    if is_missing(text):
        return np.nan
    if not _NUMBER.fullmatch(text := _bare(text)):
        return None
    if text.count(".") + text.count(",") > 1:
        grouping = next((each for each, grouped in _GROUPED.items() if grouped.fullmatch(text)), None)
        if grouping is None:
            return None
        text = text.replace(grouping, "")
    elif mark and _GROUPED[_OTHER_MARK[mark]].fullmatch(text):
        text = text.replace(_OTHER_MARK[mark], "")
    number = float(text.replace(",", "."))
    return number if np.isfinite(number) else None


def is_number(text: str) -> bool:
    """Whether the text is a number that is not missing."""
    number = read_number(text)
    return number is not None and not np.isnan(number)


def may_group_thousands(text: str, mark: str = ",") -> bool:
    """Whether its one mark could just as well separate thousands, as in 1,250."""
    return text.count(".") + text.count(",") == 1 and _GROUPED[mark].fullmatch(_bare(text)) is not None


def shown_mark(text: str) -> str | None:
    """The decimal mark that a number proves its file to have, if it proves one."""
    marks = re.findall("[.,]", text)
    if not (marks and is_number(text)) or may_group_thousands(text, marks[0]):
        return None
    return _OTHER_MARK[marks[0]] if len(marks) > 1 else marks[0]
