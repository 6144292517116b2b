"""First-order vector autoregressions, `x⁺ = intercept + transition x + shock`."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxts.numerics.linalg import affine, congruence, matmul
from jaxts.numerics.normal import Moments
from jaxts.numerics.schedule import scan

_DOUBLINGS = 30
_SERIES_TERMS = 200


def stationary_moments(
    intercept: Float[Array, " factors"],
    transition: Float[Array, "factors factors"],
    shock_covariance: Float[Array, "factors factors"],
) -> Moments:
    """The stationary mean and covariance, or NaN if a root is not inside the unit circle.

    Each pass doubles the horizon. This needs no eigenvalues, which JAX cannot export for CUDA.
    """

    def double(carry: tuple[Array, Array, Array], _: None) -> tuple[tuple[Array, Array, Array], None]:
        mean, covariance, power = carry
        covariance = covariance + congruence(power, covariance)
        return (affine(mean, power, mean), covariance, matmul(power, power)), None

    start = (intercept, shock_covariance, transition)
    (mean, covariance, power), _ = scan(double, start, length=_DOUBLINGS)
    failure = jnp.where(jnp.sum(jnp.abs(power)) < 1e-8, 0.0, jnp.nan)
    return Moments(mean + failure, covariance + failure)


def fractional_step(
    intercept: Float[Array, " factors"],
    transition: Float[Array, "factors factors"],
    shock_covariance: Float[Array, "factors factors"],
    fraction: float,
) -> tuple[Array, Array, Array]:
    """The intercept, transition and shock covariance over a fraction `h` of a period.

    `1/h` such steps make the whole period's VAR. With `D = F - I`, the binomial series gives
    `F^h = I + G D` and the intercept `G c`, where `G = Σ_{k≥1} C(h, k) D^(k-1)`. The covariance is
    the same series in the operator `X → F X F' - X`. It converges for persistent factors: roots,
    and their products, within 1 of 1.
    """
    identity = jnp.eye(len(intercept))
    drift = transition - identity

    def horner(carry: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], None]:
        series, covariance = carry
        ratio = (fraction - k) / (k + 1)
        series = identity + ratio * matmul(drift, series)
        covariance = shock_covariance + ratio * (congruence(transition, covariance) - covariance)
        return (series, covariance), None

    orders = jnp.arange(_SERIES_TERMS, 0, -1.0)
    (series, covariance), _ = scan(horner, (identity, shock_covariance), orders)
    series = fraction * series
    return matmul(series, intercept), identity + matmul(series, drift), fraction * covariance
