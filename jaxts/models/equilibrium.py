"""The equilibrium of Vayanos and Vila (2009), for the state `X = (r, β)` and prices `-log P(τ) = A(τ)'X + C(τ)`.

With `w(u) = aα e^(-δu)`, and integrals over the maturities that are traded:

    dA/dτ = e₁ - M A          M = K - [∫ w (u e₂ - A) A' du] Ω
    dC/dτ = A'z - ½ A'ΩA      z = K X̄ - Ω ∫ w C A du
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from jaxts.numerics.linalg import long_matmul, matmul, total

Square = Float[Array, "2 2"]
_COUNT, _DOUBLINGS = 32, 11
_ROOTS, _WEIGHTS = legendre.leggauss(_COUNT)
_LONGEST_MOVE, _LEVERAGE = 0.05, np.array([1, 1, 0.25, 1])  # of one step in each cell of M, per year
# Nodes crowd towards zero, where a fast factor's loading bends.
_NODES, _SHARES = ((_ROOTS + 1) / 2) ** 2, _WEIGHTS * (_ROOTS + 1) / 2


class Market(NamedTuple):
    """`kappa` is the diagonal of `K`, and `strength` is risk aversion times elasticity, `aα`."""

    kappa: Float[Array, " 2"]
    mean: Float[Array, " 2"]
    covariance: Square
    strength: Float[Array, ""]
    decay: Float[Array, ""]
    longest: Float[Array, ""]

    @property
    def weights(self) -> Float[Array, " nodes"]:
        """`w(u) du` at the nodes."""
        return self.strength * self.longest * _SHARES * jnp.exp(-self.decay * self.longest * _NODES)


def exposures(reversion: Square, years: Any) -> Float[Array, "2 maturities"]:
    """`A(τ) = ∫ e^(-Ms) e₁ ds`. The integral is `a + b M`, and doubling `τ` needs neither roots nor an inverse."""
    trace = jnp.trace(reversion)
    determinant = reversion[0, 0] * reversion[1, 1] - reversion[0, 1] * reversion[1, 0]

    def horner(k: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        return 1 + pair[1] * determinant * step / (9 - k), -(pair[0] + pair[1] * trace) * step / (9 - k)

    def double(_: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        a, b = pair
        cross = b * (2 * a + b * trace)
        return 2 * a + cross * determinant, 2 * b - a * a + b * b * determinant - cross * trace

    step = jnp.asarray(years) / 2**_DOUBLINGS
    a, b = jax.lax.fori_loop(0, 8, horner, (jnp.ones_like(step), jnp.zeros_like(step)))
    a, b = jax.lax.fori_loop(0, _DOUBLINGS, double, (a * step, b * step))
    return jnp.stack([a + b * reversion[0, 0], b * reversion[1, 0]])


def _pressure(market: Market, cells: Float[Array, " 4"]) -> Float[Array, " 4"]:
    """`K - M`, as the right side of its equation has it."""
    years = market.longest * _NODES
    loading = exposures(cells.reshape(2, 2), years)
    held = jnp.stack([-loading[0], years - loading[1]]) * market.weights[None]
    return matmul(jnp.sum(held[:, None] * loading[None], axis=2), market.covariance).ravel()


def _inverse(matrix: Float[Array, "n n"]) -> tuple[Array, Array]:
    """The inverse and the determinant, by Faddeev and LeVerrier's recursion, which needs no pivots."""
    size = len(matrix)
    adjugate, product = jnp.eye(size), matrix
    for k in range(1, size):
        adjugate = product - jnp.trace(product) / k * jnp.eye(size)
        product = matmul(matrix, adjugate)
    scale = jnp.trace(product) / size
    return adjugate / scale, scale * (-1) ** (size + 1)


class _Trail(NamedTuple):
    """The last point reached on the way to the full `aα`, the next share of it to try, and the guess there."""

    share: Array
    cells: Array
    slope: Array
    determinant: Array
    stride: Array
    guess: Array
    allowed: Array
    inverse: Array
    steps: Array


def _follow(market: Market) -> _Trail:
    """Newton's method along the branch that starts at `aα = 0`. A step counts only while its corrections shrink
    quickly and the Jacobian's determinant changes little, so the search stalls where the branch turns back, and
    does not leap to another.
    """
    own = jnp.diag(market.kappa).ravel()

    def aimed(trail: _Trail, stride: Array) -> _Trail:
        reach = _LONGEST_MOVE + 0.2 * jnp.minimum(jnp.abs(trail.cells[0]), jnp.abs(trail.cells[3]))
        stride = jnp.minimum(jnp.minimum(stride, 1 - trail.share), reach / jnp.abs(trail.slope * _LEVERAGE).max())
        move = stride * trail.slope
        return trail._replace(stride=stride, guess=trail.cells + move, allowed=0.7 * jnp.abs(move).max() + 2e-4)

    def correct(trail: _Trail) -> _Trail:
        share = trail.share + trail.stride
        pressure = functools.partial(_pressure, market)
        push, slopes = jax.vmap(lambda way: jax.jvp(pressure, (trail.guess,), (way,)), out_axes=(None, 1))(jnp.eye(4))
        inverse, determinant = _inverse(jnp.eye(4) + share * slopes)
        change = matmul(inverse, own - share * push - trail.guess)
        size, guess = jnp.abs(change).max(), trail.guess + change
        onward = trail._replace(guess=guess, allowed=size / 2, inverse=inverse)
        reached = aimed(
            onward._replace(share=share, cells=guess, slope=-matmul(inverse, push), determinant=determinant),
            2 * trail.stride,
        )
        sound = (jnp.abs(jnp.log(determinant / trail.determinant)) < 1) & (size <= trail.allowed)
        near = size < jnp.where(share < 1 - 1e-12, 2e-4, 1e-8)
        choices = (reached, onward, aimed(trail, trail.stride / 3))
        chosen = jax.tree.map(lambda a, b, c: jnp.where(sound, jnp.where(near, a, b), c), *choices)
        return chosen._replace(steps=trail.steps + 1)

    zero = jnp.zeros(())
    first = aimed(_Trail(zero, own, -_pressure(market, own), zero + 1, zero, own, zero, jnp.eye(4), zero), zero + 1)
    return jax.lax.while_loop(
        lambda trail: (trail.stride > 1e-4 * trail.share + 1e-12) & (trail.steps < 250), correct, first
    )


def reversion_matrix(market: Market) -> Square:
    """`M`, or NaN where there is no equilibrium. Its derivatives are those of the implicit function theorem."""
    trail = _follow(jax.lax.stop_gradient(market))
    residual = jnp.diag(market.kappa).ravel() - _pressure(market, trail.cells) - trail.cells
    cells = trail.cells + matmul(trail.inverse, residual)
    return (cells + jnp.where(trail.share > 1 - 1e-4, 0, jnp.nan)).reshape(2, 2)


@functools.cache
def _integrals(ends: tuple[float, ...]) -> Float[np.ndarray, "ends nodes"]:
    """The weights that integrate a function, known at the nodes, from zero to each share of their span."""
    basis = np.linalg.solve(legendre.legvander(_ROOTS, _COUNT - 1), np.diag((_ROOTS + 1) / 2))
    return legendre.legval(2 * np.sqrt(ends) - 1, legendre.legint(basis, lbnd=-1)).T


def _convexity(loading: Array, covariance: Square) -> Array:
    return total(loading * matmul(covariance, loading)) / 2


def pricing_drift(market: Market, reversion: Square) -> Float[Array, " 2"]:
    """`z`. The equation for it is linear, because `C` is."""
    loading = exposures(reversion, market.longest * _NODES)
    # ∫ w C A is the sum over the nodes of dC/dτ times the weighted A that lies beyond them.
    beyond = (
        market.longest * long_matmul(jnp.asarray(_integrals(tuple(_NODES)).T), (loading * market.weights[None]).T).T
    )
    slopes = jnp.vstack([loading, _convexity(loading, market.covariance)])
    sums = matmul(market.covariance, jnp.sum(beyond[:, None] * slopes[None], axis=2))
    return matmul(_inverse(jnp.eye(2) + sums[:, :2])[0], market.kappa * market.mean + sums[:, 2])


def log_prices(market: Market, maturities: tuple[float, ...]) -> tuple[Array, Float[Array, "2 maturities"]]:
    """`C` and `A` at each maturity."""
    reversion, span = reversion_matrix(market), max(maturities)
    loading, at_maturities = jnp.split(exposures(reversion, np.append(span * _NODES, maturities)), [_COUNT], axis=1)
    slope = total(pricing_drift(market, reversion)[:, None] * loading) - _convexity(loading, market.covariance)
    return span * long_matmul(jnp.asarray(_integrals(tuple(np.divide(maturities, span)))), slope), at_maturities
