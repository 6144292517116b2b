"""The files of a run folder that need the analysis: the page, each yield's parts, and the long-run rate."""

import contextlib
import html
import warnings

from jaxts.analysis.long_run import endpoint
from jaxts.analysis.parts import decomposition
from jaxts.data.panel import dated_csv
from jaxts.report.page import render
from jaxts.results.fit import Fit
from jaxts.results.ownership import DECOMPOSITION, ENDPOINT


def decomposition_csv(fit: Fit) -> str:
    """`decomposition.csv`. Eight decimals are a millionth of a basis point, and keep the file small."""
    table = decomposition(fit).round(8).reset_index()
    table["date"] = table["date"].map(dict(zip(fit.panel.dates, fit.panel.iso_dates, strict=True)))
    return table.to_csv(index=False, lineterminator="\n")


def report_files(fit: Fit) -> dict[str, str]:
    """All three, by name. A fault here must not cost the estimates, and the page then names it."""
    files = {}
    try:
        try:
            files["report.html"] = render(fit)
        finally:
            files[DECOMPOSITION] = decomposition_csv(fit)
            files[ENDPOINT] = dated_csv(endpoint(fit).round(8))
        return files
    except Exception as error:
        said = f"The report could not be drawn ({type(error).__name__}: {error}). The run's other files are whole."
        with contextlib.suppress(Warning):  # which the caller may have made an error
            warnings.warn(said, stacklevel=1)
        page = f'<!doctype html>\n<meta charset="utf-8">\n<title>No report</title>\n<p>{html.escape(said)}</p>\n'
        return files | {"report.html": page}
