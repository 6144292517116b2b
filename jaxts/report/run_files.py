"""The run folder's table that needs the analysis."""

from jaxts.analysis.parts import decomposition
from jaxts.results.fit import Fit


def decomposition_csv(fit: Fit) -> str:
    """`decomposition.csv`. Eight decimals are a millionth of a basis point, and keep the file small."""
    table = decomposition(fit).round(8).reset_index()
    table["date"] = table["date"].map(dict(zip(fit.panel.dates, fit.panel.iso_dates, strict=True)))
    return table.to_csv(index=False, lineterminator="\n")
