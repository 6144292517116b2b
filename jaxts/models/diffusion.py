"""Affine diffusions: their exact moments, and bond prices from the Riccati equations (Duffie and Kan, 1996)."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.models.dynamics import Dynamics
from jaxts.models.gaussian import AffineCurve
from jaxts.numerics.decay import exponential
from jaxts.numerics.linalg import dot, matmul, total


class Diffusion(NamedTuple):
    """`dz = (intercept - kappa z) dt + shocks`, whose covariance is `(constant + Σ_i loadings[i] z_i) dt`. In years."""

    intercept: Float[Array, " factors"]
    kappa: Float[Array, "factors factors"]
    constant: Float[Array, "factors factors"]
    loadings: Float[Array, "factors factors factors"]

    def step(self, years: float) -> Dynamics:
        """The exact moments so long after. The vector of 1, the mean and the covariance obeys a linear equation.

        Unlike the formulas in the appendix of Brandt and He (2002), this needs no eigenvectors of `kappa`.
        """
        size = len(self.intercept)
        identity = jnp.eye(size)
        sources = jnp.vstack([self.constant.ravel(), self.loadings.reshape(size, -1)]).T
        drift = jnp.vstack([jnp.zeros(size + 1), jnp.column_stack([self.intercept, -self.kappa])])
        decay = -jnp.kron(self.kappa, identity) - jnp.kron(identity, self.kappa)
        flow = exponential(years * jnp.block([[drift, jnp.zeros((size + 1, size**2))], [sources, decay]]))
        means = flow[1 : size + 1, : size + 1]
        covariances = flow[size + 1 :, : size + 1].T.reshape(-1, size, size)
        return Dynamics(means[:, 0], means[:, 1:], covariances[0], covariances[1:])

    def curve(self, constant: Array, linear: Array, maturities: tuple[float, ...]) -> AffineCurve:
        """The yields if this is the pricing law of `r = constant + linear'z`, by fourth-order Runge-Kutta steps."""
        times, places = _mesh(maturities)

        def slopes(exposure: Array) -> tuple[Array, Array]:
            """Of `A` and `B` in `-log P = A + B'z`."""
            risks = total(matmul(self.loadings[:, k], exposure) * exposure[k] for k in range(len(exposure)))
            level = constant + dot(exposure, self.intercept - 0.5 * matmul(self.constant, exposure))
            return level, linear - matmul(self.kappa.T, exposure) - 0.5 * risks

        def advance(price: tuple[Array, Array], length: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
            stages = [slopes(price[1])]
            for share in (0.5, 0.5, 1.0):
                stages.append(slopes(price[1] + share * length * stages[-1][1]))
            price = jax.tree.map(lambda now, a, b, c, d: now + length / 6 * (a + 2 * b + 2 * c + d), price, *stages)
            return price, price

        level, exposure = jax.lax.scan(advance, (jnp.zeros(()), jnp.zeros_like(linear)), jnp.diff(times))[1]
        scale = 100 / np.array(maturities)
        return AffineCurve(level[places - 1] * scale, exposure[places - 1] * scale[:, None])


@functools.cache
def _mesh(maturities: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Times that hold each maturity, and where. Steps grow as fast factors die out, but stay stable to a rate of 25."""
    times = [0.0]
    while times[-1] < max(maturities):
        times.append(times[-1] + min(0.002 + 0.02 * times[-1], 0.1))
    mesh = np.union1d(times[:-1], maturities)
    return mesh, np.searchsorted(mesh, maturities)
