"""Step three's residual bootstrap: Section 3.4.1 and Appendix C of Andreasen and Meldrum (2015)."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxts.estimators.cross_section.regression.pooled import Linearised

Cells = Float[np.ndarray, "dates maturities"]
_BURN_IN = 20
_BIAS_DRAWS = 100


def _centred(errors: Cells, present: np.ndarray) -> Cells:
    means = np.sum(errors * present, axis=1, keepdims=True) / np.maximum(present.sum(axis=1, keepdims=True), 1)
    return (errors - means) * present


def _slope(errors: Cells, present: np.ndarray) -> float:
    errors = _centred(errors, present)
    return float(np.sum(errors[:, 1:] * errors[:, :-1]) / (np.sum(errors[:, :-1] ** 2 * present[:, 1:]) + 1e-300))


class ErrorModel(NamedTuple):
    """An AR(1) across maturities. A maturity's innovations are drawn for all dates together, which keeps
    their autocorrelation and their changing variance.
    """

    slope: float
    innovations: Float[np.ndarray, "dates maturities-1"]

    @classmethod
    def given(cls, slope: float, errors: Cells, present: np.ndarray) -> "ErrorModel":
        """The innovations at this slope. A missing one is replaced by another of its date's."""
        errors = _centred(errors, present)
        known = present[:, 1:] & present[:, :-1]
        innovations = _centred(errors[:, 1:] - slope * errors[:, :-1], known)
        for date in np.flatnonzero(~known.all(axis=1) & known.any(axis=1)):
            innovations[date, ~known[date]] = np.resize(innovations[date, known[date]], np.sum(~known[date]))
        return cls(slope, innovations)

    def draw(self, rng: np.random.Generator) -> Cells:
        """Errors for a whole panel."""
        count = self.innovations.shape[1]
        lags = np.arange(_BURN_IN, _BURN_IN + count + 1) - np.arange(_BURN_IN + count + 1)[:, None]
        weights = np.where(lags >= 0, self.slope ** np.maximum(lags, 0), 0)
        return self.innovations[:, rng.integers(count, size=len(weights))] @ weights


def error_model(at: Linearised, present: np.ndarray, rng: np.random.Generator) -> ErrorModel:
    """Fit the errors' model. Solving for the factors biases its slope and shrinks its size, and a first bootstrap,
    in which the regressions are linearised, measures both.
    """
    errors, slopes = at.errors.T, at.slopes.T
    solver, slope = np.linalg.pinv(slopes), _slope(errors, present)

    def residuals(model: ErrorModel, count: int) -> list[Cells]:
        drawn = (model.draw(rng) * present for _ in range(count))
        return [each - (slopes @ (solver @ each[:, :, None]))[:, :, 0] for each in drawn]

    plain = ErrorModel.given(slope, errors, present)
    bias = np.mean([_slope(each, present) for each in residuals(plain, _BIAS_DRAWS)]) - slope
    model = ErrorModel.given(float(np.clip(slope - bias, -0.95, 0.95)), errors, present)
    size = np.mean([np.sum(each**2) for each in residuals(model, _BIAS_DRAWS)])
    return model._replace(innovations=model.innovations * np.sqrt(np.sum(errors**2) / (size + 1e-300)))
