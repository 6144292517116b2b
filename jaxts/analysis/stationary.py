"""Statistics of a model's stationary law, by simulation."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxts.analysis.bands import Arrays, over_draws
from jaxts.errors import InputError, require_count
from jaxts.models.base import Model
from jaxts.models.horizons import curve_of
from jaxts.models.simulation import simulate_states
from jaxts.results.fit import Fit
from jaxts.units import Maturities

Yields = Float[Any, "maturities pairs"]
_BATCH = 2000


def over_pairs(
    fit: Fit,
    years: Maturities,
    steps: int,
    statistic: Callable[[Yields, Yields], Array],
    pairs: int,
    draws: int | None,
    seed: int,
) -> tuple[Arrays, Arrays]:
    """`over_draws` of the `model`'s statistic of yields and those `steps` periods later, from independent pairs.

    Each draw has one batch of pairs, made from the same noise as the estimate's first. What that batch misses at the
    estimate is added to every draw.
    """
    require_count("The number of pairs", pairs)
    require_count("The seed", seed, least=0)
    keys = jax.random.split(jax.random.key(seed), -(-pairs // _BATCH))

    def batch(model: Model, key: Array) -> tuple[Yields, Yields]:
        space, (first, later) = model.state_space(years), jax.random.split(key)
        start = space.sample_initial(first, _BATCH)
        ends = jax.numpy.stack([start, simulate_states(space, start, later, steps)[-1]])
        before, after = jax.lax.map(lambda states: curve_of(space)(space.to_factors(states), np.int32(-1)), ends)  # type: ignore[arg-type]
        return before, after

    many = jax.lax.map(lambda key: batch(fit.model, key), keys)
    exact = np.asarray(jax.jit(statistic)(*(np.concatenate(list(np.asarray(each)), axis=1) for each in many)))
    if not np.isfinite(many[0]).all():
        raise InputError(
            fit.model.diagnose(fit.panel.maturities) or "The model has no finite yields at these maturities."
        )
    point, drawn = over_draws(fit, lambda model, *_: {"model": statistic(*batch(model, keys[0]))}, draws)
    return {"model": exact}, {"model": drawn["model"] + exact - point["model"]}
