"""Yields split into their real and their inflation parts."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from jaxts.analysis.bands import PERCENT, QUANTILES, banded, checked_quantiles, chosen_maturities, over_draws
from jaxts.analysis.premia import rate_weights
from jaxts.errors import InputError
from jaxts.models.base import along_path
from jaxts.models.inflation import expected_inflation, liquidity_curve, real_curve
from jaxts.numerics.programs import Fixed
from jaxts.results.fit import Fit
from jaxts.units import Maturities, parse_maturity

WORDS = {
    "expected_real_rate": "expected real rate",
    "expected_inflation": "expected inflation",
    "real_premium": "real premium",
    "inflation_premium": "inflation premium",
    "liquidity": "liquidity",
    "breakeven": "break-even",
}
_EXPECTED = ("expected_inflation", "expected_real_rate")
_PRICED = ("inflation_premium", "real_premium", "liquidity", "breakeven")


def inflation_part_names(fit: Fit) -> tuple[str, ...]:
    """The parts that this fit has: none, the expectations alone, or with real yields, all."""
    if getattr(fit.model, "inflation", None) is None:
        return ()
    return _EXPECTED if getattr(fit.model, "real", None) is None else _EXPECTED + _PRICED


def liquidity_assumption(fit: Fit) -> str | None:
    """What splits liquidity from the inflation premium, which yields and surveys cannot do."""
    if (real := getattr(fit.model, "real", None)) is None:
        return None
    if real.index_scale is not None:
        return "The liquidity premium is taken to be proportional to your index, and so to be zero where that is zero."
    return (
        "The data cannot tell the liquidity premium from the inflation premium. Liquidity is taken to be independent "
        "of nominal yields, and zero on average. If it is positive on average, the inflation premium is higher by as "
        "much, and the real premium lower. --liquidity takes an observed index in place of this assumption."
    )


def split_inflation(years: tuple[float, ...], tenor: Any, model: Any, path: Any, _: Any) -> dict[str, Any]:
    """The parts of each yield, or of the forward rate of this tenor that starts at each, along a path."""
    priced, weights = rate_weights(years, tenor)

    def along(curve: Any) -> Any:
        return along_path(curve, path) @ weights

    inflation = along(expected_inflation(model, priced))
    real_rate = along(model.expected_rates(priced)) - inflation
    if model.real is None:
        return dict(zip(_EXPECTED, (inflation, real_rate), strict=True))
    nominal, real, liquidity = map(
        along, (model.curve(priced), real_curve(model, priced), liquidity_curve(model, priced))
    )
    parts = (inflation, real_rate, nominal - real - inflation, real - real_rate, liquidity, nominal - real - liquidity)
    return dict(zip(_EXPECTED + _PRICED, parts, strict=True))


def inflation_parts(
    fit: Fit,
    maturities: Maturities | None = None,
    quantiles: Sequence[float] = QUANTILES,
    *,
    forward: str | None = None,
) -> xr.Dataset:
    """`yield = expected_real_rate + expected_inflation + real_premium + inflation_premium`.

    Args:
        fit: A Gaussian fit to a panel with prices. Without real yields it has only the two expectations.
        maturities: By default the nominal yields'.
        quantiles: Those of each part's `*_band`.
        forward: A tenor, for the forward rate that starts at each maturity. 5y5y is `maturities="5y", forward="5y"`.

    Returns:
        Each part by date and maturity, in annual percent. The two premia hold the bonds' convexity. A traded real bond
        also yields `liquidity`, and so `breakeven = expected_inflation + inflation_premium - liquidity`.

    Example:
        >>> jaxts.inflation_parts(jaxts.load("dkw"), "5y", forward="5y")  # doctest: +SKIP
    """
    quantiles = checked_quantiles(quantiles)
    years, labels = chosen_maturities(fit, maturities)
    if not (names := inflation_part_names(fit)):
        raise InputError("This fit has no inflation. Fit the gaussian model with --prices, and --real for the premia.")
    found = over_draws(fit, Fixed(split_inflation, (years, forward and parse_maturity(forward))), pad=True)
    dates, axes = fit.panel.dates, dict.fromkeys(names, ("date", "maturity"))
    point, drawn = ({name: x[..., : len(dates), :] for name, x in each.items()} for each in found)
    about = {"assumption": said} if (said := liquidity_assumption(fit)) else {}
    return banded(fit, (point, drawn), axes, quantiles, date=dates, maturity=labels).assign_attrs(about, units=PERCENT)
