"""Andreasen and Meldrum (2015): the tables that describe one fit each, of parameters, moments and volatility."""

import functools

import numpy as np
import scipy.stats

import jaxts
from benchmarks import flat
from benchmarks.common import DATA
from benchmarks.papers.table import Table, verdict

NAMES = ("alpha", "phi[1,1]", "phi[2,2]", "phi[3,3]", "sigma[1,1]")
TABLE_6 = {
    "gaussian": (0.0093, 0.0043, 0.0487, 0.0518, 3.92e-4),
    "quadratic": (None, 0.0028, 0.0459, 0.0724, 0.0028),
    "shadow": (0.0099, 0.0035, 0.0475, 0.0558, 3.73e-4),
}
TABLE_10 = {
    (1961, 2): (-0.0076, 0.0024, 0.0491, None, 0.0015),
    (1961, 3): (1.5e-4, 0.0011, 0.0419, 0.0816, 0.0013),
    (1990, 2): (1.82e-5, 0.0010, 0.0258, None, 0.0067),
    (1990, 3): (1.68e-4, 0.0028, 0.0442, 0.0787, 0.0031),
}
# The models that the paper finds to match the means, the standard deviations, and each test of Dai and Singleton.
TABLE_7 = {
    (1961, 2): ("S", "S", "S", "S"),
    (1961, 3): ("QS", "QS", "S", "QS"),
    (1961, 4): ("QS", "QS", "S", "QS"),
    (1990, 2): ("QS", "Q", "QS", "Q"),
    (1990, 3): ("QS", "Q", "QS", "S"),
    (1990, 4): ("QS", "QS", "QS", "S"),
}
MATURITIES = ("6m", "2y", "5y", "10y")
# By maturity: the slope and R² for the rolling measure, and then for GARCH.
VOLATILITY = {
    ("quadratic", 1961): "1.42 .28 1.26 .33, 1.25 .30 1.21 .38, .96 .24 .85 .34, .75 .14 .51 .24",
    ("shadow", 1961): "1.21 .07 .92 .06, 1.19 .09 1.00 .09, .95 .07 .72 .07, .59 .02 .37 .02",
    ("quadratic", 1990): ".45 .09 .21 .06, .49 .15 .30 .17, .34 .09 .18 .11, .02 .00 -.04 .01",
    ("shadow", 1990): "2.69 .17 1.47 .16, 1.99 .24 1.49 .41, 1.47 .18 .98 .35, .44 .01 .18 .01",
    ("hybrid", 1961): "1.14 .32 1.04 .40, 1.23 .32 1.21 .43, 1.04 .24 .93 .34, .80 .09 .55 .16",
    ("hybrid", 1990): ".38 .08 .18 .06, .58 .15 .35 .16, .41 .10 .21 .11, .02 .00 -.05 .01",
}


def sample(start, **options):
    return jaxts.read_yields(DATA / "gsw_25_maturities_monthly.csv", start=start, end=2013, **options)


@functools.cache
def fitted(model, start, factors):
    return jaxts.fit(sample(start), flat.BY_NAME[model](factors), jaxts.Regression(bootstrap=1))


def parameters(model, start, factors):
    fit = fitted(model, start, factors)
    values = [fit.parameters["estimate"].get(name) for name in NAMES]
    return [None, *values[1:]] if model == "quadratic" else values, verdict(fit)


def from_1990(model):
    values, note = parameters(model, 1990, 3)
    return {(model,): values}, note


def hybrid(start, factors):
    values, note = parameters("hybrid", start, factors)
    return {(start, factors): values}, note


def moment_gaps(start, factors, model):
    fit = fitted(model, start, factors)
    moments, slopes = jaxts.simulated_moments(fit, draws=1), jaxts.campbell_shiller(fit, holding="6m", draws=1)
    gaps = [(moments["model"] - moments["data"]).sel(moment=name) for name in ("mean", "sd")]
    gaps += [slopes["model"] - slopes["data"], slopes["risk_adjusted"] - 1]
    key = (start, factors, model, matched(start, factors, model))
    return {key: [np.sqrt(np.nanmean(gap**2)) for gap in gaps]}, verdict(fit)


def matched(start, factors, model):
    tests = zip(("means", "sd", "(i)", "(ii)"), TABLE_7[start, factors], strict=True)
    return " ".join(name for name, models in tests if model[0].upper() in models) or "none"


def volatility(model, start):
    fit = fitted(model, start, 3)
    options = {"frequency": "daily", "maturities": MATURITIES, "start": start, "end": 2013}
    daily = jaxts.read_yields(DATA / "gsw_svensson_daily.csv", **options)
    found, rows = jaxts.conditional_volatility(fit, MATURITIES, draws=1), {}
    levels = daily.to_frame().rolling(126, min_periods=84).std().reindex(fit.panel.dates, method="ffill")
    for label in MATURITIES:
        own = found.sel(maturity=label)
        line = scipy.stats.linregress(own["model"][:-1], levels[label][1:], nan_policy="omit")
        garch = own.sel(measure="garch")
        rows[model, start, label] = (line.slope, line.rvalue**2, garch["slope"], garch["r_squared"])
    return rows, verdict(fit)


def volatility_table(name, title, about, models):
    theirs = {
        (*key, label): tuple(map(float, row.split()))
        for key, text in VOLATILITY.items()
        if key[0] in models
        for label, row in zip(MATURITIES, text.split(","), strict=True)
    }
    columns = dict.fromkeys(("rolling, slope", "rolling, R²", "GARCH, slope", "GARCH, R²"), ".2f")
    return Table(name, title, about, ("model", "from", "maturity"), columns, theirs, volatility, depth=2)


TABLES = [
    Table(
        "2015-6",
        "Table 6: three factors from 1990",
        "The parameters that do not depend on the factors' signs or on how close the last two roots are.",
        ("model",),
        dict.fromkeys(NAMES, ".4f"),
        {(model,): row for model, row in TABLE_6.items()},
        from_1990,
    ),
    Table(
        "2015-7",
        "Table 7: unconditional moments",
        "The paper judges by eye which moments each model matches, and the fourth column lists those. Ours are root "
        "mean squared gaps over the maturities: of the yields' mean and standard deviation, in percentage points, "
        "of Campbell and Shiller's slopes from the sample's (i), and of the risk-adjusted slopes from one (ii).",
        ("from", "factors", "model", "matched in the paper"),
        dict.fromkeys(("means", "sd", "(i)", "(ii)"), ".2f"),
        {(*key, model, matched(*key, model)): (None,) * 4 for key in TABLE_7 for model in ("quadratic", "shadow")},
        moment_gaps,
        depth=3,
    ),
    volatility_table(
        "2015-8",
        "Table 8: conditional volatility",
        "Regressions of each measure of a yield's volatility on that of the three-factor model. The rolling "
        "measure is the paper's: the standard deviation of the daily yields themselves over six months. That of "
        "`conditional_volatility` is of their changes, and gives flatter slopes.",
        ("quadratic", "shadow"),
    ),
    Table(
        "2015-10",
        "Table 10: the hybrid model",
        "The same parameters as for Table 6.",
        ("from", "factors"),
        dict.fromkeys(NAMES, ".4f"),
        TABLE_10,
        hybrid,
    ),
    volatility_table("2015-11", "Table 11: the hybrid model's volatility", "As for Table 8.", ("hybrid",)),
]
