"""Unbiased choices of ancestors from weights, which need not add to one."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxts.numerics import noise
from jaxts.numerics.schedule import is_wide

Weights = Float[Array, " particles"]
Ancestors = Int[Array, " particles"]
_FEW = 256  # particles for which comparing every pair, in one kernel, costs a GPU less than the launches it saves


def running(combine: Callable[[Array, Array], Array], values: Array, dtype: type) -> Array:
    """A running sum or maximum as a plain loop, which a CPU does faster than XLA's tree."""

    def step(so_far: Array, value: Array) -> tuple[Array, Array]:
        so_far = combine(so_far, value.astype(dtype))
        return so_far, so_far

    return jax.lax.scan(step, jnp.zeros((), dtype), values)[1]


def _positions(weights: Weights) -> Float[Array, " particles"]:
    """Where each particle's share of the interval from 0 to the number of particles ends."""
    cumulative = jnp.cumsum(weights, dtype=jnp.float64) if is_wide() else running(jnp.add, weights, jnp.float64)
    return cumulative / cumulative[-1] * len(weights)


def _fill_in_order(ends: Ancestors) -> Ancestors:
    """Mark the slot where each particle's offspring start, and carry the marks forward."""

    def mark(index: Array, marks: Array) -> Array:
        end = jax.lax.dynamic_index_in_dim(ends, index, allow_negative_indices=False)
        following = (index[None] + 1).astype(marks.dtype)
        return jax.lax.dynamic_update_slice(marks, following, end.astype(int), allow_negative_indices=False)

    marks = jax.lax.fori_loop(jnp.int32(0), jnp.int32(len(ends) - 1), mark, jnp.zeros(len(ends) + 1, jnp.int32))
    return running(jnp.maximum, marks[:-1], jnp.int32)


def _fill_in_parallel(ends: Ancestors) -> Ancestors:
    """A slot's ancestor is the number of particles whose offspring end at or before it."""
    if len(ends) <= _FEW:
        return jnp.sum(ends[None, :-1] <= jnp.arange(len(ends), dtype=jnp.int32)[:, None], axis=1, dtype=jnp.int32)
    return jnp.cumsum(jnp.zeros_like(ends).at[ends[:-1]].add(1, mode="drop"), dtype=jnp.int32)


def _ancestors(ends: Float[Array, " particles"]) -> Ancestors:
    """Each slot's ancestor, given how many slots the particles up to each one fill."""
    return (_fill_in_parallel if is_wide() else _fill_in_order)(ends.astype(jnp.int32))


def systematic(key: PRNGKeyArray, weights: Weights) -> Ancestors:
    """Evenly spaced points with one random offset."""
    return _ancestors(_positions(weights) + noise.uniform(key, 1))


def stratified(key: PRNGKeyArray, weights: Weights) -> Ancestors:
    """One independent point in each of the equal strata."""
    positions = _positions(weights)
    offsets = noise.uniform(key, len(weights)).at[positions.astype(jnp.int32)].get(mode="clip")
    return _ancestors(positions + offsets)


def multinomial(key: PRNGKeyArray, weights: Weights, count: int | None = None) -> Ancestors:
    """Independent points: `count` of them, or one for each particle."""
    points = noise.uniform(key, count or len(weights)) * len(weights)
    return jnp.searchsorted(_positions(weights), points, method="scan_unrolled").astype(jnp.int32)


def residual(key: PRNGKeyArray, weights: Weights) -> Ancestors:
    """Each particle gets the whole part of its expected offspring, and the rest are drawn independently."""
    expected = jnp.diff(_positions(weights), prepend=0)
    certain = jnp.floor(expected + 1e-9)
    slots = jnp.arange(len(weights))
    drawn = multinomial(key, jnp.maximum(expected - certain, 0) + 1e-300)
    return jnp.where(slots < certain.sum(), _ancestors(jnp.cumsum(certain)), drawn)


SCHEMES: dict[str, Callable[[PRNGKeyArray, Weights], Ancestors]] = {
    "systematic": systematic,
    "stratified": stratified,
    "multinomial": multinomial,
    "residual": residual,
}
