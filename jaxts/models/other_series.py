"""The series that a fit can observe beside nominal yields: surveys, inflation, real yields and their illiquidity."""

import dataclasses
import itertools
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts.models.base import Curve, Model
from jaxts.models.gaussian import AffineCurve
from jaxts.models.inflation import inflation_curve, liquidity_factor, traded_real_curve
from jaxts.models.joint import JointModel
from jaxts.models.measurement import Priced
from jaxts.models.stacking import stacked

_INDEX_ERROR = 0.01  # percentage points of liquidity premium: next to none, so that the index decides the premium


def window_weights(first: int, last: int, months: int, flow: bool, steps: int) -> Float[np.ndarray, " steps"]:
    """The weights on 0, 1, 2 and more steps of so many `months` that make an average from month `first` to `last`.

    A yield moves in a straight line from one step to the next. Inflation is a `flow`, and a step's is that of all
    its months. Months that are past get no weight, and the others keep their share of the whole window.
    """
    points = np.arange(max(first, 0), last + 1)
    if flow:
        return np.bincount(-(-points[1:] // months), minlength=steps) / (last - first)
    shares = np.ones(1) if first == last else np.convolve(np.ones(len(points) - 1), [0.5, 0.5]) / (last - first)
    return np.maximum(1 - np.abs(np.arange(steps)[:, None] - points / months), 0) @ shares


class Surveys(Priced):
    """Forecasts of averages over windows. Each target is a maturity, or 0 for inflation, and its window's first and
    last month from now. Targets come in order. `kinds` are their places in the model's `survey_sd`.
    """

    targets: tuple[tuple[float, int, int], ...] = eqx.field(static=True)
    kinds: tuple[int, ...] = eqx.field(static=True)

    def curve(self, model: Model) -> Curve:
        return self.expectations(model, getattr(model, "survey_loadings", None))

    def expectations(self, model: Model, errors: Float[Array, "kinds factors"] | None = None) -> Curve:
        """What the model expects of each target, plus any loadings on the states of persistent `errors`."""
        months, curves, kinds = model.survey_step_months, [], iter(self.kinds)
        step = model.dynamics_over(months / 12)
        for years, own in itertools.groupby(self.targets, lambda target: target[0]):
            windows = [target[1:] for target in own]
            steps = 1 + -(-max(last for _, last in windows) // months)
            weights = np.array([window_weights(*window, months, not years, steps) for window in windows])
            today = model.curve((years,)) if years else inflation_curve(model)  # type: ignore[arg-type]
            curve: Any = today.ahead(step, weights)
            if errors is not None:
                rows = np.array([next(kinds) for _ in windows])
                curve = dataclasses.replace(curve, linear=curve.linear + errors[rows])
            curves.append(curve)
        return stacked(curves)

    def error_sds(self, model: Model) -> Float[Array, " series"]:
        return jnp.asarray(model.survey_sd)[np.array(self.kinds)]


class ObservedInflation(Priced):
    """Each period's inflation, in annual percent."""

    def curve(self, model: JointModel) -> Curve:
        return inflation_curve(model)

    def error_sds(self, model: JointModel) -> Float[Array, " series"]:
        return model.inflation.sd[None]


class RealYields(Priced):
    """Real zero yields in annual percent."""

    maturities: tuple[float, ...] = eqx.field(static=True)

    def curve(self, model: JointModel) -> Curve:
        return traded_real_curve(model, self.maturities)

    def error_sds(self, model: JointModel) -> Float[Array, " series"]:
        assert model.real is not None
        return jnp.full(len(self.maturities), model.real.error_sd)


class IlliquidityIndex(Priced):
    """An index in any units, which is proportional to the real bonds' liquidity premium."""

    def curve(self, model: JointModel) -> Curve:
        factor = liquidity_factor(model)
        return AffineCurve(factor.constant, factor.linear * self.error_sds(model)[0] / _INDEX_ERROR)

    def error_sds(self, model: JointModel) -> Float[Array, " series"]:
        assert model.real is not None and model.real.index_scale is not None
        return _INDEX_ERROR * model.real.index_scale[None]
