"""How often the 90% band of the ten-year premium holds the truth.

Name studies, each with its samples for every truth and length, as `extraction=10 pmmh=1`. `--first SEED` picks other
samples. The cover is the share of all dates in all samples. Its error comes from the spread between samples, since a
band that misses does so for years.

Every truth is the three-factor Gaussian model that `extraction` finds for the US from 1972 under flat dynamics, with
errors of 5 bp. Its largest real-world root is then replaced, or it is given a trend.
"""

import dataclasses
import itertools
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxts
from benchmarks.common import DATA, announce, check
from jaxts.models import ShadowModel
from jaxts.models.base import along_path
from jaxts.models.other_series import Surveys
from jaxts.results.fit import prices_along
from jaxts.specifications.long_run import LongRun, with_trend

MATURITIES, LENGTHS = "3m,6m,1y,2y,3y,5y,7y,10y", (180, 360, 600)
TARGETS = ((0.25, 6, 9), (0.25, 12, 15), (0.25, 0, 120))
SURVEY_SD, SURVEY_PERSISTENCE = 0.35, 0.85  # in points, and from one quarter to the next
SHADOW = jaxts.Shadow(3, pricing="wu-xia", lower_bound=0.0)
_MAXIMA = {}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Extraction(jaxts.Extraction):
    """It finds a sample's maximum once, for all the kinds of dynamics."""

    def maximum(self, panel, specification, job):
        if (key := panel.fingerprint()) not in _MAXIMA:
            _MAXIMA[key] = super().maximum(panel, specification, job)
        return _MAXIMA[key]


STUDIES = {
    "flat": (jaxts.Gaussian(3, dynamics="flat"), Extraction()),
    "extraction": (jaxts.Gaussian(3), Extraction()),
    "stationary": (jaxts.Gaussian(3, dynamics="stationary"), Extraction()),
    "regression": (jaxts.Gaussian(3), jaxts.Regression()),
    "qml": (jaxts.Gaussian(3), jaxts.QML(starts=4)),
    "pmmh": (jaxts.Gaussian(3), jaxts.PMMH(starts=4)),
    "acm": (jaxts.Gaussian(3), jaxts.ACM(bands=True)),
    "bound": (SHADOW, jaxts.QML(starts=4)),
    "surveys": (jaxts.Gaussian(3), jaxts.QML(starts=4)),
}


def truths():
    """By name: a model, and the state at which its samples start, which is the US sample's mean."""
    panel = jaxts.read_yields(DATA / "gsw_svensson_monthly.csv", start=1972, maturities=MATURITIES)
    fit = jaxts.fit(panel, *STUDIES["flat"])
    mean, (roots, vectors) = fit.factors.mean().to_numpy(), np.linalg.eig(np.asarray(fit.model.physical.transition))

    def with_root(root):
        transition = (vectors @ np.diag(np.where(roots == roots.max(), root, roots)) @ np.linalg.inv(vectors)).real
        physical = jaxts.models.Dynamics(jnp.asarray(mean - transition @ mean), jnp.asarray(transition))
        return dataclasses.replace(fit.model, physical=physical, error_sd=jnp.array(0.05))

    found = {f"root {root}": (with_root(root), mean) for root in (0.97, 0.99, 0.997, 1)}
    cycle = with_root(0.97)
    return found | {"trend": (with_trend(cycle, LongRun.of(cycle, 3).parallel, 0.6, 0.0), np.append(mean, 0))}


def at_a_bound(model, factors):
    """The shadow-rate model on the same factors, shifted so that its bound of zero binds on a quarter of the dates."""
    shift = np.quantile(along_path(model.short_rate_curve(), factors), 0.25) / model.percent
    rate = model.short_rate._replace(constant=model.short_rate.constant - shift, lower_bound=jnp.zeros(()))
    fields = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    return ShadowModel(**fields | {"short_rate": rate}, pricing="wu-xia")


def surveys_of(model, factors, rng):
    """Each quarter's forecasts of the 3m rate. Each of the three has an autoregressive error of its own."""
    means = np.asarray(along_path(Surveys(None, TARGETS, (0, 0, 0)).curve(model), factors.to_numpy()))[::3]
    errors = rng.standard_normal(means.shape)
    for row in range(1, len(errors)):
        errors[row] = SURVEY_PERSISTENCE * errors[row - 1] + (1 - SURVEY_PERSISTENCE**2) ** 0.5 * errors[row]
    rows = [
        (date, "3m", f"{first}m", f"{last}m", value)
        for date, values in zip(factors.index[::3], means + SURVEY_SD * errors, strict=True)
        for (_, first, last), value in zip(TARGETS, values, strict=True)
    ]
    return pd.DataFrame(rows, columns=["date", "variable", "from", "to", "value"])


def sample(study, truth, dates, seed):
    """A panel, and its true ten-year premium."""
    (model, start), rng = truth, np.random.default_rng(seed)
    panel, factors = jaxts.simulate(model, dates, MATURITIES, seed=seed, state=start)
    if study == "surveys":
        panel = jaxts.read_yields(panel.to_frame(), units="percent", surveys=surveys_of(model, factors, rng))
    if study == "bound":
        model = at_a_bound(model, factors.to_numpy())
        yields = prices_along(model, factors.to_numpy(), panel.maturities)[0]
        panel = dataclasses.replace(panel, yields=yields + 0.05 * rng.normal(size=yields.shape))
    premium = np.subtract(*prices_along(model, factors.to_numpy(), (10.0,)))[:, 0]
    return panel, premium


def trial(study, truth, dates, seed):
    panel, premium = sample(study, truth, dates, seed)
    fit = jaxts.fit(panel, *STUDIES[study], seed=seed)
    found = jaxts.term_premia(fit, "10y", (0.05, 0.95)).isel(maturity=0)
    (low, high), errors = found["premium_band"].to_numpy(), found["premium"].to_numpy() - premium
    cover = 100 * np.mean((low <= premium) & (premium <= high))
    figures = {"cover": cover, "width": np.mean(high - low), "squares": np.mean(errors**2), "converged": fit.converged}
    return figures | {"low": low.mean(), "high": high.mean()}


def summary(trials):
    figures = {"samples": len(trials), "converged": trials["converged"].sum(), "cover": trials["cover"].mean()}
    figures |= {"error": trials["cover"].sem(), "width": trials["width"].mean()}
    return pd.Series(figures | {"rmse": trials["squares"].mean() ** 0.5})


if __name__ == "__main__":
    announce()
    words, first = sys.argv[1:], 0
    if "--first" in words:
        first = int(words.pop(words.index("--first") + 1))
    models, tables = truths(), {}
    for study, count in (word.split("=") for word in words if "=" in word):
        rows = []
        for dates, turn, (place, name) in itertools.product(LENGTHS, range(int(count)), enumerate(models)):
            seed = first + 1000 * turn + 10 * LENGTHS.index(dates) + place
            rows.append({"truth": name, "seed": seed} | trial(study, models[name], dates, seed))
            print(study, dates, *rows[-1].values(), file=sys.stderr, flush=True)
        table = tables[study] = pd.DataFrame(rows).set_index("seed")
        print(f"\n{study}\n{table.groupby('truth').apply(summary).T.assign(all=summary(table)).T.round(2)}")
        check("cover in percent", table["cover"].mean(), at_least=85 if study in ("bound", "surveys") else 86)
        jax.clear_caches()
    if {"pmmh", "extraction"} <= set(tables):
        gaps = (tables["pmmh"][["low", "high"]] - tables["extraction"][["low", "high"]]).dropna().abs().stack()
        check("the ends of pmmh's band from extraction's, mean", gaps.mean(), at_most=0.15)
