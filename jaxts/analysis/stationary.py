"""Statistics of a model's stationary law, by simulation."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.analysis.bands import Arrays, over_draws, require_draws
from jaxts.errors import InputError, require_count
from jaxts.limits import MOST_DRAWS, require_seed
from jaxts.models.base import Model
from jaxts.results.fit import Fit

Yields = Float[Any, "maturities pairs"]
BATCHES = 50
Sampler = Callable[[Model, PRNGKeyArray, int], tuple[Yields, Yields]]


def _over_the_sample(fit: Fit) -> Fit:
    """A trend has no stationary law. In its place it gets a normal one, with its mean and its spread in the sample."""
    if not fit.model.has_trend:
        return fit

    def typical(model: Any, trend: np.ndarray) -> Any:
        return model.with_trend_start(trend.mean(axis=-1), trend.std(axis=-1))

    ensemble = fit.ensemble._replace(models=typical(fit.ensemble.models, fit.ensemble.paths[..., -1]))
    return dataclasses.replace(fit, model=typical(fit.model, fit.factors.to_numpy()[:, -1]), ensemble=ensemble)


def over_pairs(
    fit: Fit, sample: Sampler, statistic: Callable[[Yields, Yields], Array], pairs: int, draws: int | None, seed: int
) -> tuple[Arrays, Arrays]:
    """`over_draws` of the `model`'s statistic of earlier and later yields, of which `sample` gives independent pairs.

    Each draw has one batch of pairs, made from the same noise as the estimate's first. What that batch misses at the
    estimate is added to every draw.
    """
    require_count("The number of pairs", pairs, least=10 * BATCHES, most=MOST_DRAWS)
    require_seed(seed)
    require_draws(draws)
    fit = _over_the_sample(fit)
    keys = jax.random.split(jax.random.key(seed), BATCHES)
    size = pairs // BATCHES
    many = [np.hstack(list(np.asarray(each))) for each in jax.lax.map(lambda key: sample(fit.model, key, size), keys)]
    if not np.isfinite(many).all():
        raise InputError(
            fit.model.diagnose(fit.panel.maturities) or "The model has no finite yields at these maturities."
        )
    exact = np.asarray(jax.jit(statistic)(*many))
    point, drawn = over_draws(fit, lambda model, *_: {"model": statistic(*sample(model, keys[0], size))}, draws)
    return {"model": exact}, {"model": drawn["model"] + exact - point["model"]}
