"""Coordinates in which a quadratic model's posterior is one smooth hill.

The restriction `μ ≥ 0` only picks the sign of each factor, and so it folds the parameter space:
a posterior that straddles `μ_i = 0` shows as two distant modes. These coordinates leave the signs
of `μ` free, and fold at the end. They also use a diagonal `Φ`, in which the cross-section of yields
and the shocks' covariance fix separate parameters.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.numerics.linalg import cholesky, congruence, dot, matmul, solve_lower
from jaxts.specifications.coordinates.base import Coordinates, Images, Rows
from jaxts.specifications.coordinates.correlation import unit_diagonal
from jaxts.specifications.coordinates.drift import Drift
from jaxts.specifications.starts import Sketch
from jaxts.specifications.table import Vector

_ROOT_UNIT = 0.02  # of a cube root of odds, so that the usual roots and floors have coordinates of order one


def _pull(blocks: dict, point: Array) -> Array:
    """`Σ⁻¹ Φ point`."""
    return solve_lower(blocks["sigma"], matmul(blocks["phi"], point))


def _shear(blocks: dict) -> Array:
    """`A'`, where `Ψ = A D A'` with `A` unit lower triangular.

    The coordinates of `μ` are `A'μ`. When `Ψ` is nearly singular, the data fix all of these but the
    last, whereas `μ` itself slides along a direction that turns with `Ψ`.
    """
    root = cholesky(jnp.asarray(unit_diagonal(blocks)))
    return (root / jnp.diag(root)[None]).T


def _drift_at_anchor(blocks: dict) -> Array:
    """What the physical drift of `Σ⁻¹x` gains from the origin to an anchor.

    When `Ψ` is nearly singular, `μ` and the whole path of factors can shift together along a
    direction that leaves yields as they are. The anchor shifts with them, so the drift there stays put.
    """
    later = blocks["mu"] * (np.arange(len(blocks["mu"])) > 0)
    anchor = later - dot(unit_diagonal(blocks)[0], later) * np.eye(len(later))[0]
    return matmul(blocks["f1"], anchor) - _pull(blocks, anchor)


def _to_triangular(blocks: dict[str, Array]) -> tuple[dict[str, Array], Array]:
    """Rotate a model with diagonal `Φ` to one with diagonal `Σ`, and give the log Jacobian.

    The new factors are `D Σ⁻¹ x`, where the diagonal `D` of `scales` gives `Ψ` its unit diagonal again. Each cell of
    `Σ` under the diagonal turns into one of `Φ`, with the gap between their two roots as a factor of its slope. The
    rest are linear maps by triangular matrices, of `μ`, of each row of `f1`, and of `Ψ`. They give the `powers` of the
    diagonals of `Σ` and `D`, which depend on how many factors come `later`.
    """
    shocks = blocks["sigma"]
    roots = jnp.diag(blocks["phi"])
    size = len(blocks["mu"])
    form = congruence(shocks.T, unit_diagonal(blocks))
    scales = jnp.sqrt(jnp.diag(form))
    rotated = {
        "phi": solve_lower(shocks, roots[:, None] * shocks) * scales[:, None] / scales[None],
        "mu": scales * solve_lower(shocks, blocks["mu"]),
        "sigma": jnp.diag(scales),
        "f1": matmul(blocks["f1"], shocks) / scales[None],
        "psi": form / scales[:, None] / scales[None],
    }
    gaps = jnp.where(np.tri(size, k=-1) > 0, roots[:, None] - roots[None], 1)
    later = size - 1 - np.arange(size)
    powers = (size + later) * jnp.log(jnp.diag(shocks)) - (size + 2 * later) * jnp.log(scales)
    return blocks | rotated, jnp.sum(jnp.log(gaps)) + jnp.sum(powers)


def flipped(blocks: dict, signs: Array | np.ndarray) -> dict:
    """The same model with some factors, and their shocks, negated."""
    vectors = {name: signs * blocks[name] for name in ("mu", "f0")}
    matrices = {
        name: signs[:, None] * blocks[name] * signs[None] for name in ("phi", "sigma", "f1", "psi") if name in blocks
    }
    return blocks | vectors | matrices


def from_cube_roots(coordinates: Vector, rooted: np.ndarray) -> tuple[Vector, Float[Array, ""]]:
    """Logits, and the log Jacobian. The `rooted` coordinates are cube roots of odds, for parameters that press on zero.

    A cube root has no long tail there, as a logit has. Towards the upper bound it has a far longer one, and so from
    even odds on the coordinate is a logit again.
    """
    roots = jnp.minimum(jnp.where(rooted, coordinates, 1), 1 / _ROOT_UNIT)
    bent = jnp.log(_ROOT_UNIT * roots) + _ROOT_UNIT * (coordinates - roots)
    return jnp.where(rooted, 3 * bent, coordinates), jnp.sum(jnp.where(rooted, jnp.log(3 / roots), 0))


def to_cube_roots(logits: np.ndarray, rooted: np.ndarray) -> np.ndarray:
    """The reverse, on the host."""
    return np.where(rooted, (np.exp(np.minimum(logits / 3, 0)) + np.maximum(logits / 3, 0)) / _ROOT_UNIT, logits)


class Unfolded(Coordinates):
    """The `diagonal` coordinates are those of the diagonal normalisation, with `psi[i,1] ≥ 0`.

    Only what a rotation of the factors leaves alone may be fixed, and the risk prices.
    """

    diagonal: Drift

    @property
    def slots(self) -> list[str]:
        return self.diagonal.table.names

    @property
    def _triangular(self) -> bool:
        return len(self.table.rows("phi")) > len(self.table.rows("mu"))

    @property
    def _rooted(self) -> np.ndarray:
        return np.isin(self.slots, ["phi[1,1]", "alpha"]) & self.diagonal.table.free

    def images(self, positions: Rows, parameters: Rows) -> Images:
        signs, table = np.ones(len(self.table.names)), self.diagonal.table
        signs[table.rows("mu")] = signs[table.rows("f0")] = -1
        return np.stack([positions, signs * positions])

    def parameters(self, position: Vector) -> tuple[Vector, Float[Array, ""]]:
        """The shear of `μ` is unit triangular, and the change to `f0` is a shift, so neither adds to the Jacobian."""
        logits, more = from_cube_roots(position, self._rooted)
        vector, log_jacobian = self.diagonal.parameters(logits)
        log_jacobian = log_jacobian + more
        blocks = self.diagonal.table.unpack(vector)
        sheared = blocks["mu"]
        blocks["mu"] = solve_lower(_shear(blocks)[::-1, ::-1], blocks["mu"][::-1])[::-1]
        blocks["f0"] = blocks["f0"] + _pull(blocks, sheared - blocks["mu"]) - _drift_at_anchor(blocks)
        if self._triangular:
            blocks, more = _to_triangular(blocks)
            log_jacobian = log_jacobian + more
        return self.table.replace(vector, flipped(blocks, jnp.where(blocks["mu"] < 0, -1.0, 1.0))), log_jacobian

    def features(self, position: Vector, parameters: Vector) -> Vector:
        """Yields are linear in the short rate's coefficients: `Ψ`, and its slope and level at the anchor."""
        table = self.diagonal.table
        blocks = table.unpack(self.diagonal.parameters(from_cube_roots(position, self._rooted)[0])[0])
        root = cholesky(jnp.asarray(unit_diagonal(blocks)))
        offsets = jnp.diag(root) * blocks["mu"] * (np.arange(len(root)) > 0)
        slopes = matmul(root, offsets) + np.eye(len(root))[0] * blocks["phi"][0, 0] * blocks["mu"][0]
        plain = {name: blocks[name] for name in ("phi", "psi") if name in blocks}
        return table.replace(position, plain | {"mu": slopes, "alpha": blocks["alpha"] + dot(offsets, offsets)})

    def position(self, parameters: np.ndarray, margin: float = 1e-9) -> np.ndarray:
        blocks = self.table.unpack_host(parameters)
        roots, vectors = np.linalg.eig(blocks["phi"])
        vectors = np.real(vectors[:, np.argsort(np.real(roots))])
        psi = vectors.T @ unit_diagonal(blocks) @ vectors
        model = Sketch.from_blocks(blocks)
        scales = np.sqrt(np.diag(psi)) * np.where(psi[0] < 0, -1, 1)
        rotation = scales[:, None] * np.linalg.inv(vectors)
        psi = psi / np.outer(scales, scales)
        # Of the two mirror images that are left, take the one whose factors usually raise the short rate.
        side = 1 if (psi @ rotation @ model.physical_mean)[0] >= 0 else -1
        blocks = blocks | model.rotated(side * rotation).blocks() | {"psi": np.tril(psi, -1)}
        sheared = np.asarray(_shear(blocks)) @ blocks["mu"]
        f0 = blocks["f0"] + np.asarray(_drift_at_anchor(blocks) - _pull(blocks, sheared - blocks["mu"]))
        blocks |= {"mu": sheared, "f0": f0}
        return to_cube_roots(self.diagonal.position(self.diagonal.table.pack(blocks), margin), self._rooted)
