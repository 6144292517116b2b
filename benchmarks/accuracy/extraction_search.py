"""The shadow rate beside Wu and Xia's, a check of the screen over restrictions, and negative bounds."""

import numpy as np

import jaxts
from benchmarks import flat
from benchmarks.common import DATA, announce, check
from jaxts.data import read_series
from jaxts.estimators.cross_section.extraction import inputs, restrictions
from jaxts.estimators.cross_section.extraction.maximum import best_of_starts
from jaxts.numerics.devices import Layout
from jaxts.samplers.chains import Job
from jaxts.samplers.monitor import Monitor

PANEL = jaxts.read_yields(DATA / "gsw_7_maturities_monthly.csv", start=1982, end=2021)
SHADOW = flat.Shadow(3, pricing="wu-xia")

announce()
fit = jaxts.fit(PANEL, SHADOW, jaxts.Extraction(search_restrictions=True))
names = inputs.risk_price_names(3, 0).ravel()

published = read_series(DATA / "published" / "wu_xia_shadow_rate_monthly.csv").iloc[:, 0].to_period("M")
ours = fit.shadow_rate["shadow_rate"].to_period("M")
both = ours.to_frame("jaxts").join(published.rename("Wu and Xia"), how="inner").dropna()
yearly = both["2008":].groupby(lambda month: month.year).mean().round(2).T
print(f"\nCorrelation {both.corr().iloc[0, 1]:.3f}. Yearly means:\n{yearly.to_string()}")

surface = jaxts.Extraction().surface(PANEL, SHADOW, Job(1, Layout.find(), Monitor()))[2]
best, sets = best_of_starts(PANEL, surface, 24), restrictions.masks(surface.free, np.arange(2**12))
values = np.concatenate(
    [restrictions.refit(surface.near(best.point), best, part)["values"] for part in np.split(sets, 32)]
)
scores = restrictions.price_of_a_parameter("bic", len(PANEL.dates)) * sets.sum(axis=(1, 2)) - 2 * values
winner = names[~sets[scores.argmin()].ravel()].tolist()
check("full re-estimation of all 4,096 sets picks the same winner", winner == fit.details["restrictions"], at_least=1)

for file, options in {
    "ecb_data_portal_aaa_spot.xlsx": {},
    "jgbcme_all.csv": {"start": 1995, "maturities": "1y,2y,3y,5y,7y,10y"},
}.items():
    panel = jaxts.read_yields(DATA / "downloads" / file, **options)
    fit = jaxts.fit(panel, flat.Shadow(3, lower_bound="estimate", pricing="wu-xia"), jaxts.Extraction())
    bound = 1200 * fit.parameters.loc["lower_bound"]
    print(f"{file}: converged {fit.converged}, bound {bound['estimate']:.2f}% ({bound['sd']:.2f})", *fit.warnings)
