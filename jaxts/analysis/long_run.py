"""The short rate that is expected in the long run, by date."""

import weakref
from typing import Any

import jax.numpy as jnp
import pandas as pd

from jaxts.analysis.bands import band, over_draws, require_fit, shown
from jaxts.analysis.parts import LEVELS
from jaxts.models.base import Model, along_path
from jaxts.models.inflation import inflation_curve
from jaxts.models.joint import JointModel
from jaxts.results.fit import Fit

_FOUND: weakref.WeakKeyDictionary[Fit, pd.DataFrame] = weakref.WeakKeyDictionary()


def _measures(model: Model, path: Any, _: Any) -> dict[str, Any]:
    rates = model.endpoint(path)
    if isinstance(model, JointModel):
        inflation = along_path(inflation_curve(model), model.dynamics.long_run(path.T).T)[:, 0]
        return {"rates": jnp.stack([rates, rates - inflation, inflation])}
    return {"rates": rates[None]}


def endpoint(fit: Fit) -> pd.DataFrame:
    """The long-run rate: the short rate that is expected once today's cycle has died out. A run saves it as a file.

    It moves from date to date if the dynamics have a trend, and is otherwise the short rate's unconditional mean.

    Args:
        fit: Any fit of yields.

    Returns:
        By date, in annual percent: the `estimate` and its 90% band, `q05` to `q95`. A fit with prices also splits it
        into `real`, which is r-star, and `inflation`, each with a band, as in `real_q05`.

    Example:
        >>> jaxts.endpoint(fit).tail()
    """
    require_fit(fit)
    if fit not in _FOUND:
        point, drawn = (each["rates"][..., : len(fit.factors)] for each in over_draws(fit, _measures, pad=True))
        low, high = shown(fit, band(drawn, LEVELS))
        columns: dict[str, Any] = {}
        for row, (name, prefix) in enumerate((("estimate", ""), ("real", "real_"), ("inflation", "inflation_"))):
            if row < len(point):
                columns |= {name: point[row], f"{prefix}q05": low[row], f"{prefix}q95": high[row]}
        _FOUND[fit] = pd.DataFrame(columns, fit.panel.dates)
    return _FOUND[fit].copy()
