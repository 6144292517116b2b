"""An order of particles in which neighbours lie close together: along a Hilbert curve (Gerber and Chopin, 2015)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, UInt32

from jaxts.filters.resampling import running
from jaxts.filters.state_space import Cloud
from jaxts.numerics.schedule import is_wide

Order = Int[Array, " particles"]
_SPARE_BITS = 2  # of the index, over those that number the particles, so that few particles share a cell


def hilbert_index(cells: UInt32[Array, "factors particles"], bits: int) -> UInt32[Array, " particles"]:
    """Each cell's place on the curve through a cube with `2^bits` cells a side, by Skilling's (2004) steps."""
    axes = list(cells)
    if len(axes) == 1:
        return axes[0]

    def undo(axes: list[Array], level: Array) -> tuple[list[Array], None]:
        # A sub-cube is the whole curve again, reflected or with two axes exchanged. Undo that for the finer levels.
        axes, finer = list(axes), (1 << level) - 1
        for i in range(len(axes)):
            reflected = (axes[i] >> level) & 1 == 1
            exchange = jnp.where(reflected, 0, (axes[0] ^ axes[i]) & finer)
            axes[i] = axes[i] ^ exchange
            axes[0] = axes[0] ^ jnp.where(reflected, finer, exchange)
        return axes, None

    axes = jax.lax.scan(undo, axes, jnp.arange(bits - 1, 0, -1, dtype=jnp.uint32))[0]
    gray = jnp.zeros_like(axes[0])
    for level in reversed(range(bits)):
        for axis in axes:
            gray = gray << 1 | (axis >> level) & 1
    for shift in (1, 2, 4, 8, 16):
        gray = gray ^ gray >> shift
    return gray


def _counted(index: Order, size: int) -> Order:
    """A counting sort of numbers under `size`. On a CPU it takes a fraction of the time of XLA's own sort."""

    def count(carry: tuple[Array, Array], cells: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        # Each turn reads the next one's count after its own write. Reading first would make XLA copy the whole array.
        counts, earlier = carry
        counts = jax.lax.dynamic_update_slice(counts, earlier + 1, cells[:1], allow_negative_indices=False)
        return (counts, jax.lax.dynamic_slice(counts, cells[1:], (1,), allow_negative_indices=False)), earlier[0]

    def place(order: Array, item: tuple[Array, Array]) -> tuple[Array, None]:
        return jax.lax.dynamic_update_slice(order, item[1][None], (item[0],), allow_negative_indices=False), None

    start = (jnp.zeros(size, jnp.int32), jnp.zeros(1, jnp.int32))
    (counts, _), earlier = jax.lax.scan(count, start, (index, jnp.roll(index, -1)))
    slots = (running(jnp.add, counts, jnp.int32) - counts).at[index].get(mode="clip") + earlier
    return jax.lax.scan(place, jnp.zeros_like(index), (slots, jnp.arange(len(index), dtype=jnp.int32)))[0]


def hilbert_order(states: Cloud) -> Order:
    """The particles' numbers in order. Any order leaves a filter unbiased, and a good one makes it steadier."""
    particles, budget = states.shape[1], states.shape[1].bit_length() - 1 + _SPARE_BITS
    states = jnp.nan_to_num(jax.lax.stop_gradient(states[:budget]))
    bits = budget // len(states)
    centred = states - states.mean(axis=1, keepdims=True)
    spread = jnp.sqrt(2 * jnp.mean(centred**2, axis=1, keepdims=True)) + jnp.finfo(states.dtype).tiny
    shares = 0.5 + 0.5 * centred / (spread + jnp.abs(centred))
    cells = jnp.clip(shares * 2**bits, 0, 2**bits - 1).astype(jnp.int32).astype(jnp.uint32)
    index = hilbert_index(cells, bits).astype(jnp.int32)
    if is_wide() or particles == 1:
        return jnp.argsort(index).astype(jnp.int32)
    return _counted(index, 2 ** (bits * len(states)))
