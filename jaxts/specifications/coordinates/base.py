"""What every system of coordinates offers, and the plainest one."""

import abc
from typing import Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.specifications.table import Table, Vector

# A `maximum` needs coordinates in which it can settle on any bound. A `search` and `chains` need ones in which the
# posterior is one smooth hill, and may treat bounds as mere walls.
Purpose = Literal["maximum", "search", "chains"]
Rows = Float[np.ndarray, "count size"]
Images = Float[np.ndarray, "copies count size"]


class Coordinates(eqx.Module):
    """A map from unbounded *positions* to the parameters of `table`, which are what users see.

    Checkpoints hold positions, so any change to what a position means needs a new format of checkpoint.
    """

    table: Table

    @property
    def kind(self) -> type:
        """Which map this is, whatever parameters it holds fixed."""
        return type(self)

    @abc.abstractmethod
    def parameters(self, position: Vector) -> tuple[Vector, Float[Array, ""]]:
        """All the parameters, and the log of the absolute determinant of the free ones' slopes in the position."""

    @abc.abstractmethod
    def position(self, parameters: np.ndarray, margin: float = 1e-9) -> np.ndarray:
        """The reverse map, on the host. Values past a bound move `margin` of the range inside."""

    @property
    def slots(self) -> list[str]:
        """The parameter in whose place each coordinate stands."""
        return self.table.names

    @property
    def overreaches(self) -> bool:
        """Whether some positions break the conditions that identify the parameters, which must then be walls."""
        return False

    def images(self, positions: Rows, parameters: Rows) -> Images:
        """Coordinates may hold a model more than once, with some factors negated. For rows of positions and of their
        parameters, this gives every copy, and the positions themselves first.
        """
        return positions[None]

    def features(self, position: Vector, parameters: Vector) -> Vector:
        """As many numbers as the position has, in which the log-likelihood is nearly quadratic.

        Coordinates stretch the end of a range without limit. The likelihood stays flat there, and features should not.
        """
        plain = [name.startswith(("trend_share", "survey_")) for name in self.slots]
        return jnp.where(np.array(plain), parameters, position) if any(plain) else position


class Logits(Coordinates):
    """Each parameter's logit within its range, or for a block that is not mapped, the parameter itself."""

    @property
    def overreaches(self) -> bool:
        return True

    def parameters(self, position: Vector) -> tuple[Vector, Float[Array, ""]]:
        return self.table.constrain(position)

    def position(self, parameters: np.ndarray, margin: float = 1e-9) -> np.ndarray:
        return self.table.unconstrain(parameters, margin)
