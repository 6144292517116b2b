"""First-order vector autoregressions, `x⁺ = intercept + transition x + shock`."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxts.numerics.linalg import affine, congruence, matmul
from jaxts.numerics.normal import Moments

DOUBLINGS = 30  # a billion periods, by which any root under 1 - 2e-8 has died out
_SQUARINGS = 40  # enough to tell apart two roots that differ in their tenth digit
_SERIES_TERMS = 200  # they shrink like powers of a root's distance from one, so this serves for roots down to 0.4


def doubled(covariance: Any, power: Any, product: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    """From the shocks' covariance over some horizon, and the transition over it, to those over twice the horizon.

    Repeated, this solves the Lyapunov equation `X = F X F' + Q`. `product` multiplies matrices, of JAX or of NumPy.
    """
    return covariance + product(product(power, covariance), power.mT), product(power, power)


def log_largest_root(transition: Float[Array, "factors factors"]) -> Float[Array, ""]:
    """The log of the largest modulus `ρ` of an eigenvalue, with no eigensolver, which JAX cannot export for CUDA.

    The roots of `F ⊗ F` are the products of two of `F`'s, and `ρ²` is among them. So the largest root of
    `(F ⊗ F + I) / 2` is `(1 + ρ²) / 2`, with no complex one as large. Its powers grow at that rate without turning,
    and their growth is smooth in `F` even where its own largest roots are complex.
    """

    def square(power: Array, share: Array) -> tuple[Array, Array]:
        size = jnp.sqrt(jnp.sum(power**2))
        return matmul(power / size, power / size), share * jnp.log(size)

    shifted = (jnp.kron(transition, transition) + jnp.eye(transition.size)) / 2
    growth = jax.lax.scan(square, shifted, 0.5 ** jnp.arange(_SQUARINGS))[1].sum()
    return 0.5 * jnp.log1p(2 * jnp.expm1(growth))


def stationary_moments(
    intercept: Float[Array, " factors"],
    transition: Float[Array, "factors factors"],
    shock_covariance: Float[Array, "factors factors"],
) -> Moments:
    """The stationary mean and covariance, or NaN if a root is not inside the unit circle.

    Each pass doubles the horizon. This needs no eigenvalues, which JAX cannot export for CUDA.
    """

    def step(carry: tuple[Array, Array, Array], _: None) -> tuple[tuple[Array, Array, Array], None]:
        mean, covariance, power = carry
        return (affine(mean, power, mean), *doubled(covariance, power, matmul)), None

    start = (intercept, shock_covariance, transition)
    (mean, covariance, power), _ = jax.lax.scan(step, start, length=DOUBLINGS)
    failure = jnp.where(jnp.sum(jnp.abs(power)) < 1e-8, 0.0, jnp.nan)
    return Moments(mean + failure, covariance + failure)


def limit(
    intercept: Float[Array, " factors"], transition: Float[Array, "factors factors"]
) -> tuple[Float[Array, " factors"], Float[Array, "factors factors"]]:
    """The intercept and the transition over a billion periods. Only what has a unit root is left in the transition."""

    def step(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        mean, power = carry
        return (affine(mean, power, mean), matmul(power, power)), None

    return jax.lax.scan(step, (intercept, transition), length=DOUBLINGS)[0]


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
    (series, covariance), _ = jax.lax.scan(horner, (identity, shock_covariance), orders)
    series = fraction * series
    return matmul(series, intercept), identity + matmul(series, drift), fraction * covariance
