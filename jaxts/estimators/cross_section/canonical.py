"""From the portfolio form to the normalisations of Andreasen and Meldrum, on the host."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxts.estimators.cross_section.portfolio import Chain, PortfolioForm, eigenvectors
from jaxts.specifications.quadratic import normalising_rotation, rotated_blocks
from jaxts.specifications.starts import Sketch


class Canonical(NamedTuple):
    """The papers' parameters by block, and their factors, which are `shift + rotation z` of the portfolios `z`."""

    blocks: dict[str, np.ndarray]
    shift: Float[np.ndarray, " factors"]
    rotation: Float[np.ndarray, "factors factors"]
    signs: Float[np.ndarray, " factors"]


def canonical(
    form: PortfolioForm,
    chain: Chain,
    physical: tuple[np.ndarray, np.ndarray],
    normalization: str = "diagonal",
    signs: np.ndarray | None = None,
) -> Canonical:
    """Rotate a chain, and the `physical` intercept and transition of its portfolios.

    A squared model's factors get the signs that make `μ ≥ 0`. Draws pass the estimate's `signs`, and so
    do not jump to a mirror image.
    """
    origin: Any
    alpha: Any
    drift = np.asarray(chain.drift)
    rate = chain.rate
    percent = 100.0 * form.steps
    size = form.factors
    mean = -np.linalg.solve(drift, chain.intercept)
    vectors = eigenvectors(drift)
    if form.kind.squared:
        origin = -np.linalg.lstsq(rate.quadratic, rate.linear, rcond=1e-13)[0] / 2
        alpha = rate.constant + rate.linear @ origin / 2
        if not form.kind.floored:
            alpha = np.round(alpha, 9)  # it is the bound, but for rounding
    else:
        origin, alpha, vectors = mean, mean[0], vectors * percent
    rotation = np.linalg.inv(chain.rotation @ vectors)
    centre = chain.shift + chain.rotation @ origin
    intercept, transition = physical
    rough = Sketch(
        phi=-np.diag(np.diag(drift)),
        mu=np.linalg.solve(vectors, mean - origin),
        physical_mean=rotation @ (np.linalg.solve(np.eye(size) - transition, intercept) - centre),
        physical_transition=rotation @ transition @ chain.rotation @ vectors,
        shock_covariance=_definite(rotation @ chain.shocks),
        error_sd=np.nan,
    )
    psi, turn = vectors.T @ rate.quadratic @ vectors / percent, np.eye(size)
    if form.kind.squared:
        turn = normalising_rotation(rough, psi, "diagonal" if form.rank_one else normalization)
    if signs is None:
        # In one square only the first factor has a mean, and all the factors must change sign together.
        signs = np.where((turn @ rough.mu)[np.arange(size) * (not form.rank_one)] < 0, -1.0, 1.0)
    turn = signs[:, None] * turn
    blocks = rotated_blocks(rough, psi, turn) | {"alpha": alpha / percent}
    if rate.lower_bound is not None:
        blocks["lower_bound"] = np.asarray(rate.lower_bound) / percent
    if form.rank_one:
        blocks["lower_bound"] = blocks["alpha"]
    if form.spread:
        blocks["bound_spread"] = blocks["lower_bound"][0] - np.asarray(form.bound)[0] / percent
    return Canonical(blocks, -turn @ rotation @ centre, turn @ rotation, signs)


def _definite(root: np.ndarray) -> np.ndarray:
    """`root root'`, raised by a few units of rounding: step one's can be singular, as close roots nearly are."""
    covariance = root @ root.T
    return covariance + np.diag(2e-15 * np.diag(covariance) + 1e-40)
