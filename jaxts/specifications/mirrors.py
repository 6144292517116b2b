"""Making a quadratic model's draws describe one model.

Negating a factor changes no yield. `mu ≥ 0` picks each factor's sign, and where the data leave `mu[i]` on both sides of
zero, it negates that factor in some draws. Their `psi`, `phi`, `f0` and `f1` are then mirror images, whose mean is no
model. So each draw gets the signs that bring it nearest to the others, even if its `mu[i]` is then negative.
"""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxts.specifications.coordinates.unfolded import flipped
from jaxts.specifications.prior import Prior

Rows = Float[np.ndarray, "*rows parameters"]
_ROUNDS = 10
_SAMPLE = 2000  # draws from which the centre is found
_FLOOR = 1e-3  # added to scaled variances, since a few draws do not span every direction
_STRADDLING = 0.2  # the share of draws with a negative `mu[i]`, past which its mean is too weak a guide to the sign


def _thinned(draws: Rows) -> tuple[Rows, np.ndarray]:
    """Some of the draws, and the spread of each parameter's size, which does not depend on the signs."""
    flat = draws.reshape(-1, draws.shape[-1])
    sizes = np.abs(flat)
    return flat[:: -(-len(flat) // _SAMPLE)], sizes.std(axis=0) + 1e-4 * sizes.mean(axis=0) + 1e-30


class Mirrors(NamedTuple):
    """Each row of `patterns` negates some factors, and the first none. They are signs of the free parameters.

    `means` are the places of `mu` among those, and `links` those of `psi[i,1]`, or -1 for the first factor.
    """

    patterns: Float[np.ndarray, "patterns parameters"]
    means: np.ndarray
    links: np.ndarray

    @classmethod
    def of(cls, prior: Prior) -> "Mirrors":
        """The negations that leave the prior as it is, but for `mu ≥ 0`. A model with no `psi` has none."""
        table, names = prior.table, prior.table.free_names
        ones, means = np.ones(len(table.names)), table.rows("mu")
        patterns, lopsided = [ones], (table.lower != -table.upper) | np.isin(range(len(ones)), list(prior.by_row()))
        lopsided[means] = (table.lower[means] != 0) | ~table.free[means] | np.isin(means, list(prior.by_row()))
        if len(means) == len(table.rows("f0")) and (len(means) == 1 or len(table.rows("psi"))):
            blocks = table.unpack_host(ones)
            for signs in list(itertools.product((1, -1), repeat=len(means)))[1:]:
                pattern = table.pack(flipped(blocks, np.array(signs)))
                patterns += [] if lopsided[pattern < 0].any() else [pattern]
        own = [k for k in range(1, len(means) + 1) if f"mu[{k}]" in names]
        links = [names.index(f"psi[{k},1]") if f"psi[{k},1]" in names else -1 for k in own]
        return cls(
            table.only_free(np.array(patterns)),
            np.array([names.index(f"mu[{k}]") for k in own], int),
            np.array(links, int),
        )

    def _nearest(self, rows: Rows, centre: np.ndarray, whitener: np.ndarray) -> Rows:
        distances = [np.sum(((rows * pattern - centre) @ whitener.T) ** 2, axis=-1) for pattern in self.patterns]
        return rows * self.patterns[np.argmin(distances, axis=0)]

    def towards(self, rows: Rows, centre: np.ndarray, draws: Rows) -> Rows:
        """Each row with the signs that bring it nearest to the centre, by the covariance of the draws around it.

        Standard deviations alone would not do: by those, the far end of a ridge can be further than its mirror image.
        """
        if len(self.patterns) == 1:
            return rows
        sample, scales = _thinned(draws)
        whitener = np.diag(1 / scales)
        for _ in range(_ROUNDS):
            gaps = (self._nearest(sample, centre, whitener) - centre) / scales
            covariance = gaps.T @ gaps / len(gaps) + _FLOOR * np.eye(len(scales))
            whitener = np.linalg.inv(np.linalg.cholesky(covariance)) / scales
        return self._nearest(rows, centre, whitener)

    def folded(self, row: np.ndarray) -> np.ndarray:
        """The image that has `mu ≥ 0`, which is the one that the prior admits."""
        images = row * self.patterns
        return images[np.argmin(np.sum(images[:, self.means] < 0, axis=1))]

    def aligned(self, draws: Rows) -> Rows:
        """Draws of a posterior, with one another's signs.

        Together they keep the signs that most had. A later factor that has no such majority is given the sign that
        makes `psi[i,1]` positive, so that two runs agree.
        """
        if len(self.patterns) == 1:
            return draws
        sample, scales = _thinned(draws)
        centre = sample[np.argmin(np.sum(((np.abs(sample) - np.abs(sample).mean(axis=0)) / scales) ** 2, axis=1))]
        for _ in range(_ROUNDS):
            centre = (matched := self._nearest(sample, centre, np.diag(1 / scales))).mean(axis=0)
        negative = np.mean(matched[:, self.means] < 0, axis=0)
        by_link = (np.minimum(negative, 1 - negative) > _STRADDLING) & (self.links >= 0)
        guides = np.where(by_link, centre[self.links], 0.5 - negative)
        agreement = np.sum(self.patterns[:, np.where(by_link, self.links, self.means)] * guides > 0, axis=1)
        return self.towards(draws, centre * self.patterns[np.argmax(agreement)], draws)
