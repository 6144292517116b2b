"""The shadow-rate model of Black (1995): `r = max(lower_bound, constant + linear'x)`."""

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.filters.state_space import Date
from jaxts.models.base import Curve
from jaxts.models.discrete import YieldSpace
from jaxts.models.document import Document
from jaxts.models.dynamics import Dynamics
from jaxts.models.floored import FlooredModel, bound_on
from jaxts.models.gaussian import AffineCurve
from jaxts.models.puts import PutCurve, SparseCurve, expectation_nodes, horizon_spline, sparse_horizons
from jaxts.numerics.fusion import once
from jaxts.numerics.linalg import affine, congruence, dot, long_matmul, matmul, running_sums, total, trailing
from jaxts.numerics.normal import Moments
from jaxts.numerics.special import expected_excess, normal_cdf_and_pdf
from jaxts.units import Maturities, whole_periods

PRICINGS = ("priebsch", "wu-xia")
_TERMS = 8
_LARGE_BATCH = 16
_LEAST_VARIANCE = 1e-20  # today's rate has none, and the formulas need their limit there


class ShadowLaw(NamedTuple):
    """The risk-neutral law of the shadow rate at each horizon, in annual percent.

    Its mean is `constant + linear x`. `cross` is its horizon's state's covariance with it, and
    `convexity` is what the Gaussian model's forward rate lies under that mean.
    """

    constant: Float[Array, " horizons"]
    linear: Float[Array, "horizons factors"]
    sd: Float[Array, " horizons"]
    cross: Float[Array, "horizons factors"]
    convexity: Float[Array, " horizons"]


class _HorizonCurve(Curve):
    """A sum over horizons. A large batch is vectorised along itself, and a small one along the horizons."""

    @abc.abstractmethod
    def _price(self, states: Array, date: Date) -> Array: ...

    def __call__(self, states: Float[Array, "factors *batch"], date: Date) -> Float[Array, "maturities *batch"]:
        if states.ndim != 2 or states.shape[1] >= _LARGE_BATCH:
            return self._price(states, date)
        return jax.vmap(self._price)(states.T, jnp.broadcast_to(date, states.shape[1:])).T


class WuXiaCurve(_HorizonCurve):
    """Wu and Xia (2016): each forward rate is the bound plus a call on the Gaussian model's forward rate."""

    rough_is_close: ClassVar[bool] = True
    constant: Float[Array, " horizons"]
    linear: Float[Array, "horizons factors"]
    sd: Float[Array, " horizons"]
    bound: Float[Array, " *dates"]
    periods: tuple[int, ...] = eqx.field(static=True)

    def _average(self, forwards: Array) -> Array:
        return running_sums(forwards, self.periods) / trailing(jnp.array(self.periods, forwards.dtype), forwards)

    def _excess(self, states: Array, bound: Array) -> tuple[Array, Array]:
        mean = affine(self.constant, self.linear, states) - bound[None]
        return mean, jnp.broadcast_to(trailing(self.sd, states), mean.shape)

    def _price(self, states: Array, date: Date) -> Array:
        bound = bound_on(self.bound, date, states)
        return bound[None] + self._average(expected_excess(*self._excess(states, bound)))

    def expected(self, moments: Moments, date: Date) -> Float[Array, " maturities"]:
        spread = jnp.sum(matmul(self.linear, moments.covariance) * self.linear, axis=1)
        wider = WuXiaCurve(self.constant, self.linear, jnp.sqrt(self.sd**2 + spread), self.bound, self.periods)
        return wider(moments.mean, date)

    def combined(self, weights: Float[np.ndarray, "series maturities"]) -> PutCurve:
        """In a forward rate most horizons cancel, and those are left out."""
        periods = np.array(self.periods)[:, None]
        shares = weights @ ((np.arange(periods.max()) < periods) / periods)
        nodes = np.flatnonzero(np.abs(shares).max(axis=0) > 1e-9)
        constant, linear, shares = self.constant[nodes], self.linear[nodes], jnp.asarray(shares[:, nodes])
        return PutCurve(shares @ constant, shares @ linear, constant, linear, self.sd[nodes], shares, self.bound)

    def ahead(self, step: Dynamics, weights: Float[np.ndarray, "series horizons"]) -> PutCurve:
        """A future forward rate is again a call on a normal variable, whose variance has that of the future factors."""
        (periods,) = self.periods
        steps, places, shares = expectation_nodes(weights, periods)
        used, columns = np.unique(places, return_inverse=True)

        def advance(now: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
            constant, linear, variance = now
            variance = variance + dot(linear.T, matmul(step.covariance, linear.T))
            return (affine(constant, linear, step.intercept), matmul(linear, step.transition), variance), now

        today: tuple[Array, ...] = (self.constant[used], self.linear[used], self.sd[used] ** 2)
        by_step = jax.lax.scan(advance, today, length=steps.max() + 1)[1]
        constant, linear, variance = (each[steps, columns] for each in by_step)
        plain = AffineCurve(self.constant.mean()[None], self.linear.mean(axis=0)[None]).ahead(step, weights)
        return PutCurve(plain.constant, plain.linear, constant, linear, variance**0.5, jnp.asarray(shares), self.bound)

    def rough(self) -> SparseCurve:
        nodes, spline = sparse_horizons(max(self.periods))
        weights = jnp.asarray([spline[:length].mean(axis=0) for length in self.periods])
        averages = self._average(jnp.column_stack([self.constant, self.linear]))
        own = (self.constant[nodes], self.linear[nodes], 1 / self.sd[nodes])
        return SparseCurve(averages[:, 0], averages[:, 1:], *own, weights * self.sd[nodes][None], self.bound)


class PriebschCurve(_HorizonCurve):
    """Priebsch (2013): the mean of the summed short rates, less half their variance.

    Mehler's series gives `Cov(r_i, r_j) = σ_i σ_j Σ_k ρ_ij^k c_k(z_i) c_k(z_j) / k!`, with `c_1 = Φ(z)`
    and `c_k = He_{k-2}(-z) φ(z)`. The `c_k` are smooth in the horizon, so they are taken at a few `nodes`
    and splined. `first` and `later` hold the sums over `i`. Far from the bound the price is exact.
    """

    mean: WuXiaCurve
    nodes: tuple[int, ...] = eqx.field(static=True)
    first: Float[Array, "horizons nodes"]
    later: Float[Array, "terms nodes nodes"]
    node_average: Float[Array, "maturities nodes"]
    convexity: Float[Array, " horizons"]

    @property
    def _wu_xia(self) -> WuXiaCurve:
        return dataclasses.replace(self.mean, constant=self.mean.constant - self.convexity)

    def rough(self) -> SparseCurve:
        return self._wu_xia.rough()

    def ahead(self, step: Dynamics, weights: Float[np.ndarray, "series horizons"]) -> PutCurve:
        """Only Wu and Xia's form of the yields has an expectation in closed form."""
        return self._wu_xia.ahead(step, weights)

    def _price(self, states: Array, date: Date) -> Array:
        bound = bound_on(self.mean.bound, date, states)
        nodes = np.array(self.nodes)
        mean, sd = self.mean._excess(states, bound)
        cdf, pdf = once(normal_cdf_and_pdf(mean / sd))
        z = jnp.clip((mean / sd)[nodes], -15, 15)
        terms = [pdf[nodes], -z * pdf[nodes]]
        for order in range(1, len(self.later) - 1):
            terms.append(-z * terms[-1] - order * terms[-2])
        stacked = jnp.stack(terms)
        later = dot(stacked, jax.vmap(long_matmul)(self.later, stacked))
        forwards = mean * cdf + sd * pdf - cdf * long_matmul(self.first, cdf[nodes])
        excess = self.mean._average(forwards) - long_matmul(self.node_average, later)
        return bound[None] + jnp.maximum(excess, 0)


class ShadowModel(FlooredModel):
    """Priced to second order, as by Priebsch (2013), or by the approximation of Wu and Xia (2016).

    Args:
        frequency: `daily`, `weekly`, `monthly` or `quarterly`.
        error_sd: The pricing errors' standard deviation, in annual percent.
        short_rate: A `ShortRate`.
        risk_neutral: The `Dynamics` that price bonds.
        physical: The `Dynamics` that the factors follow.
        shock_cholesky: The lower Cholesky factor of one period's shocks.
        error_a: For errors that vary with maturity: the two coefficients of their log variance.
        error_maturities: For an `error_sd` of each maturity: those maturities, in years.
        survey_sd: The standard deviation of each kind of survey's errors, in annual percent.
        survey_kinds: The names of those kinds.
        survey_loadings: Where surveys' errors persist: each kind's loadings on the states that hold them.
        bound_dates: For a dated lower bound, its ISO dates.
        pricing: `priebsch` or `wu-xia`.

    Example:
        >>> shadow.model.pricing
    """

    name: ClassVar[str] = "shadow"
    pricing: str = eqx.field(static=True, default="priebsch", kw_only=True)

    def law(self, horizons: int) -> ShadowLaw:
        """The shadow rate from today to `horizons - 1` periods ahead."""
        intercept, transition = self.risk_neutral.drift
        weights = self.percent * self.short_rate.linear

        def lengthen(carry: Any, _: None) -> tuple[Any, ShadowLaw]:
            constant, linear, covariance, exposure = carry
            cross = matmul(covariance, weights)
            sd = jnp.sqrt(dot(cross, weights) + _LEAST_VARIANCE)
            later = (
                constant + dot(linear, intercept),
                matmul(transition.T, linear),
                congruence(transition, covariance) + self.shock_covariance,
                exposure + matmul(self.shock_cholesky.T, linear),
            )
            return later, ShadowLaw(constant, linear, sd, cross, dot(exposure, exposure) / (2 * self.percent))

        start = (self.percent * self.short_rate.constant, weights, jnp.zeros_like(transition), jnp.zeros_like(weights))
        return jax.lax.scan(lengthen, start, length=horizons)[1]

    def state_space(self, maturities: Maturities) -> YieldSpace:
        return dataclasses.replace(super().state_space(maturities), sinking=self.percent * self.short_rate.linear)

    def wu_xia_curve(self, maturities: tuple[float, ...]) -> WuXiaCurve:
        """Wu and Xia's prices, whatever the model's own pricing."""
        periods = whole_periods(maturities, self.frequency)
        law = self.law(max(periods))
        return WuXiaCurve(law.constant - law.convexity, law.linear, law.sd, self.bound, periods)

    def mean_yields(self, maturities: tuple[float, ...]) -> Float[Array, " maturities"]:
        return self.wu_xia_curve(maturities).expected(self.dynamics.stationary(), jnp.int32(-1))

    def expected_rates(self, maturities: tuple[float, ...]) -> WuXiaCurve:
        periods = whole_periods(maturities, self.frequency)
        law = self.without_risk_prices().law(max(periods))
        return WuXiaCurve(law.constant, law.linear, law.sd, self.bound, periods)

    def short_rate_curve(self) -> Curve:
        return self.expected_rates((100 / self.percent,))

    def curve(self, maturities: tuple[float, ...]) -> Curve:
        if self.pricing == "wu-xia":
            return self.wu_xia_curve(maturities)
        periods = whole_periods(maturities, self.frequency)
        horizons = max(periods)
        law, (nodes, spline) = self.law(horizons), horizon_spline(horizons)
        lags = np.arange(horizons)[:, None] - np.arange(horizons)
        covariance = total(law.linear[np.maximum(lags, 0), k] * law.cross[None, :, k] for k in range(self.factors))
        # Forward rate j bears its own half variance, and its covariance with each earlier rate.
        share = ((lags > 0) + 0.5 * (lags == 0)) / self.percent
        correlation = covariance[nodes] / (law.sd[nodes, None] * law.sd[None])
        term, later = (share * covariance)[nodes], []
        for order in range(2, _TERMS + 1):
            term = term * correlation / order
            later.append(term)
        return PriebschCurve(
            WuXiaCurve(law.constant, law.linear, law.sd, self.bound, periods),
            tuple(nodes.tolist()),
            (share * covariance) @ spline,
            jnp.stack(later) @ spline,
            jnp.array([spline[:length].mean(axis=0) for length in periods]),
            law.convexity,
        )

    def to_document(self) -> dict[str, Any]:
        return {"pricing": self.pricing} | super().to_document()

    @classmethod
    def from_document(cls, document: Document) -> Self:
        return cls(**cls._shared_fields(document), pricing=document.choice("pricing", PRICINGS))
