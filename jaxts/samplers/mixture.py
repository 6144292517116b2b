"""A mixture of Student densities, fitted to draws, that stands in for a posterior."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts.numerics.fusion import once
from jaxts.numerics.linalg import total
from jaxts.samplers.convergence import bulk_ess, thinned

COMPONENTS = 16
FREEDOM = 12
_EM_PASSES = 6  # in each refit, which goes on from the last


class Mixture(NamedTuple):
    """Always `COMPONENTS` parts, so that refitting compiles nothing. Spare ones have no weight."""

    log_weights: Float[Any, " parts"]
    means: Float[Any, "parts size"]
    choleskys: Float[Any, "parts size size"]
    inverse_choleskys: Float[Any, "parts size size"]
    log_constants: Float[Any, " parts"]

    @classmethod
    def of(cls, weights: np.ndarray, means: np.ndarray, scales: np.ndarray) -> "Mixture":
        """From each part's weight, mean and scale matrix."""
        size = means.shape[1]
        rows = np.minimum(np.arange(COMPONENTS), len(weights) - 1)
        choleskys = np.linalg.cholesky(scales)
        log_weights = np.append(np.log(weights / weights.sum()), [-np.inf] * (COMPONENTS - len(weights)))
        constant = math.lgamma((FREEDOM + size) / 2) - math.lgamma(FREEDOM / 2) - size / 2 * math.log(FREEDOM * math.pi)
        constants = constant - np.log(np.diagonal(choleskys, axis1=1, axis2=2)).sum(axis=1)
        return cls(log_weights, means[rows], choleskys[rows], np.linalg.inv(choleskys)[rows], constants[rows])

    def distances(self, position: Float[Array, " size"]) -> Float[Array, " parts"]:
        """The squared Mahalanobis distance from each part."""
        # With the parts on the last axis, these sums use a CPU's vector instructions.
        columns, gaps = jnp.transpose(self.inverse_choleskys), once(position[:, None] - self.means.T)
        standard = once(total(column * gap[None] for column, gap in zip(columns, gaps, strict=True)))
        return jnp.sum(standard**2, axis=0)

    def log_parts(self, position: Float[Array, " size"]) -> Float[Array, " parts"]:
        """The log of each part's weight times its density."""
        power = (FREEDOM + len(position)) / 2
        return self.log_weights + self.log_constants - power * jnp.log1p(self.distances(position) / FREEDOM)

    def log_density(self, position: Float[Array, " size"]) -> Float[Array, ""]:
        """The normalised log density."""
        return logsumexp(self.log_parts(position))

    def sample(self, key: PRNGKeyArray) -> Float[Array, " size"]:
        """One draw."""
        pick, draw = jax.random.split(key)
        part = jax.random.categorical(pick, self.log_weights)
        size = self.means.shape[1]
        shocks = jax.random.normal(draw, (size + FREEDOM,))
        spread = jnp.asarray(self.choleskys)[part] @ shocks[:size] / jnp.sqrt(jnp.mean(shocks[size:] ** 2))
        return jnp.asarray(self.means)[part] + spread

    def inner_covariance(self) -> Float[np.ndarray, "size size"]:
        """The parts' mean scale matrix."""
        return np.einsum("k,kij,klj->il", np.exp(self.log_weights), self.choleskys, self.choleskys)

    def draws(self, rng: np.random.Generator, count: int) -> Float[np.ndarray, "count size"]:
        """Many draws, made on the host."""
        parts = rng.choice(COMPONENTS, count, p=np.exp(self.log_weights))
        shocks = rng.standard_normal((count, self.means.shape[1])) / np.sqrt(
            rng.chisquare(FREEDOM, (count, 1)) / FREEDOM
        )
        for part in np.unique(parts):
            shocks[parts == part] @= self.choleskys[part].T
        return self.means[parts] + shocks

    def log_densities(self, points: Float[np.ndarray, "count size"]) -> Float[np.ndarray, " count"]:
        """`log_density` at many points, on the host."""
        standard = (points[None] - self.means[:, None]) @ self.inverse_choleskys.transpose(0, 2, 1)
        falls = (FREEDOM + points.shape[1]) / 2 * np.log1p(np.sum(standard**2, axis=2) / FREEDOM)
        return np.logaddexp.reduce((self.log_weights + self.log_constants)[:, None] - falls, axis=0)


def products(points: np.ndarray) -> Float[np.ndarray, "products points"]:
    """Each product of two of `[1, point]`. Normal log densities and weighted moments are both linear in these, so each
    half of a pass of EM is one matrix product.
    """
    rows = np.vstack([np.ones(len(points)), points.T])
    return np.concatenate([row * rows[index:] for index, row in enumerate(rows)])


def _log_memberships(pairs: np.ndarray, weights: np.ndarray, means: np.ndarray, scales: np.ndarray) -> np.ndarray:
    inverses = np.linalg.inv(np.linalg.cholesky(scales))
    maps = np.concatenate([-inverses @ means[:, :, None], inverses], axis=2)
    rows, columns = np.triu_indices(maps.shape[2])
    forms = (maps.transpose(0, 2, 1) @ maps)[:, rows, columns] * np.where(rows == columns, 0.5, 1)
    constants = np.log(weights) + np.log(np.diagonal(inverses, axis1=1, axis2=2)).sum(axis=1)
    return constants[:, None] - forms @ pairs


def refit(mixture: Mixture, points: Float[np.ndarray, "points size"], effective: float) -> Mixture:
    """Improve a mixture by EM on draws that are worth `effective` independent ones.

    The heaviest parts split when the draws can support more. Each part is shrunk towards its
    earlier self, so one that the chains have not visited of late keeps its shape and a little weight.
    """
    live, size = np.isfinite(mixture.log_weights), points.shape[1]
    weights = np.exp(np.asarray(mixture.log_weights)[live])
    means = np.array(mixture.means)[live]
    scales = np.array([root @ root.T for root in np.asarray(mixture.choleskys)[live]])
    # From the draws' own centre, so that sums of products lose few digits.
    centre = points.mean(axis=0)
    points, means = points - centre, means - centre
    pairs, upper = products(points), np.triu_indices(size + 1)
    for _ in range(min(3, min(COMPONENTS, int(effective / (3 * size))) - len(weights))):
        nearest = _log_memberships(pairs, weights, means, scales).argmax(axis=0)
        weights, means, scales = _split_heaviest(points[nearest == weights.argmax()], weights, means, scales)
    earlier_means = means
    earlier_scales = scales
    inertia = max(size / 2, size**2 / 20)
    sums = np.zeros((len(weights), size + 1, size + 1))
    for _ in range(_EM_PASSES):
        shares = _log_memberships(pairs, weights, means, scales)
        shares = np.exp(np.maximum(shares - shares.max(axis=0), -100))
        shares *= effective / len(points) / shares.sum(axis=0)
        sums[:, *upper] = sums[:, *upper[::-1]] = shares @ pairs.T
        counts = sums[:, 0, 0]
        weights = counts / effective + 0.1 / len(counts)
        means = (sums[:, 0, 1:] + earlier_means) / (counts + 1)[:, None]
        centring = np.concatenate([-means[:, :, None], np.broadcast_to(np.eye(size), scales.shape)], axis=2)
        scatters = centring @ sums @ centring.transpose(0, 2, 1)
        scales = (scatters + inertia * earlier_scales) / (counts + inertia)[:, None, None]
    return Mixture.of(weights, means + centre, scales)


def refit_to_chains(mixture: Mixture, positions: Float[np.ndarray, "chains draws size"]) -> Mixture:
    """`refit` on a few thousand of the chains' draws."""
    few = thinned(positions)
    effective = np.median([bulk_ess(draws) for draws in np.moveaxis(few, 2, 0)])
    return refit(mixture, few.reshape(-1, few.shape[2]), max(float(effective), 4.0))


def mixture_of(positions: Float[np.ndarray, "chains draws size"]) -> Mixture:
    """A first mixture for these draws."""
    flat = positions.reshape(-1, positions.shape[2])
    covariance = np.atleast_2d(np.cov(flat.T))
    covariance += np.diag(1e-6 * np.diag(covariance) + 1e-16)
    return refit_to_chains(Mixture.of(np.ones(1), flat.mean(axis=0)[None], covariance[None]), positions)


def _split_heaviest(
    own: np.ndarray, weights: np.ndarray, means: np.ndarray, scales: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut the heaviest part in two, along the direction in which its `own` draws are least normal."""
    part = int(weights.argmax())
    root = np.linalg.cholesky(scales[part])
    standard = np.linalg.solve(root, (own - means[part]).T)
    # Third moments are largest along a direction in which the cloud bends or is skewed.
    third = np.einsum("in,jn,kn->ijk", standard, standard, standard, optimize=True).reshape(len(root), -1)
    offset = 0.6 * root @ np.linalg.eigh(third @ third.T)[1][:, -1]
    rows = [*range(len(weights)), part]
    weights, means, scales = weights[rows], means[rows], scales[rows]
    weights[[part, -1]] /= 2
    means[[part, -1]] += [offset, -offset]
    scales[[part, -1]] -= np.outer(offset, offset)
    return weights, means, scales
