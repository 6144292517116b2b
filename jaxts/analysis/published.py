"""Finding the series in a publisher's file that a fit is to be set beside."""

import os
import re
from pathlib import Path
from typing import Any

import pandas as pd

from jaxts.analysis.parts import split
from jaxts.data.maturities import maturity_in
from jaxts.data.read import read_series
from jaxts.errors import InputError, listed
from jaxts.models.floored import FlooredModel
from jaxts.results.fit import Fit
from jaxts.units import maturity_label

SHADOW_RATE = "shadow rate"


def read_benchmark(source: Any, column: str | None, lead: Fit) -> tuple[str, pd.Series]:
    """A published premium, by default that of ten years, or a published shadow rate."""
    frame = read_series(source, columns=column)
    premia = [
        name for name in frame if re.search(r"premi|tp(?![a-z])", name.lower()) and maturity_in(name) in (10, None)
    ]
    if len(names := list(frame) if frame.shape[1] == 1 else premia) != 1:
        raise InputError(f"The benchmark has several series: {listed(list(frame))}. Name one with --benchmark-column.")
    series, years = frame[names[0]].dropna(), maturity_in(names[0]) or 10.0
    file = Path(source).name if isinstance(source, str | os.PathLike) else ""
    if re.search(r"shadow|(?<![a-z])ssr", f"{names[0]} {'' if names[0] in premia else file}".lower()):
        if not isinstance(lead.model, FlooredModel):
            raise InputError(f"The benchmark is a shadow rate, and the first run's {lead.model.name} model has none.")
        return SHADOW_RATE, series
    if maturity_label(years) not in split(lead).labels:
        raise InputError(
            f"The benchmark is for {maturity_label(years)}, and the run has {listed(split(lead).labels, 16)}."
        )
    return maturity_label(years), series
