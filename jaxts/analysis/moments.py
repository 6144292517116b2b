"""A model's unconditional moments beside the data's."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from jaxts.analysis.bands import QUANTILES, banded, checked_quantiles, require_own_frequency
from jaxts.analysis.stationary import Yields, over_pairs
from jaxts.models.base import Model
from jaxts.models.horizons import LATER, curve_of
from jaxts.results.fit import Fit

MOMENTS = ("mean", "sd", "sd_of_changes", "skewness_of_changes", "kurtosis_of_changes")


def _moments(before: Yields, after: Yields) -> Float[Array, "moments maturities"]:
    changes = after - before
    centred = changes - jnp.nanmean(changes, axis=1, keepdims=True)
    second, third, fourth = (jnp.nanmean(centred**power, axis=1) for power in (2, 3, 4))
    levels = (jnp.nanmean(before, axis=1), jnp.nanstd(before, axis=1))
    return jnp.stack([*levels, second**0.5, third / second**1.5, fourth / second**2])


def simulated_moments(
    fit: Fit, quantiles: Sequence[float] = QUANTILES, *, pairs: int = 200_000, draws: int | None = 100, seed: int = 1
) -> xr.Dataset:
    """Table 3 of Andreasen and Meldrum (2013): the `data`'s and the `model`'s moments of yields and of their changes.

    The model's are from `pairs` of successive dates under its stationary law, without pricing errors.

    Args:
        fit: A `Fit`, from `jaxts.fit` or `jaxts.load`.
        quantiles: The levels of the bands, between 0 and 1.
        pairs: The simulated pairs of successive dates.
        draws: The most draws of the fit that the bands use.
        seed: For the random numbers.

    Returns:
        An xarray `Dataset` with the variables that are named above.

    Example:
        >>> moments = jaxts.simulated_moments(fit)
    """
    quantiles = checked_quantiles(quantiles)
    require_own_frequency(fit)

    def sample(model: Model, key: Array, size: int) -> tuple[Yields, Yields]:
        space = model.state_space(fit.panel.maturities)
        first, later = jax.random.split(key)
        start = space.sample_initial(first, size)
        ends = jnp.stack([start, space.sample_transition(later, start, jnp.asarray(LATER))])
        yields = jax.lax.map(lambda states: curve_of(space)(space.to_factors(states), jnp.int32(-1)), ends)
        return yields[0], yields[1]

    found = over_pairs(fit, sample, _moments, pairs, draws, seed)
    yields, axes = fit.panel.yields.T, ("moment", "maturity")
    data = np.asarray(_moments(yields, np.pad(yields[:, 1:], ((0, 0), (0, 1)), constant_values=np.nan)))
    return banded(fit, found, {"model": axes}, quantiles, moment=list(MOMENTS), maturity=fit.panel.labels).assign(
        data=(axes, data)
    )
