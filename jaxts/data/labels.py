"""What a heading says: its maturity, its quote convention and its units."""

import re

from jaxts.units import to_years

_UNIT_WORDS = {
    "y": r"y|yrs?|years?|j|jahre?n?|ans?|años?|年",
    "m": r"m|mos?|mths?|months?|monate?n?|mois|mes(?:es)?|[ヶケかカヵ]?月",
    "w": r"w|wks?|weeks?|wochen?|週間?",
    "d": r"d|days?|tage?",
    "q": r"q|quarters?",
}
_LENGTH = re.compile(
    r"(?<![\d.,])(\d{1,4}(?:[.,]\d+)?)[-_ .]?(?:"
    + "|".join(f"(?P<{unit}>{words})" for unit, words in _UNIT_WORDS.items())
    + r")(?![a-z])"
)
# Series codes that hold a maturity but no unit, or the unit first.
_CODES = (
    (
        r"(?:sven(?:y|py|f|1f)|tips(?:y|py|f|1f)|bkeven[f]?|acm(?:y|tp|rny)|threef(?:y|ytp|f)|[dw]?gs|[dw]?fii)(\d\d?)",
        "y",
    ),
    (r"(?:[dw]tb|tb|gs)(\d)(?:ms?)?", "m"),
    (r"riflgfcm(\d\d)_\S+", "m"),
    (r"riflgfcy(\d\d)_\S+", "y"),
)
_OTHER = re.compile(
    r"forward|fwd|terminzins|\bsven1?f|\btips[15]?f|\bthreeff|\bif_\d|\b\d+y\d+y\b|premi|\bacm(?:tp|rny)|\bthreefytp"
    r"|risk.neutral|break.?even|\bbkeven|spread|\bt\d+y(?:ie|ff|\d+[my])\b|_flags?\b|discount factor"
)
_QUOTES = (
    ("discount", r"\b[dw]tb\d|\btb\d(?:ms|yr)|discount basis|bank discount|discount rate"),
    ("par", r"\bpar\b|\b(?:sven|tips)py|\bpy_\d|constant.maturity|\b[dw]?gs\d|\b[dw]?fii\d|riflgfc|coupon.equivalent"),
    ("annual", r"annual(?:ly)?.compound|svensson.*bundeswertpapiere|federal securities.*svensson|\.i\.zst\."),
    ("zero", r"\bzero|\bspot|\bsveny|\btipsy|\bsr_\d|continuous"),
)
_PARAMETER = re.compile(r"(?<![a-z])(beta|tau)[ _]?([0-3])(?!\d)")
SVENSSON = ("beta0", "beta1", "beta2", "beta3", "tau1", "tau2")


def maturity_in(label: str) -> float | None:
    """The one maturity that a heading names, in years, or None."""
    label = label.lower()
    for pattern, unit in _CODES:
        if match := re.fullmatch(pattern, label):
            return to_years(int(match[1]), unit) or None
    matches = list(_LENGTH.finditer(label))
    if re.fullmatch(r"p\d[dmy]", label) or not matches:  # the former is a sampling interval
        return None
    lengths = [to_years(float(match[1].replace(",", ".")), str(match.lastgroup)) for match in matches]
    if [match.lastgroup for match in matches] == ["y", "m"] and matches[1].start() - matches[0].end() < 2:
        lengths = [to_years(sum(lengths), "y")]
    return lengths[0] if len(set(lengths)) == 1 and 0 < lengths[0] <= 100 else None


def bare_number_in(label: str) -> float | None:
    """The number in a heading such as `10` or `y10`, which may be months or years."""
    match = re.fullmatch(r"(?:[a-z]{1,5}[-_ ]?)?(\d{1,4}(?:[.,]\d+)?)", label.lower())
    return (float(match[1].replace(",", ".")) or None) if match else None


def stated_unit(text: str, own_cell: bool) -> str | None:
    """The unit of bare maturities, from their row's `own_cell` or from a phrase such as `maturity in years`."""
    words = {"y": "years|jahren?|yrs", "m": "months|monaten?"}
    lead = "" if own_cell else r"(?:maturit|tenor|laufzeit|term\b)\w*[^.;]{0,12}?"
    found = [unit for unit, word in words.items() if re.search(rf"{lead}(?<![a-z])(?:{word})(?![a-z])", text.lower())]
    return found[0] if len(found) == 1 else None


def is_other_quantity(text: str) -> bool:
    """Whether this describes forward rates, premia or flags, which are no yields."""
    return _OTHER.search(text.lower()) is not None


def quote_in(text: str) -> str | None:
    """The quote convention that a heading names."""
    return next((quote for quote, pattern in _QUOTES if re.search(pattern, text.lower())), None)


def quote_of_table(title: str, labels: list[str]) -> str | None:
    """The convention that a title names, or that of a publisher whose tables name none."""
    named = {quote for quote, pattern in _QUOTES if re.search(pattern, title.lower())}
    us_treasury = len(labels) >= 8 and all(re.fullmatch(r"[\d.]+ (mo|month|yr)", label.lower()) for label in labels)
    japan = re.search(r"^\W*Interest Rate\b.*\(Unit : %\)|国債金利", title)
    if us_treasury or japan:
        return "par"
    named -= {"zero"} if "annual" in named else set()
    return named.pop() if len(named) == 1 else None


def units_in(text: str) -> str | None:
    """`percent`, `bp` or `decimal`, if a heading says just one."""
    patterns = {
        "percent": r"%|per ?cent|prozent|\bpct\b",
        "bp": r"basis.?points?|(?<![a-z])bps?\b",
        "decimal": r"in decimals?\b",
    }
    found = [units for units, pattern in patterns.items() if re.search(pattern, text.lower())]
    return found[0] if len(found) == 1 else None


def svensson_parameter_in(text: str) -> str | None:
    """Which parameter of a Nelson-Siegel or Svensson curve a heading names."""
    found = {name + number for name, number in _PARAMETER.findall(text.lower())} & set(SVENSSON)
    return found.pop() if len(found) == 1 else None


def is_series_code(text: str) -> bool:
    """Whether a heading holds a publisher's code for a series in percent."""
    return re.search(r"\b(?:[dw]?gs|[dw]?fii|[dw]?tb|svenp?y|tipsp?y)\d|\.sr_\d|riflgfc", text.lower()) is not None
