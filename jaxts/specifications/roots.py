"""The forms that the risk-neutral roots of an affine short rate can take."""

import dataclasses
from typing import Any

import numpy as np

from jaxts.errors import InputError, require_choice

SLOW = 0.2  # a year: under this speed a root weakens the hold of α on yields
FORMS = ("distinct", "repeated", "nelson-siegel")


@dataclasses.dataclass(frozen=True)
class Roots:
    """With `distinct` roots `Φ` is diagonal, and the short rate is `α + 1'x`.

    With a `repeated` root the last two factors share one. The last is then the level to which the one before it
    reverts, and is not in the short rate. `nelson-siegel` has a unit root for the first factor, which takes the place
    of `α`, and with three factors a repeated root too. Its loadings are Nelson and Siegel's level, slope and curvature.
    """

    form: str
    factors: int

    def __post_init__(self) -> None:
        require_choice("form of roots", self.form, FORMS)
        if self.form == "nelson-siegel" and self.factors not in (2, 3):
            raise InputError(f"The Nelson-Siegel model has two or three factors, not {self.factors}.")
        if self.form == "repeated" and self.factors < 2:
            raise InputError("A repeated root needs two factors or more.")

    @property
    def has_level(self) -> bool:
        """Whether the first root is a unit root."""
        return self.form == "nelson-siegel"

    @property
    def repeats(self) -> bool:
        """Whether the last root is that of the factor before."""
        return self.form == "repeated" or (self.has_level and self.factors == 3)

    @property
    def weights(self) -> np.ndarray:
        """Of each factor in the short rate."""
        return 1.0 * (np.arange(self.factors) < self.factors - self.repeats)

    @property
    def free(self) -> np.ndarray:
        """Which cells of the diagonal of `Φ` are parameters."""
        return (self.weights > 0) & (np.arange(self.factors) >= self.has_level)

    def matrix(self, phi: Any) -> Any:
        """The whole of `Φ`, from one that has only its free cells. It takes NumPy or JAX."""
        if not self.repeats:
            return phi
        link = np.zeros(phi.shape)
        link[-2:, -1] = (-1, 1)
        return phi + phi[-2, -2] * link

    def loadings(self, roots: Any, periods: np.ndarray) -> Any:
        """The yields' loadings, by maturity and factor, from the diagonal of `Φ`. It takes NumPy or JAX.

        A root `φ` has the average of `(1 - φ)^k` over the bond's `n` periods. The factor that repeats it has that of
        `k φ (1 - φ)^(k - 1)`, which is the first less `(1 - φ)^(n - 1)`.
        """
        arrays, periods = roots.__array_namespace__(), periods[:, None]
        if self.form != "distinct":
            roots = arrays.where(self.free, roots, roots[np.flatnonzero(self.free)[-1]])
        # Past one, a root's powers alternate in sign.
        powers = arrays.exp(periods * arrays.log(arrays.abs(1 - roots) + 1e-300)[None])
        powers = arrays.where((roots[None] > 1) & (periods % 2 == 1), -powers, powers)
        found = (1 - powers) / (periods * roots[None])
        if self.repeats:
            found = found - (self.weights == 0)[None] * powers / (1 - roots[None])
        return arrays.where((np.arange(self.factors) == 0)[None], 1, found) if self.has_level else found
