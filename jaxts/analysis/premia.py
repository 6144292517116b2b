"""Term premia, with bands."""

from collections.abc import Sequence

import jax
import numpy as np
import xarray as xr

from jaxts.results.fit import Fit, priced_path
from jaxts.units import Maturities, maturity_label, parse_maturities

QUANTILES = (0.05, 0.5, 0.95)


def term_premia(fit: Fit, maturities: Maturities | None = None, quantiles: Sequence[float] = QUANTILES) -> xr.Dataset:
    """The fitted yield, the risk-neutral yield and their difference, the premium, in percent.

    Each is by date and maturity at the point estimate, and its `*_band` holds quantiles over the
    fit's joint draws of parameters and factors.
    """
    years = fit.panel.maturities if maturities is None else parse_maturities(maturities)
    point = priced_path(fit.model, fit.factors.to_numpy(), years)
    drawn = jax.lax.map(lambda draw: priced_path(*draw, years), tuple(fit.ensemble))
    variables = {}
    for suffix, (fitted, neutral) in (("", point), ("_band", drawn)):
        for name, values in (("fitted", fitted), ("risk_neutral", neutral), ("premium", fitted - neutral)):
            cells = np.nanquantile(values, quantiles, axis=0) if suffix else np.asarray(values)
            variables[name + suffix] = (("quantile", "date", "maturity")[-cells.ndim :], cells)
    coords = {"date": fit.panel.dates, "maturity": list(map(maturity_label, years)), "quantile": list(quantiles)}
    return xr.Dataset(variables, coords, {"units": "percent a year", "definition": "yield less risk-neutral yield"})
