"""What the continuous-time affine models share. Their parameters are decimals per year."""

import abc
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxts.filters.state_space import StateSpace
from jaxts.models.base import Model, PhysicalStep
from jaxts.models.diffusion import Diffusion, Step
from jaxts.models.discrete import YieldSpace
from jaxts.models.gaussian import AffineCurve
from jaxts.models.square_root_space import MomentSpace, SquareRootSpace
from jaxts.numerics.linalg import cholesky
from jaxts.numerics.normal import Moments, Normal
from jaxts.units import Maturities, parse_maturities, periods_per_year


class ContinuousModel(Model):
    """An affine diffusion, seen at the model's frequency, that prices any maturity."""

    independent: ClassVar[bool] = False  # whether no square-root factor pulls on another

    @property
    @abc.abstractmethod
    def physical(self) -> Diffusion:
        """The factors' true law."""

    @abc.abstractmethod
    def curve(self, maturities: tuple[float, ...]) -> AffineCurve: ...

    @property
    def rate(self) -> tuple[Array, Float[Array, " factors"]]:
        """The short rate's constant, and its weight on each factor."""
        return jnp.zeros(()), jnp.ones(self.factors)

    def step(self, years: float) -> Step:
        """The factors' exact moments so long after."""
        return self.physical.step(years)

    def stationary(self) -> Moments:
        return self.step(1 / periods_per_year(self.frequency)).stationary()

    def physical_slope(self) -> tuple[Float[Array, "factors factors"], float]:
        period = 1 / periods_per_year(self.frequency)
        return self.step(period).slope, period

    def physical_step(self) -> tuple[PhysicalStep, int]:
        """Yields are affine, so their expectations do not need the covariance's dependence on the factors."""
        step = self.step(1 / 12)
        return PhysicalStep(step.intercept, step.slope, step.constant), 1

    def expected_rates(self, maturities: tuple[float, ...]) -> AffineCurve:
        law = self.physical
        return law._replace(constant=0 * law.constant, loadings=0 * law.loadings).curve(*self.rate, maturities)

    def short_rate_curve(self) -> AffineCurve:
        return AffineCurve(*(100 * part[None] for part in self.rate))

    @property
    def square_roots(self) -> int:
        """How many factors, from the first, have square-root volatility."""
        return 0

    @property
    def feller(self) -> Float[Array, " roots"]:
        """`2κθ / σ²` of each square-root factor, with the others at zero. Under one, the factor reaches zero."""
        law = self.physical
        return jnp.array([2 * law.intercept[i] / law.loadings[i, i, i] for i in range(self.square_roots)])

    def state_space(self, maturities: Maturities) -> StateSpace:
        years = parse_maturities(maturities)
        period = 1 / periods_per_year(self.frequency)
        law = self.physical
        step = self.step(period)
        curve = self.curve(years)
        errors = self.error_sds(years)
        start = step.stationary()
        if not self.square_roots:
            first = Normal(start.mean, cholesky(start.covariance))
            return YieldSpace(first, step.intercept, step.slope, cholesky(step.constant), errors, curve, True)
        moments = MomentSpace(start, step, self.square_roots, curve, errors)
        return SquareRootSpace.of(law, moments, period, self.independent or self.square_roots == 1)
