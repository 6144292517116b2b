"""Kaminska and Zinna (2014): preferred habitat."""

import jaxts
from benchmarks.accuracy.habitat import PANEL
from benchmarks.common import DATA
from benchmarks.papers.table import Table, verdict

SPANS = (("2001-01", "2008-07"), ("2008-07", "2012-11"))
ABSTRACT = {
    ("the whole change",): (None, None),
    ("from demand",): (None, None),
    ("of which foreign officials",): (-80, None),
    ("the Federal Reserve",): (None, -140),
    ("other",): (None, None),
}


def effects():
    fit = jaxts.fit(PANEL, jaxts.Habitat(), jaxts.Gibbs(demand=DATA / "official_holdings_monthly.csv"))
    spans = [100 * jaxts.demand_effects(fit, *span, "10y").isel(date=-1, maturity=0) for span in SPANS]
    columns = [[each["change"], each["demand_band"][1], *each["by_series_band"][1]] for each in spans]
    bands = (spans[i]["by_series_band"].to_numpy()[::2, i] for i in (0, 1))
    note = "the two 90% bands are {:.0f} to {:.0f}, and {:.0f} to {:.0f}.".format(*(x for band in bands for x in band))
    return dict(zip(ABSTRACT, zip(*columns, strict=True), strict=True)), f"{note} {verdict(fit)}".strip()


TABLES = [
    Table(
        "2014",
        "The abstract: effects of demand",
        "Changes in the ten-year real yield in basis points, as posterior medians. **This is no replication.** The "
        "data is a public stand-in for the paper's, and the model follows its appendix. The first column shows how "
        "fragile the split is: two series that trend in opposite ways get large effects that mostly cancel. The bands "
        "leave that doubt out.",
        ("",),
        {"January 2001 to July 2008": ".0f", "July 2008 to November 2012": ".0f"},
        ABSTRACT,
        effects,
        depth=0,
    ),
]
