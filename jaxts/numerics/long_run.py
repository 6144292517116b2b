"""Long-run covariances of dependent series (Newey and West, 1987), in NumPy."""

import numpy as np


def bartlett(values: np.ndarray, bandwidth: int, axis: int) -> np.ndarray:
    """Each value plus its neighbours along an axis, with weights that fall to zero past the bandwidth."""
    lined = np.moveaxis(values, axis, 0)
    summed = lined.copy()
    for lag in range(1, bandwidth + 1):
        summed[lag:] += (1 - lag / (1 + bandwidth)) * lined[:-lag]
        summed[:-lag] += (1 - lag / (1 + bandwidth)) * lined[lag:]
    return np.moveaxis(summed, 0, axis)


def square_root(covariance: np.ndarray) -> np.ndarray:
    """A matrix `R` with `R R'` the covariance, once any negative roots are set to zero."""
    sizes = np.sqrt(np.abs(np.diag(covariance))) + 1e-150
    roots, vectors = np.linalg.eigh(covariance / sizes / sizes[:, None])
    return sizes[:, None] * vectors * np.sqrt(np.maximum(roots, 0))
