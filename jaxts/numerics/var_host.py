"""First-order vector autoregressions in NumPy. Arrays may carry leading axes, for samples."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float


class Var(NamedTuple):
    """`x⁺ = intercept + transition x + shock`, over one row of the data."""

    intercept: Float[np.ndarray, "*samples factors"]
    transition: Float[np.ndarray, "*samples factors factors"]
    covariance: Float[np.ndarray, "*samples factors factors"]


def largest_root(transition: np.ndarray) -> np.ndarray:
    """The largest modulus of an eigenvalue."""
    return np.abs(np.linalg.eigvals(transition)).max(axis=-1)


def _lyapunov(var: Var) -> np.ndarray:
    size, leading = var.transition.shape[-1], var.transition.shape[:-2]
    square = np.einsum("...ij,...kl->...ikjl", var.transition, var.transition).reshape(*leading, size**2, size**2)
    return np.linalg.solve(np.eye(size**2) - square, var.covariance.reshape(*leading, -1, 1)).reshape(
        var.transition.shape
    )


def stationary_variances(var: Var) -> np.ndarray:
    """The unconditional variance of each factor."""
    return np.diagonal(_lyapunov(var), axis1=-2, axis2=-1)


def over_steps(var: Var, steps: float) -> Var:
    """The VAR over a pricing period of so many rows, which need not be whole."""
    if steps == 1:
        return var
    size = var.transition.shape[-1]
    roots, vectors = np.linalg.eig(var.transition)
    power = np.real(vectors * roots.astype(complex)[..., None, :] ** steps @ np.linalg.inv(vectors))
    mean = np.linalg.solve(np.eye(size) - var.transition, var.intercept[..., None])
    spread = _lyapunov(var)
    return Var((mean - power @ mean)[..., 0], power, spread - power @ spread @ power.mT)
