"""The prior's normalising constant, which the evidence needs and the samplers do not."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logit
from jaxtyping import Array, Float
from scipy.special import expit

from jaxts.numerics.devices import Layout
from jaxts.samplers.evidence import Estimate
from jaxts.samplers.integral import log_integral
from jaxts.specifications.base import Parameterization, all_finite
from jaxts.specifications.prior import Prior

# The logits of the shares at which each law's quantiles are tabulated. They leave out a billionth of each tail.
_LOGITS = np.linspace(-20, 20, 4001)
_NO_VALUE, _NOT_NORMALISED = 1e5, 1e9  # distances, which rank these faults above those that a walk can mend by degrees


class _InCube(eqx.Module):
    """The prior on the unit cube, in which each parameter is the quantile of its own law. What is left of the density
    is its joint part, inside the restrictions.
    """

    builder: Parameterization
    prior: Prior
    quantiles: dict[int, Float[Any, " shares"]]

    def _placed(self, parameters: Array, shares: Array) -> tuple[Array, Any]:
        """The parameters with the blocks that the coupling places, unless a user has fixed one or given it a law."""
        table, coupling = self.prior.table, self.prior.coupling
        if coupling is None:
            return parameters, 0.0
        placed, log_slope = coupling.from_shares(table.unpack(parameters), table.unpack(shares))
        rows = np.array([row for name in placed for row in table.rows(name)], int)
        if {*table.fixed, *self.quantiles} & set(rows):
            return parameters, 0.0
        return table.replace(parameters, placed), log_slope - jnp.log((table.upper - table.lower)[rows]).sum()

    def __call__(self, cube: Float[Array, " free"]) -> tuple[Array, Array]:
        table = self.prior.table
        shares = table.with_fixed(cube)
        parameters = table.lower + shares * (table.upper - table.lower)
        for row, values in self.quantiles.items():
            parameters = parameters.at[row].set(jnp.interp(logit(shares[row]), _LOGITS, values))
        parameters, log_slope = self._placed(parameters, shares)
        model = self.builder.model(parameters)
        weighed = self.prior.weigh(parameters, model)
        slacks = (self.builder.slack(model) | weighed.slack).values()
        outside = sum(
            (jnp.where(jnp.isnan(slack), _NO_VALUE, jnp.maximum(-slack, 0)) for slack in slacks), jnp.zeros(())
        )
        outside = outside + jnp.nan_to_num(table.excess(parameters), nan=_NO_VALUE)
        if self.builder.may_lack_prices:
            outside = outside + jnp.where(all_finite(model.curve(self.builder.maturities)), 0, _NO_VALUE)
        return outside + jnp.where(self.builder.normalised(parameters), 0, _NOT_NORMALISED), weighed.joint + log_slope


def log_constant(builder: Parameterization, prior: Prior, rng: np.random.Generator, layout: Layout) -> Estimate:
    """The log integral of the prior's density over all that its ranges and restrictions allow."""
    table = prior.table
    laws = prior.by_row().items()
    quantiles = {row: law.quantiles(expit(_LOGITS), table.lower[row], table.upper[row]) for row, law in laws}
    # Where no walk is needed, as for the habitat model, a larger population is cheap.
    particles = 512 if builder.may_lack_prices and not prior.derived else 128
    found = log_integral(_InCube(builder, prior, quantiles), len(table.free_names), rng, layout, particles)
    return Estimate(found.value + prior.log_mass(), found.error)
