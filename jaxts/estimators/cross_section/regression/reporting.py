"""The regressions' results in the paper's normalisation."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxts.estimators.cross_section.canonical import Canonical, canonical
from jaxts.estimators.cross_section.portfolio import PortfolioForm
from jaxts.estimators.cross_section.regression.inference import Points
from jaxts.estimators.cross_section.solver import Path, solve_near
from jaxts.estimators.uncertainty import delta_method
from jaxts.filters.state_space import Observations
from jaxts.models.base import Model
from jaxts.numerics.devices import Layout, spread
from jaxts.numerics.padding import padded
from jaxts.numerics.programs import Fixed, on_host
from jaxts.specifications.base import Parameterization
from jaxts.specifications.lower_bound import with_dates, without_dates


class Translator(NamedTuple):
    """From points of the portfolio form to a parameterization's parameters, models and factors."""

    form: PortfolioForm
    builder: Parameterization
    normalization: str

    def _each(self, points: Points, signs: np.ndarray | None) -> list[Canonical]:
        chains = spread(PortfolioForm.chain, self.form.padded(), points.coordinates, Layout.host(), 32, brief=True)
        rows = (jax.tree.map(lambda leaf, row=row: leaf[row], chains) for row in range(len(points.error_sd)))
        physical = zip(points.intercept, points.transition, strict=True)
        return [canonical(self.form, *each, self.normalization, signs) for each in zip(rows, physical, strict=True)]

    def parameters(self, centre: Points, points: Points, paths: Any = None) -> tuple[np.ndarray, Any]:
        """Each row's parameters, and its path of factors if there are any, with the signs that suit the centre."""
        found = self._each(points, self._each(stacked(centre), None)[0].signs)
        blocks = (each.blocks | {"error_sd": sd} for each, sd in zip(found, points.error_sd, strict=True))
        if paths is not None:
            paths = np.array([each.shift + path @ each.rotation.T for each, path in zip(found, paths, strict=True)])
        return np.array([self.builder.table.pack(each) for each in blocks]), paths

    def standard_errors(self, centre: Points, moves: Points) -> np.ndarray:
        """By the delta method."""
        sizes = np.abs(moves.coordinates).max(axis=1)
        return delta_method(lambda weights: self.parameters(centre, centre.moved(moves, weights))[0], sizes)

    def models(self, parameters: np.ndarray) -> Any:
        """The models of rows of parameters, stacked."""
        found = spread(_model, without_dates(self.builder), parameters, Layout.host(), 32, brief=True)
        return with_dates(found, self.builder)


def _model(builder: Parameterization, parameters: Any) -> Any:
    return builder.model(parameters)


def _solved(maturities: tuple[float, ...], model: Model, yields: Observations, path: Path) -> Path:
    return solve_near(model.curve(maturities), yields, path, 50, 1e-8).factors


def solved_again(model: Model, maturities: tuple[float, ...], yields: Observations, path: Path) -> Path:
    """A new basis turns the shocks behind simulated prices, and so moves them by their Monte Carlo error."""
    found = on_host(Fixed(_solved, (maturities,)), model.padded(), padded(yields, np.nan), padded(path), brief=False)
    return found[: len(path)]


def stacked(point: Points) -> Points:
    """One point as a stack of one."""
    return Points(*(np.asarray(part)[None] for part in point))
