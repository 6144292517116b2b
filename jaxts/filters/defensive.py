"""Mixing a fitted proposal with the transition bounds the weights wherever the fit is wrong (Hesterberg, 1995)."""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array

from jaxts.filters.proposal import Proposal
from jaxts.filters.state_space import Cloud, PerParticle, StateSpace
from jaxts.numerics.fusion import once
from jaxts.numerics.linalg import total

_BEND = 0.8  # of `sinh(bend ε) / bend`, which takes three standard deviations to seven, and five to thirty-four


def blind_shocks(space: StateSpace, noise: Cloud) -> Cloud:
    """The transition's own shocks. If its true law is not normal, they get heavy tails, in case it has those."""
    return noise if space.normal_moves else jnp.sinh(_BEND * noise) / _BEND


def blind_log_density(space: StateSpace, shocks: Cloud) -> PerParticle:
    """Their log density."""
    if space.normal_moves:
        return Proposal.normal_log_density(shocks)
    noise = jnp.arcsinh(_BEND * shocks) / _BEND
    return Proposal.normal_log_density(noise) - 0.5 * total(jnp.log1p((_BEND * shocks) ** 2))


def mixed(
    space: StateSpace,
    fitted: Cloud,
    log_density: Callable[[Cloud], PerParticle],
    noise: Cloud,
    chances: PerParticle,
    share: Array | float,
    widening: float = 0.8,
) -> tuple[Cloud, PerParticle]:
    """Shocks of which a `share` are the transition's and the rest `fitted`, and the mixture's log density at each.

    `log_density` is that of the fitted shocks, and `chances` are uniform draws. The transition's shocks are
    widened, by less the more factors there are. That keeps alive unlikely modes, which a later date may need.
    """
    width = 1 + widening / len(noise) ** 0.5
    shocks = once(jnp.where((chances < share)[None], width * blind_shocks(space, noise), fitted))
    blind = blind_log_density(space, shocks / width) - len(noise) * math.log(width)
    parts = (log_density(shocks) + jnp.log1p(-share), blind + jnp.log(share))
    return shocks, jnp.logaddexp(*parts).astype(noise.dtype)
