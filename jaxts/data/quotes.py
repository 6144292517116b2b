"""From quoted rates, in percent, to continuously compounded zero yields."""

import numpy as np
import pandas as pd
from jaxtyping import Float

Rates = Float[np.ndarray, "dates maturities"]
Years = Float[np.ndarray, " maturities"]
QUOTES = ("zero", "annual", "par", "discount")
DESCRIPTIONS = {
    "annual": "Annually compounded yields",
    "par": "Par yields, with semi-annual coupons and none on a bill of six months or less,",
    "discount": "Bank discount rates, on actual/360,",
}


def from_annual(rates: Rates) -> Rates:
    """`log(1 + y)`."""
    return 100 * np.log1p(rates / 100)


def from_discount(rates: Rates, years: Years) -> Rates:
    """A bill costs `1 - rate × days / 360`."""
    return -100 * np.log1p(-rates / 100 * years * 365 / 360) / years


def _spline_weights(knots: Years, points: np.ndarray) -> np.ndarray:
    """A natural cubic spline in log maturity, flat outside the knots, as weights on their values."""
    x = np.log(knots)
    at = np.log(np.clip(points, knots[0], knots[-1]))
    size = len(knots)
    gaps, identity, bends = np.diff(x), np.eye(size), np.zeros((size, size))
    system = np.diag(2 * (gaps[:-1] + gaps[1:])) + np.diag(gaps[1:-1], 1) + np.diag(gaps[1:-1], -1)
    bends[1:-1] = np.linalg.solve(system, 6 * np.diff(np.diff(identity, axis=0) / gaps[:, None], axis=0))
    left = np.clip(np.searchsorted(x, at) - 1, 0, size - 2)
    gap = gaps[left, None]
    ahead = (at - x[left])[:, None] / gap
    behind = 1 - ahead
    cubic = ((behind**3 - behind) * bends[left] + (ahead**3 - ahead) * bends[left + 1]) * gap**2 / 6
    return behind * identity[left] + ahead * identity[left + 1] + cubic


def _bootstrap(rates: Rates, years: Years) -> Rates:
    """Price par bonds at every half year in turn. Odd maturities have a short first coupon."""
    zeros = np.empty_like(rates)
    counts = np.ceil(2 * years - 1e-9).astype(int)
    stubs = np.round(years - (counts - 1) / 2, 9)
    for stub in np.unique(stubs):
        times = stub + np.arange(counts[stubs == stub].max()) / 2
        annuity = np.zeros(len(rates))
        for step, coupon in enumerate(_spline_weights(years, times) @ rates.T / 100):
            accrual = 0.5 if step else stub
            price = (1 - coupon * annuity) / (1 + coupon * accrual)
            annuity += accrual * price
            for column in np.flatnonzero((stubs == stub) & (counts == step + 1)):
                zeros[:, column] = -100 * np.log(price) / years[column]
    return zeros


def from_par(rates: Rates, years: Years) -> tuple[Rates, np.ndarray]:
    """The zero yields, and which dates have too few maturities for a bootstrap.

    That takes three, one of them two years or less. Other dates are converted as if the curve were flat.
    """
    period = np.minimum(years, 0.5)
    zeros = 100 * np.log1p(rates / 100 * period) / period
    too_few = np.zeros(len(rates), bool)
    patterns = pd.DataFrame(np.isfinite(rates))
    for rows in patterns.groupby(list(patterns.columns)).indices.values():
        quoted = np.isfinite(rates[rows[0]])
        if quoted.sum() >= 3 and years[quoted][0] <= 2:
            zeros[np.ix_(rows, quoted)] = _bootstrap(rates[np.ix_(rows, quoted)], years[quoted])
        elif (years[quoted] > 1).any():
            too_few[rows] = True
    return zeros, too_few


def svensson(parameters: pd.DataFrame, years: Years) -> Rates:
    """Svensson's (1994) curve. Where `beta3` is zero or absent it is Nelson and Siegel's."""

    def column(name: str) -> np.ndarray:
        return parameters[name].to_numpy()[:, None] if name in parameters else np.zeros((len(parameters), 1))

    def shapes(tau: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scaled = years / np.where(tau > 0, tau, np.nan)
        slope = -np.expm1(-scaled) / scaled
        return slope, slope - np.exp(-scaled)

    slope, hump = shapes(column("tau1"))
    _, second_hump = shapes(column("tau2"))
    beta3 = column("beta3")
    unused = (beta3 == 0) | (np.isnan(beta3) & ~(column("tau2") > 0))
    return column("beta0") + column("beta1") * slope + column("beta2") * hump + np.where(unused, 0, beta3 * second_hump)
