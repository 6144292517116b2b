"""A table that compares filters on one model and sample."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxts.errors import require_kind
from jaxts.filters import Filter, Grid, Kalman, StateSpace, named_filter
from jaxts.filters.base import checked_observations
from jaxts.filters.comparison import measure


def compare_filters(
    space: StateSpace,
    observations: Any,
    filters: Sequence[str | Filter] = ("bootstrap", "cdpf", "twisted", "importance"),
    particles: Sequence[int | None] = (100, 1000),
    *,
    repeats: int = 20,
    resampling: str = "systematic",
    seed: int = 1,
) -> pd.DataFrame:
    """Run each filter, and each named particle filter at each count, `repeats` times.

    `bias` is the mean log-likelihood less that of `kalman` or `grid`, and NaN where neither applies.
    The log of an unbiased estimate has a bias near `-sd² / 2`. `least_ess` is the worst date's
    effective number of particles, in the median run.
    """
    require_kind("compare_filters", space, StateSpace, "a StateSpace, such as model.state_space(maturities)")
    require_kind("particles", particles, Iterable, "a list of counts, as in [100, 1000]")
    require_kind("filters", filters, Iterable, 'a list of names or filters, as in ["bootstrap", "twisted"]')
    observations, chosen = checked_observations(space, observations), list[Filter]()
    for each in [filters] if isinstance(filters, str) else filters:
        require_kind("filters", each, str | Filter, "names or filter objects")
        plain = named_filter(each) if isinstance(each, str) else each
        counted = isinstance(each, str) and plain.stochastic
        chosen += [named_filter(plain.name, count, resampling) for count in particles] if counted else [plain]
    runs = [measure(each, space, observations, repeats if each.stochastic else 1, seed) for each in chosen]
    yardstick = Kalman() if space.linear else Grid() if len(space.initial().mean) <= 2 else None
    exact = np.nan
    if yardstick is not None:
        run = runs[chosen.index(yardstick)] if yardstick in chosen else measure(yardstick, space, observations, 1, seed)
        exact = run.logliks[0]
    rows = [
        (each.name, getattr(each, "particles", None), run.logliks.mean(), run.sd, run.seconds, run.least_ess)
        for each, run in zip(chosen, runs, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["filter", "particles", "loglik", "sd", "seconds", "least_ess"])
    table.insert(3, "bias", table["loglik"] - exact)
    table.insert(6, "variance_x_seconds", table["sd"] ** 2 * table["seconds"])
    return table.astype({"particles": "Int64"})
