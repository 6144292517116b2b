"""The habitat model's prior: proper and weak, in the families of Kaminska and Zinna (2014)."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import multigammaln
from jaxtyping import Array, Float

from jaxts.errors import InputError
from jaxts.specifications.laws import ROOT_INVERSE_GAMMA, VALID, Law
from jaxts.specifications.prior import Coupling, Placed, Prior
from jaxts.specifications.table import blocks_first

Priors = Mapping[str, tuple[float, float]]
# A mean and a standard deviation; for the last two, degrees of freedom and a typical size.
DEFAULTS = {
    "kappa[1]": (0.5, 1.0),
    "kappa[2]": (0.5, 1.0),
    "mean[1]": (0.02, 0.05),
    "mean[2]": (0.02, 0.05),
    "risk_elasticity": (0.0, 50.0),
    "sigma": (3.0, 0.01),
    "error_sd": (1.0, 0.05),
}


def shock_log_density(freedom: Any, scale: Float[Array, "2 2"], shocks: Float[Array, " 3"]) -> Float[Array, ""]:
    """The inverse-Wishart density of a covariance, in its two standard deviations and its correlation."""
    first, second, rho = shocks
    spread = (scale[0, 0] / first**2 + scale[1, 1] / second**2 - 2 * rho * scale[0, 1] / (first * second)) / (
        1 - rho**2
    )
    log_scale = jnp.log((scale[0, 0] * scale[1, 1] - scale[0, 1] ** 2) / 4)
    constant = freedom / 2 * log_scale - multigammaln(freedom / 2, 2) + math.log(4)
    return constant - (freedom + 1) * jnp.log(first * second) - (freedom + 3) / 2 * jnp.log1p(-(rho**2)) - spread / 2


class HabitatPrior(eqx.Module):
    """Normal for `kappa`, `mean` and `risk_elasticity`; inverse Wishart for `Ω`; inverse gamma for `error_sd²`.

    The last two are as if `freedom` draws of the typical size had been seen.
    """

    centres: Float[Any, " 5"]
    spreads: Float[Any, " 5"]
    shock_freedom: Float[Any, ""]
    shock_scale: Float[Any, "2 2"]
    error_freedom: Float[Any, ""]
    error_scale: Float[Any, ""]

    @classmethod
    def of(cls, priors: Priors) -> "HabitatPrior":
        """The defaults with a user's pairs of numbers, by parameter or by block."""
        chosen = dict(DEFAULTS)
        for name, pair in blocks_first(priors):
            if not (keys := [key for key in DEFAULTS if name in (key, key.partition("[")[0])]):
                raise InputError(
                    f"A prior names {name!r}. The priors are {', '.join(DEFAULTS)}, if they are pairs of numbers. "
                    f"Any parameter can have one of these laws: {VALID}."
                )
            least = {"sigma": 1, "error_sd": 0}.get(name, -np.inf)
            if np.shape(pair) != (2,) or not (np.isfinite(pair).all() and pair[0] > least and pair[1] > 0):
                first = (
                    f"degrees of freedom over {least}, and a positive size"
                    if least >= 0
                    else "a mean and a positive sd"
                )
                raise InputError(f"The prior of {name} takes {first}, or one of these laws: {VALID}.")
            chosen |= dict.fromkeys(keys, (pair[0], pair[1]))
        table = np.array(list(chosen.values()), float)
        scales = table[5:, 0] * table[5:, 1] ** 2
        return cls(table[:5, 0], table[:5, 1], table[5, 0], scales[0] * np.eye(2), table[6, 0], scales[1])

    def laws(self) -> dict[str, Law]:
        """Each parameter's own law. Those of `sigma` are the inverse Wishart's marginals."""
        normals = zip(list(DEFAULTS)[:5], self.centres, self.spreads, strict=True)
        return {name: Law.of("normal", centre, spread) for name, centre, spread in normals} | {
            "sigma": Law.of(ROOT_INVERSE_GAMMA, (self.shock_freedom - 1) / 2, self.shock_scale[0, 0] / 2),
            "error_sd": Law.of(ROOT_INVERSE_GAMMA, self.error_freedom / 2, self.error_scale / 2),
            "error_a": Law.of("normal", 0, 1),
        }

    def completed(self, prior: Prior) -> Prior:
        """A prior with these defaults for all that has no law yet. A user's law for any of the shocks' three parameters
        takes the place of the inverse Wishart, and the others keep their own laws, or a flat one.
        """
        table, taken, laws = prior.table, prior.by_row(), self.laws()
        rows = {
            name: [row for row, entry in enumerate(table.entries) if name in (entry.name, entry.block.name)]
            for name in laws
        }
        left = {name: tuple(row for row in rows[name] if table.free[row] and row not in taken) for name in laws}
        placed = tuple(Placed(left[name], law) for name, law in laws.items() if left[name])
        replaced = any(row in taken for row in (*rows["sigma"], *table.rows("correlation")))
        coupling = None if replaced else _Wishart(self.shock_freedom, self.shock_scale, laws["sigma"])
        return dataclasses.replace(prior, laws=prior.laws + placed, coupling=coupling)


class _Wishart(Coupling):
    """The inverse Wishart's density over those of its two standard deviations."""

    freedom: Float[Any, ""]
    scale: Float[Any, "2 2"]
    marginal: Law

    def weigh(self, blocks: dict[str, Array], model: Any) -> tuple[Array, Array]:
        shocks = jnp.append(blocks["sigma"], blocks["correlation"])
        marginals = self.marginal.log_density(blocks["sigma"]).sum()
        return shock_log_density(self.freedom, self.scale, shocks) - marginals, jnp.zeros(0)
