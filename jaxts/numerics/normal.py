"""The multivariate normal law in a few dimensions."""

import math
from typing import NamedTuple

from jaxtyping import Array, Float

from jaxts.numerics.linalg import affine, log_det_triangular, lower_rows, matmul, total, trailing

LOG_2PI = math.log(2 * math.pi)


class Moments(NamedTuple):
    """A mean and a covariance, with any leading axes.

    Args:
        mean: By factor.
        covariance: By factor and factor.

    Example:
        >>> mean, covariance = jaxts.filters.Kalman().smoothed(space, observations)
    """

    mean: Float[Array, "*dates factors"]
    covariance: Float[Array, "*dates factors factors"]


class Normal(NamedTuple):
    """A normal law, by its mean and the lower Cholesky factor of its covariance.

    Args:
        mean: By factor.
        cholesky: Lower triangular. A singular law has columns of zeros.

    Example:
        >>> jaxts.filters.Normal(jnp.zeros(2), jnp.eye(2)).log_density(jnp.ones(2))
    """

    mean: Float[Array, " factors"]
    cholesky: Float[Array, "factors factors"]

    @property
    def covariance(self) -> Float[Array, "factors factors"]:
        """`cholesky @ cholesky.T`."""
        return matmul(self.cholesky, self.cholesky.T)

    def transform(self, noise: Float[Array, "factors *batch"]) -> Float[Array, "factors *batch"]:
        """Turn standard normal noise into draws."""
        return affine(self.mean, self.cholesky, noise)

    def log_density(self, points: Float[Array, "factors *batch"]) -> Float[Array, " *batch"]:
        """The log density at each point."""
        return centred_log_density(self.cholesky, points - trailing(self.mean, points))


def centred_log_density(
    cholesky: Float[Array, "factors factors"], deviations: Float[Array, "factors *batch"]
) -> Float[Array, " *batch"]:
    """The log density of `N(0, cholesky cholesky')`."""
    squares = total(row * row for row in lower_rows(cholesky, deviations))
    return -0.5 * squares - (log_det_triangular(cholesky) + 0.5 * len(cholesky) * LOG_2PI)


def draw_log_density(
    cholesky: Float[Array, "factors factors"], noise: Float[Array, "factors *batch"]
) -> Float[Array, " *batch"]:
    """The log density of the draw that `cholesky` makes from this standard normal noise."""
    squares = total(row * row for row in noise)
    return -0.5 * squares - (log_det_triangular(cholesky) + 0.5 * len(cholesky) * LOG_2PI)
