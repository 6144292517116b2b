"""The regression of demand series on the factors. As in the paper, the series do not feed back into the factors."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.data.panel import Panel
from jaxts.data.series import DatedSeries, by_period
from jaxts.errors import InputError
from jaxts.estimators.cross_section.solver import Path
from jaxts.numerics.linalg import cholesky, solve_lower

TERMS = ("constant", "on_rate", "on_demand", "error_sd")
SUM = "sum"
_LEAST_DATES = 12
# Each coefficient's prior sd, in error sds: the factors are decimals, so a percentage point may move a series by 100.
_SPREADS = np.array([1e2, 1e4, 1e4])


def aligned(panel: Panel, series: DatedSeries) -> pd.DataFrame:
    """Each series' last value in each of the panel's periods, with NaN where it has none. Several get a sum."""
    frame = by_period(series, panel)
    if SUM in frame and len(series) > 1:
        raise InputError(f"The demand series are added up under the name {SUM}. Rename or remove that column.")
    if len(series) > 1:
        frame[SUM] = frame.sum(axis=1, skipna=False)
    for name, values in frame.items():
        if values.count() < _LEAST_DATES or values.nunique() < 2:
            raise InputError(
                f"The demand series {name} has {values.count()} values, {values.nunique()} of them different, on the "
                f"yields' dates ({panel.iso_dates[0]} to {panel.iso_dates[-1]}). It must vary over {_LEAST_DATES} or "
                "more. Leave it out, or use --start and --end."
            )
    return frame


class Demand(eqx.Module):
    """`series = constant + on_rate r + on_demand β + error_sd ε`, each on its own dates.

    The prior is conjugate: the coefficients are normal around the series' mean and zero slopes, and the
    variance is inverse gamma, as if one error had been seen of a tenth of the series' standard deviation.
    """

    series: Float[Any, "dates series"]

    def draw(self, path: Path, key: PRNGKeyArray) -> Float[Array, "series terms"]:
        """`TERMS` for each series, from their exact law given the factors."""

        def one(values: Array, key: PRNGKeyArray) -> Array:
            first, second = jax.random.split(key)
            known = ~jnp.isnan(values)
            centre = jnp.nanmean(values)
            rows = jnp.where(known[None], jnp.vstack([jnp.ones(len(path)), path.T, values - centre]), 0)
            root = cholesky(jnp.sum(rows[:, None] * rows[None], axis=2) + jnp.diag(jnp.append(_SPREADS**-2.0, 0)))
            sd = jnp.sqrt((root[3, 3] ** 2 + jnp.nanvar(values) / 100) / jax.random.chisquare(first, known.sum() + 1.0))
            whitened = root[3, :3] + sd * jax.random.normal(second, (3,))
            return jnp.append(solve_lower(root[2::-1, 2::-1].T, whitened[::-1])[::-1] + centre * np.eye(3)[0], sd)

        return jax.vmap(one)(jnp.asarray(self.series).T, jax.random.split(key, self.series.shape[1]))
