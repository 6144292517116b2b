"""A finished fit's record of its prior."""

import dataclasses

import numpy as np
import pandas as pd
import xarray as xr

from jaxts.files import plain
from jaxts.results.fit import Fit
from jaxts.specifications.prior import Prior


def with_prior(fit: Fit, prior: Prior) -> Fit:
    """A fit of the free parameters, with the fixed ones in their places, and with the laws in its `priors`.

    A fixed parameter has its value in every draw, an `sd` of zero, and no diagnostics.
    """
    table = prior.table
    fixed = {table.names[row]: float(table.lower[row]) for row in table.fixed}
    parameters, draws = fit.parameters, fit.draws
    if fixed:
        rows = pd.DataFrame(dict.fromkeys(("estimate", "q05", "q95"), fixed)).assign(sd=0.0)
        parameters = pd.concat([parameters, rows]).loc[table.names]
        like = draws[table.free_names[0]]
        draws = draws.assign({name: xr.full_like(like, np.float64(value)) for name, value in fixed.items()})[
            table.names
        ]
    return dataclasses.replace(fit, parameters=parameters, draws=draws, priors=plain(prior.record()), fixed=fixed)
