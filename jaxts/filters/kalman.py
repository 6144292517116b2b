"""The Kalman filter, and its extended, iterated and central-difference forms."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxts.errors import InputError, require_count
from jaxts.filters.gaussian import GaussianFilter, condition
from jaxts.filters.state_space import Date, Observed, State, StateSpace
from jaxts.limits import MOST_STEPS
from jaxts.numerics.linalg import matmul, total
from jaxts.numerics.normal import Moments, Normal


def _linearised_update(
    space: StateSpace, prior: Normal, point: State, observed: Observed, date: Date
) -> tuple[Moments, Array]:
    mean, sd, slope = space.linear_observation(point, date)
    return condition(prior, observed, mean + matmul(slope, prior.mean - point), matmul(slope, prior.cholesky), sd)


class Kalman(GaussianFilter):
    """The exact filter of a linear Gaussian model."""

    name: ClassVar[str] = "kalman"
    suits_any_space: ClassVar[bool] = False

    def update(self, space: StateSpace, prior: Normal, observed: Observed, date: Date) -> tuple[Moments, Array]:
        if not space.linear:
            raise InputError(
                "The kalman filter needs a linear Gaussian model, and this one does not declare itself "
                "`linear`. Use twisted for the exact likelihood, or ekf, iekf or cdkf for an approximate one."
            )
        return _linearised_update(space, prior, prior.mean, observed, date)


class ExtendedKalman(GaussianFilter):
    """Linearises the observations at the predicted state."""

    name: ClassVar[str] = "ekf"

    def update(self, space: StateSpace, prior: Normal, observed: Observed, date: Date) -> tuple[Moments, Array]:
        return _linearised_update(space, prior, prior.mean, observed, date)


class IteratedKalman(GaussianFilter):
    """Linearises the observations again at each updated state: Gauss-Newton on one date."""

    name: ClassVar[str] = "iekf"
    iterations: int = eqx.field(static=True, default=6)

    def __check_init__(self) -> None:
        require_count("iterations", self.iterations, most=MOST_STEPS)

    def update(self, space: StateSpace, prior: Normal, observed: Observed, date: Date) -> tuple[Moments, Array]:
        def again(last: tuple[Moments, Array], _: None) -> tuple[tuple[Moments, Array], None]:
            return _linearised_update(space, prior, last[0].mean, observed, date), None

        start = (Moments(prior.mean, prior.cholesky), jnp.zeros(()))
        return jax.lax.scan(again, start, length=self.iterations)[0]


class CentralDifferenceKalman(GaussianFilter):
    """The second-order divided-difference filter of Nørgaard, Poulsen and Ravn (2000).

    It evaluates the observations `√3` standard deviations to either side along each column of the
    predicted Cholesky factor. The transition is linearised, which is exact for a VAR.
    """

    name: ClassVar[str] = "cdkf"

    def update(self, space: StateSpace, prior: Normal, observed: Observed, date: Date) -> tuple[Moments, Array]:
        factors, reach = len(prior.mean), 3**0.5
        steps = jnp.column_stack([jnp.zeros(factors), reach * prior.cholesky, -reach * prior.cholesky])
        means, sds = jax.vmap(space.observation, (1, None), 1)(prior.mean[:, None] + steps, date)
        centre = means[:, :1]
        up = means[:, 1 : factors + 1]
        down = means[:, factors + 1 :]
        curvature = (up + down - 2 * centre) / (2 * reach**2)
        loadings = jnp.column_stack([(up - down) / (2 * reach), (reach**2 - 1) ** 0.5 * curvature])
        return condition(prior, observed, centre[:, 0] + total(curvature.T), loadings, sds[:, 0])
