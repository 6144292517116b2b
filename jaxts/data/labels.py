"""What a heading or a title says in words: the kind of series, its curve, its quote convention and its units."""

import re
from typing import NamedTuple

_OTHER = re.compile(
    r"forward|fwd|terminzins|远期|遠期|フォワード|선도"
    r"|(?<![a-z\d])\d+[ym][ x_]?\d+y(?![a-z])|premi|risk.neutral|break.?even"
    r"|spread|利差|_flags?\b|discount factor"
)
_INFLATION = r"infla(?:tion|ci[oó]n|ção|zione|tie)(?!s?.?(?:index|link|protect|adjust))"
# These words make a series no yield only beside its maturity, since notes and descriptions use them freely.
_DERIVED = re.compile(
    r"(?<![a-z])(?:changes?|chg|(?<!real.)returns?|volatility|ahead|lag(?:ged)?|forecasts?|expected|duration|volume"
    rf"|prices?|df|cpi|{_INFLATION})(?![a-z])|\d.*(?<![a-z])in.\d"
)
# What a table is about is the first of these that its title names.
_SUBJECTS = {
    "forecasts": r"(?:(?:yield|interest.rate)s?.)?(?:forecast|projection|expectation)|consensus|survey.date",
    "inflation rates": rf"{_INFLATION}|break.?even",
    "prices or discount factors": r"discount.(?:factor|function)|(?:bond|zero.coupon|bill).prices?",
    "forward rates": r"forward|terminzins",
    None: r"yield|interest.rate|rendit|rendim|rendement|zins|nominal|index|link",
}
_REAL = re.compile(
    r"(?<![a-z])(?:real(?!.time)|reales|reais|réel\w*|real(?:ränt|rent|zins|obligat)\w*|linkers?|index(?:ed|ad\w+|ée?s?)"
    r"|indicizzat\w+|(?:index|cpi).linked|inflation.(?:link|protect|adjust)\w*|tips|rrb|ilbs?|iibs?|udi(?:bonos?|s)?"
    r"|(?:oat|btp|bund|jgb|ktb).?[€e]?i|ntn.?b|ipca|uf|bcu|btu|uvr)(?![a-z])"
    r"|inflationsindex|実質|物価連動|实际|물가연동"
)
# Capitals alone count as a code, because `de`, `it` and `au` are words too.
_CURRENCIES = {
    "USD": ("US|USA|UST", r"united states|u\.s\."),
    "EUR": ("DE|FR|IT|ES|NL|EA", r"euro area|german[y]?|france|italy|spain"),
    "GBP": ("UK|GB", "united kingdom|gilts?"),
    "JPY": ("JP|JGB", "japan(?:ese)?"),
    "CHF": ("CH", "swiss|switzerland"),
    "CAD": ("CA", "canada|canadian"),
    "AUD": ("AU", "australian?"),
    "NZD": ("NZ", "new zealand"),
    "CNY": ("CN", "china|chinese"),
    "KRW": ("KR", "korean?"),
} | dict.fromkeys(("SEK", "NOK", "DKK", "PLN", "CZK", "HUF", "INR", "BRL", "MXN", "ZAR", "SGD", "HKD"), ("$^", "$^"))
_HALF_YEARLY = r"(?:semi.?annual|half.?yearly|halbjährl)\w*\.?"
_YEARLY = r"(?<!semi)(?<!semi.)(?<!half)(?<!half.)(?<!halb)(?:annual|yearly|jährl)\w*\.?"
_BONDS = {
    "discount": r"discount basis|bank discount|discount rate",
    "par": rf"(?<![a-z])par(?![a-z]|.(?:an|mois))|constant.maturity|coupon.equivalent"
    rf"|(?:{_HALF_YEARLY}|{_YEARLY}).[ck]o?upon",
    "zero": r"(?<![a-z])zero|(?<![a-z])spot",
}
_COMPOUNDINGS = {
    name: rf"{often}\W{{1,2}}(?:compound|[ck]o?upon|bond basis)|(?:compound|coupon)\w*\W{{1,3}}(?:paid )?{often}"
    for name, often in (("semi-annual", _HALF_YEARLY), ("annual", _YEARLY))
} | {"continuous": "continuous", "simple": r"simple.(?:interest|rate|yield)|money.market.(?:basis|yield)"}
_COMPOUNDINGS["annual"] += (
    r"|effective.(?:annual|(?:interest.)?rate|yield|zero|spot)|annual.(?:effective|equivalent)"
    r"|\(effective\)|efec?tiv[ao]s?.anua|effektiv|(?<![a-z.])e\.a\."
)
_UNKNOWN_COMPOUNDING = re.compile(r"(?:quarterly|monthly|daily).compound\w*|compounded.(?:quarterly|monthly|daily)")
_LIKE_PAR = re.compile(r"yields?.to.maturity|redemption.yield|(?<![a-z])ytm(?![a-z])")
_PARAMETER = re.compile(r"(?<![a-z])(beta|tau|lambda)(?:[ _]?([0-3])(?!\d)|$)")
SVENSSON = ("beta0", "beta1", "beta2", "beta3", "tau1", "tau2")
PARAMETERS = (*SVENSSON, "lambda1", "lambda2")  # a lambda is one over a tau


class Convention(NamedTuple):
    """The kind of bond that is quoted, and how often its yield compounds. Either may be unknown."""

    bond: str | None = None
    compounding: str | None = None

    @classmethod
    def of(cls, quote: str | None) -> "Convention":
        """From one of `quotes.QUOTES`."""
        parts = {"zero": ("zero", "continuous"), "par": ("par", "semi-annual"), "par-annual": ("par", "annual")}
        parts |= {name: ("zero", name) for name in ("annual", "semi-annual", "simple", "simple-360")}
        parts |= {"par-continuous": ("par", "continuous")}
        return cls(*parts.get(quote or "", (quote, None)))

    def filled(self, other: "Convention") -> "Convention":
        """With what is unknown here taken from another source, unless that speaks of another kind of bond."""
        if self.bond and other.bond and self.bond != other.bond:
            return self
        return Convention(self.bond or other.bond, self.compounding or other.compounding)

    @property
    def quote(self) -> str | None:
        """The reverse of `of`."""
        if self.bond in ("discount", "par"):
            own = self.bond == "par" and self.compounding in ("annual", "continuous")
            return f"par-{self.compounding}" if own else self.bond
        return "zero" if self.compounding == "continuous" else self.compounding or self.bond


def convention_in(text: str, title: bool = False) -> Convention:
    """What a heading says. A `title` that names several conventions says none of any one column."""
    found = (
        [name for name, pattern in patterns.items() if re.search(pattern, text.lower())]
        for patterns in (_BONDS, _COMPOUNDINGS)
    )
    bond, compounding = (names[0] if names and not (title and names[1:]) else None for names in found)
    money_market = compounding in ("simple", None) and re.search(r"(?<![a-z])a(?:ct|ctual)? ?/ ?360", text.lower())
    return Convention(bond, "simple-360" if money_market else compounding)


def other_subject(title: str) -> str | None:
    """What a table holds, if its title says that it is something other than yields."""
    found = [(at.start(), name) for name, words in _SUBJECTS.items() if (at := re.search(words, title.lower()))]
    return min(found, key=lambda each: each[0])[1] if found else None


def doubtful_convention_in(text: str) -> str | None:
    """Words that suggest a convention which the reader cannot be sure of, or cannot convert."""
    found = _UNKNOWN_COMPOUNDING.search(text.lower()) or (
        not convention_in(text).bond and _LIKE_PAR.search(text.lower())
    )
    return found[0] if found else None


def is_other_quantity(text: str) -> bool:
    """Whether this describes forward rates, premia or flags, which are no yields."""
    return _OTHER.search(text.lower()) is not None


def is_derived(heading: str) -> bool:
    """Whether the length of time in this heading is that of a change, a return or a forecast."""
    return _DERIVED.search(heading.lower()) is not None


def is_real(text: str) -> bool | None:
    """Whether this says that yields are real or nominal. It is None if it says neither, or both."""
    real, nominal = _REAL.search(text.lower()) is not None, "nominal" in text.lower()
    return real if real != nominal else None


def currency_in(text: str) -> str | None:
    """The currency that a heading names, by its code or by its country, if it names just one."""
    found = [
        currency
        for currency, (codes, names) in _CURRENCIES.items()
        if re.search(rf"(?<![A-Za-z])(?:{codes})(?![A-Za-z])", text)
        or re.search(rf"(?<![a-z])(?:{currency.lower()}|{names})(?![a-z])", text.lower())
    ]
    return found[0] if len(found) == 1 else None


def units_in(text: str) -> str | None:
    """`percent`, `bp` or `decimal`, if a heading says just one."""
    patterns = {
        "percent": r"%|per ?cent|prozent|\bpct\b|\bpcpa\b",
        "bp": r"basis.?points?|(?<![a-z])bps?\b",
        "decimal": r"in decimals?\b",
    }
    found = [units for units, pattern in patterns.items() if re.search(pattern, text.lower())]
    return found[0] if len(found) == 1 else None


def svensson_parameter_in(text: str) -> str | None:
    """Which parameter of a Nelson-Siegel or Svensson curve a heading names."""
    found = {name + (number or "1" * (name != "beta")) for name, number in _PARAMETER.findall(text.lower())}
    found &= set(PARAMETERS)
    return found.pop() if len(found) == 1 else None


def names_dates(text: str) -> bool:
    """Whether this would head a column of dates."""
    words = r"(?:\w*[ _]|sas)?(?:dates?|datum|time|period|month|fecha|日期|日付|날짜|일자)(?:[ _.]\w+|\d*)"
    return re.fullmatch(words, text.lower()) is not None
