"""The habitat model's prior: proper and weak, in the families of Kaminska and Zinna (2014)."""

import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, multigammaln
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from jaxts.errors import InputError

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
        """The defaults with a user's changes, by parameter or by block."""
        chosen = dict(DEFAULTS)
        for name, pair in sorted(priors.items(), key=lambda item: "[" in item[0]):
            if not (keys := [key for key in DEFAULTS if name in (key, key.partition("[")[0])]):
                raise InputError(f"A prior names {name!r}. The priors are {', '.join(DEFAULTS)}.")
            least = {"sigma": 1, "error_sd": 0}.get(name, -np.inf)
            if np.shape(pair) != (2,) or not (np.isfinite(pair).all() and pair[0] > least and pair[1] > 0):
                first = (
                    f"degrees of freedom over {least}, and a positive size"
                    if least >= 0
                    else "a mean and a positive sd"
                )
                raise InputError(f"The prior of {name} takes {first}.")
            chosen |= dict.fromkeys(keys, (pair[0], pair[1]))
        table = np.array(list(chosen.values()), float)
        scales = table[5:, 0] * table[5:, 1] ** 2
        return cls(table[:5, 0], table[:5, 1], table[5, 0], scales[0] * np.eye(2), table[6, 0], scales[1])

    def log_density(self, blocks: dict[str, Array]) -> Float[Array, ""]:
        """Before the ranges and the need for an equilibrium cut it. A slope of the errors' variance is normal too."""
        normal = jnp.concatenate([blocks["kappa"], blocks["mean"], blocks["risk_elasticity"][None]])
        shocks = jnp.append(blocks["sigma"], blocks["correlation"])
        shape = self.error_freedom / 2
        rate = self.error_scale / 2
        sd = blocks["error_sd"]
        errors = shape * jnp.log(rate) - gammaln(shape) + math.log(2) - (2 * shape + 1) * jnp.log(sd) - rate / sd**2
        return (
            norm.logpdf(normal, self.centres, self.spreads).sum()
            + shock_log_density(self.shock_freedom, self.shock_scale, shocks)
            + errors.sum()
            + norm.logpdf(blocks.get("error_a", jnp.zeros(0))).sum()
        )

    def draw(self, rng: np.random.Generator, errors: int) -> dict[str, Any]:
        """One draw from that density, with so many error variances."""
        from scipy.stats import invwishart

        normal = rng.normal(self.centres, self.spreads)
        covariance = invwishart.rvs(float(self.shock_freedom), self.shock_scale, random_state=rng)
        sigma = np.sqrt(np.diag(covariance))
        blocks = {"kappa": normal[:2], "mean": normal[2:4], "risk_elasticity": normal[4], "sigma": sigma}
        blocks |= {"correlation": covariance[0, 1] / sigma.prod(), "error_a": rng.normal(size=2)}
        return blocks | {"error_sd": np.sqrt(self.error_scale / rng.chisquare(self.error_freedom, errors)).squeeze()}
