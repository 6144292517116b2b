"""Lengths to which dates are padded, so that one compiled program serves many samples."""

import numpy as np

_LEAST = 32


def padded_length(count: int) -> int:
    """The next of eight sizes in each doubling, such as 256, 288, 320 and 352, plus a few spare rows.

    The spare rows keep a sample of whole years, such as 384 months, from filling its size exactly, so that the
    month after it is not the one that needs a new program.
    """
    spare = 3
    step = max(_LEAST // 2, 2 ** (max(count - spare - 1, 1).bit_length() - 4))
    return max(_LEAST, -(-(count - spare) // step) * step) + spare


def padded(array: np.ndarray, fill: float | None = None, axis: int = 0) -> np.ndarray:
    """The array at its padded length along an axis, with `fill` in the new rows, or else copies of the last row."""
    array = np.asarray(array)
    widths = [(0, 0)] * array.ndim
    widths[axis] = (0, padded_length(array.shape[axis]) - array.shape[axis])
    return np.pad(array, widths, mode="edge") if fill is None else np.pad(array, widths, constant_values=fill)
