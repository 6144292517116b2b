"""Standard errors and draws around a maximum of a likelihood."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxts.numerics.optimize import Optimum, Points, covariance_root
from jaxts.specifications.table import Table

DRAWS = 1000
_FAR_OUT = 3.0  # a logit whose standard error is this large says only that a bound is near


class Uncertainty(NamedTuple):
    """The table of estimates, draws of the parameters, and those that are held at a bound."""

    table: pd.DataFrame
    draws: np.ndarray
    at_bound: list[str]


def parameter_table(names: list[str], estimates: np.ndarray, draws: np.ndarray) -> pd.DataFrame:
    """The columns that every method reports, from draws with the parameters on their last axis."""
    flat = draws.reshape(-1, len(names))
    low, high = np.quantile(flat, [0.05, 0.95], axis=0)
    return pd.DataFrame({"estimate": estimates, "sd": flat.std(axis=0), "q05": low, "q95": high}, index=names)


def around_optimum(
    table: Table,
    optimum: Optimum,
    slopes: np.ndarray | None,
    evaluate: Callable[[Points], tuple[np.ndarray, np.ndarray]],
    rng: np.random.Generator,
) -> Uncertainty:
    """White's sandwich covariance from the dates' scores `slopes`, or without them the inverse Hessian.

    `evaluate` gives each point's parameters and whether its model is usable. `sd` is by the delta
    method. Draws are normal in the coordinates, so they respect the bounds, and unusable ones are
    dropped. A parameter on its bound has no asymptotic law and is held there.
    """
    point, size = optimum.point, len(optimum.point)
    held = table.mapped & (np.abs(point) > 4) & (np.diag(optimum.curvature) < _FAR_OUT**-2)
    root = np.zeros((size, int(np.sum(~held))))
    root[~held] = covariance_root(optimum.curvature[np.ix_(~held, ~held)])
    if slopes is not None:
        root = root @ np.linalg.qr(slopes.T @ root).R.T
    step = 1e-6
    nearby, _ = evaluate(point + step * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)]))
    jacobian = (nearby[1 : size + 1] - nearby[size + 1 :]).T / (2 * step)
    draws, usable = evaluate(point + rng.standard_normal((4 * DRAWS, root.shape[1])) @ root.T)
    draws = draws[usable][:DRAWS] if usable.any() else nearby[:1]
    summary = parameter_table(table.names, nearby[0], draws).assign(sd=np.linalg.norm(jacobian @ root, axis=1))
    return Uncertainty(summary, draws, [name for name, flag in zip(table.names, held, strict=True) if flag])


def likelihood_warnings(optimum: Optimum, uncertainty: Uncertainty, methods: tuple[str, ...]) -> list[str]:
    """What a reader of these estimates must know. `methods` are those that the model has."""
    warnings = []
    rival = "; or --method pmmh, which needs no clear maximum and allows for bounds" if "pmmh" in methods else ""
    if not optimum.converged:
        warnings.append(
            "The optimiser did not converge: it stopped where the gradient is not zero or the surface is not "
            f"concave. Try more --starts, another --seed, or fewer factors{rival}."
        )
    if uncertainty.at_bound:
        warnings.append(
            f"On a bound, and held there for the standard errors: {', '.join(uncertainty.at_bound)}. "
            f"Try another --bound{rival}."
        )
    if len(uncertainty.draws) < DRAWS:
        warnings.append("Most asymptotic draws are not stationary, so the intervals and bands are rough.")
    return warnings
