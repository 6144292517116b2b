"""Normal shocks given Gaussian information on the state that they lead to. No formula here inverts a covariance.

Let the state's deviation from some centre be `d = gap + root ε`, with standard normal `ε`, and let the information be
`exp(score'd - ½ d' precision d)`. Their product is normal in `ε`, with the precision `I + root' precision root`, which
is positive definite even if `root` is singular.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxts.numerics.linalg import affine, cholesky, congruence, dot, log_det_triangular, matmul, solve_lower
from jaxts.numerics.normal import LOG_2PI

Vectors = Float[Array, "factors *batch"]
Square = Float[Array, "*dates factors factors"]


class Information(NamedTuple):
    """The log density `score' d - ½ d' precision d` of some observations, up to a constant."""

    score: Float[Array, "*dates factors"]
    precision: Square

    def plus(self, other: "Information") -> "Information":
        """Of both sets of observations."""
        return Information(self.score + other.score, self.precision + other.precision)

    def at(self, deviations: Vectors) -> Float[Array, " *batch"]:
        """Its value."""
        return dot(deviations, affine(self.score, -0.5 * self.precision, deviations))

    def moved(self, step: Float[Array, " factors"]) -> "Information":
        """The same in deviations from a centre that lies `step` further on."""
        return Information(affine(self.score, -self.precision, step), self.precision)


class Tilt(NamedTuple):
    """The informed shocks: `upper ε` is normal, with the mean `shift + gain gap` and a unit covariance."""

    shift: Float[Array, "*dates factors"]
    gain: Square
    upper: Square
    inverse: Square  # of `upper`
    log_det: Float[Array, " *dates"]

    @classmethod
    def of(cls, root: Square, seen: Information) -> "Tilt":
        """For one date."""
        identity = jnp.eye(len(root), dtype=root.dtype)
        lower = cholesky(identity + congruence(root.T, seen.precision))
        inverse = solve_lower(lower, identity)
        rows = matmul(inverse, root.T)
        return cls(
            matmul(rows, seen.score), -matmul(rows, seen.precision), lower.T, inverse.T, log_det_triangular(lower)
        )

    def draw(self, gap: Vectors, noise: Vectors) -> Vectors:
        """Shocks, from standard normal noise."""
        return matmul(self.inverse, affine(self.shift, self.gain, gap) + noise)

    def noise_log_density(self, noise: Vectors) -> Float[Array, " *batch"]:
        """The log density of the shocks that this noise draws."""
        return self.log_det - 0.5 * (dot(noise, noise) + len(noise) * LOG_2PI)

    def log_density(self, gap: Vectors, shocks: Vectors) -> Float[Array, " *batch"]:
        """The log density of any shocks."""
        return self.noise_log_density(matmul(self.upper, shocks) - affine(self.shift, self.gain, gap))

    def log_mass(self, gap: Vectors, seen: Information) -> Float[Array, " *batch"]:
        """The log of the information's mean over the shocks, given the information that made this tilt."""
        pull = affine(self.shift, self.gain, gap)
        return seen.at(gap) + 0.5 * dot(pull, pull) - self.log_det

    def passed(self, seen: Information) -> Information:
        """`log_mass` as information on the gap."""
        score = affine(seen.score, self.gain.T, self.shift)
        return Information(score, seen.precision - matmul(self.gain.T, self.gain))
