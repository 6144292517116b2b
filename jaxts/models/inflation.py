"""What a Gaussian model with inflation says of real rates. Every curve is in annual percent.

Next period's inflation is normal, so a real bond is priced as a nominal one is, with the short rate less the inflation
that bonds price. Traded real bonds yield more than that, by a liquidity premium: the model's last priced factor.
"""

import dataclasses

import jax.numpy as jnp
import numpy as np

from jaxts.models.gaussian import AffineCurve
from jaxts.models.joint import JointModel
from jaxts.units import whole_periods


def inflation_curve(model: JointModel) -> AffineCurve:
    """The inflation of the period that ends at a state, without its surprise."""
    return AffineCurve(model.inflation.constant[None], model.inflation.linear[None])


def _averages(model: JointModel, maturities: tuple[float, ...], first: int) -> np.ndarray:
    """Equal weights on as many horizons as each maturity has periods, from the `first` horizon on."""
    periods = np.array(whole_periods(maturities, model.frequency))[:, None]
    horizons = np.arange(periods.max() + first) - first
    return ((horizons >= 0) & (horizons < periods)) / periods


def expected_inflation(model: JointModel, maturities: tuple[float, ...]) -> AffineCurve:
    """The average inflation that is expected over each bond's life, under the physical measure."""
    return inflation_curve(model).ahead(model.dynamics, _averages(model, maturities, 1))


def real_curve(model: JointModel, maturities: tuple[float, ...]) -> AffineCurve:
    """The yields of real bonds that are as liquid as nominal ones."""
    assert model.real is not None
    rate = model.short_rate._replace(
        constant=model.short_rate.constant - model.real.constant / model.percent,
        linear=model.short_rate.linear - model.real.linear / model.percent,
    )
    return dataclasses.replace(model, short_rate=rate).curve(maturities)


def liquidity_factor(model: JointModel) -> AffineCurve:
    """The liquidity premium of the shortest real bond."""
    return AffineCurve(jnp.zeros(1), model.percent * jnp.eye(model.factors)[model.priced - 1][None])


def liquidity_curve(model: JointModel, maturities: tuple[float, ...]) -> AffineCurve:
    """The liquidity premium in each real yield: that factor's average over the bond's life, as bonds price it."""
    return liquidity_factor(model).ahead(model.risk_neutral, _averages(model, maturities, 0))


def traded_real_curve(model: JointModel, maturities: tuple[float, ...]) -> AffineCurve:
    """The real yields that are observed."""
    real, liquidity = real_curve(model, maturities), liquidity_curve(model, maturities)
    return AffineCurve(real.constant + liquidity.constant, real.linear + liquidity.linear)
