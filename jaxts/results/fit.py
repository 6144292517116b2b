"""What every method returns."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jaxts.data.panel import Panel
from jaxts.errors import InputError, Note
from jaxts.files import PathLike
from jaxts.models.base import Model, along_path
from jaxts.models.floored import FlooredModel
from jaxts.models.hybrid import HybridModel
from jaxts.models.measurement import Macro, Measurement, Portfolios
from jaxts.numerics.devices import Layout, spread
from jaxts.numerics.padding import padded
from jaxts.numerics.programs import Fixed, on_host
from jaxts.specifications.observed import observed_groups

_OTHER_DATA = {"surveys": "surveys", "real": "real yields", "prices": "inflation"}


class Ensemble(NamedTuple):
    """Joint draws of the model and its factors, from which bands come.

    Every array in `models` has a leading axis of draws, so it goes straight into `jax.vmap`.

    Args:
        models: One model whose arrays are stacked by draw.
        paths: The factors, by draw, date and factor.

    Example:
        >>> fit.ensemble.paths.shape
    """

    models: Model
    paths: Float[np.ndarray, "draws dates factors"]


def priced_path(model: Model, path: Any, maturities: tuple[float, ...]) -> tuple[Any, Any]:
    """The yields along a path of factors, and the yields with risk prices set to zero."""
    return along_path(model.curve(maturities), path), along_path(model.without_risk_prices().curve(maturities), path)


def _prices(maturities: tuple[float, ...], model: Model, path: Any) -> tuple[Any, Any]:
    return priced_path(model, path, maturities)


def prices_along(model: Model, path: Any, maturities: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """`priced_path` from the host."""
    brief = not isinstance(model, HybridModel)
    fitted, neutral = on_host(Fixed(_prices, (maturities,)), model.padded(), padded(path), brief=brief)
    return fitted[: len(path)], neutral[: len(path)]


def _shadow_rate(_: None, draw: tuple[FlooredModel, Any]) -> Any:
    return draw[0].shadow_rate(draw[1])


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """An estimated model.

    `model` is the point estimate and `factors` are smoothed under it. `draws` holds a variable for
    each parameter, by chain and draw: posterior, bootstrap or asymptotic, as the method has it.
    `details` is the method's own, and `settings` is what made the fit. A sampler on a Kalman-type filter also gives
    each date's predictive log density at its draws, as `log_likelihood`. `warnings` are reasons to doubt the results,
    and `notes` explain what may look odd but does no harm.

    Args:
        model: The point estimate.
        panel: The data.
        method: The estimator's name.
        parameters: A frame of each parameter's estimate, sd and quantiles, with a sampler's diagnostics.
        draws: The parameters' draws.
        factors: A frame by date.
        ensemble: Joint draws of the model and its factors.
        loglik: At the estimate, for yields in annual percent.
        converged: Whether the method came to rest, and its numbers passed their checks.
        warnings: Sentences.
        details: The method's own figures.
        sample_stats: What a sampler recorded at each draw.
        settings: The specification's and the method's.
        seed: That of the run.
        seconds: What the fit took.
        device: Where it ran.
        versions: Of jaxts and its libraries.
        command: The command line that made it, if any.
        log_likelihood: By chain, draw and date.
        notes: Sentences.

    Example:
        >>> fit.summary()
    """

    model: Model
    panel: Panel
    method: str
    parameters: pd.DataFrame
    draws: xr.Dataset
    factors: pd.DataFrame
    ensemble: Ensemble
    loglik: float
    converged: bool
    warnings: tuple[str, ...] = ()
    details: dict[str, Any] = dataclasses.field(default_factory=dict)
    sample_stats: xr.Dataset = dataclasses.field(default_factory=xr.Dataset)
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    seed: int = 0
    seconds: float = 0.0
    device: str = "cpu"
    versions: dict[str, str] = dataclasses.field(default_factory=dict)
    command: str | None = None
    log_likelihood: xr.Dataset = dataclasses.field(default_factory=xr.Dataset)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if noted := [str(line) for line in self.warnings if isinstance(line, Note)]:
            object.__setattr__(self, "notes", (*self.notes, *noted))
            object.__setattr__(self, "warnings", tuple(line for line in self.warnings if not isinstance(line, Note)))

    @property
    def forwards(self) -> str | None:
        """The tenor of the forward rates to which the model was fitted, if it was not fitted to the yields."""
        return self.settings.get("specification", {}).get("forwards")

    @property
    def measurement(self) -> Measurement:
        """What the fit observed: the yields and other data, any portfolios that it prices exactly, and macro series."""
        names = self.details.get("macro", [])
        return self.measuring(self.panel, self.factors[names].to_numpy())

    def measuring(self, panel: Panel, macro: np.ndarray) -> Measurement:
        """The same groups of series, on another panel with the same maturities."""
        groups = observed_groups(panel, self.forwards, self.model.survey_kinds)
        if shares := self.details.get("portfolios"):
            groups.append(Portfolios.of(panel.yields, np.array(list(shares.values()))))
        if names := self.details.get("macro"):
            groups.append(Macro(macro, tuple(names)))
        return Measurement(tuple(groups))

    @property
    def title(self) -> str:
        """The model and the method, in words."""
        macro, options = self.details.get("macro", []), self.panel.others.options
        names = [*macro, *(words for option, words in _OTHER_DATA.items() if option in options)]
        series = f" with {', '.join([*names[:-2], ' and '.join(names[-2:])])}" if names else ""
        factors = self.model.factors - len(macro) - (getattr(self.model, "real", None) is not None)
        form = " Nelson-Siegel" if self.settings.get("specification", {}).get("roots") == "nelson-siegel" else ""
        return f"{factors}-factor {self.model.name}{form} model{series} by {self.method}"

    def summary(self) -> pd.DataFrame:
        """A row for each parameter: estimate, sd, 5% and 95% quantiles, and a sampler's diagnostics."""
        return self.parameters.copy()

    @property
    def bands_withheld(self) -> str | None:
        """Why the draws cannot be trusted, if they cannot. Every band is then NaN."""
        return self.details.get("checks", {}).get("bands_withheld")

    @property
    def trusted(self) -> Ensemble:
        """The ensemble, or where that cannot be trusted, the estimate as its one draw."""
        if not self.bands_withheld:
            return self.ensemble
        return jax.tree.map(lambda leaf: np.asarray(leaf)[None], Ensemble(self.model, self.factors.to_numpy()))

    def with_estimate(self, rows: np.ndarray) -> Ensemble:
        """The estimate and its factors, followed by these rows of the trusted draws."""
        point = Ensemble(self.model, self.factors.to_numpy())
        return jax.tree.map(lambda one, many: np.concatenate([np.asarray(one)[None], many[rows]]), point, self.trusted)

    @functools.cached_property
    def _prices(self) -> tuple[Any, Any]:
        return prices_along(self.model, self.factors.to_numpy(), self.panel.maturities)

    @property
    def fitted(self) -> pd.DataFrame:
        """The model's yields at the factors, in percent."""
        return self.panel.labelled(self._prices[0])

    @property
    def risk_neutral_yields(self) -> pd.DataFrame:
        """The same with risk prices set to zero."""
        return self.panel.labelled(self._prices[1])

    @functools.cached_property
    def shadow_rate(self) -> pd.DataFrame:
        """For a model with a lower bound: the shadow rate with its 5% and 95% quantiles, and the bound, in percent.

        If `regression` took some dates' factors from their dynamics, `from_dynamics` is one on those dates.
        """
        if not isinstance(self.model, FlooredModel):
            raise InputError(f"The {self.model.name} model has no shadow rate. Fit the shadow or the hybrid model.")
        models, paths = self.with_estimate(np.arange(len(self.trusted.paths)))
        rates = spread(_shadow_rate, None, (models.padded(), padded(paths, axis=1)), Layout.host(), 32, brief=True)
        low, high = np.quantile(rates[1:, : len(self.factors)], [0.05, 0.95], axis=0) * (
            np.nan if self.bands_withheld else 1
        )
        columns = {"shadow_rate": rates[0, : len(self.factors)], "q05": low, "q95": high}
        bound = self.model.percent * np.asarray(self.model.short_rate.lower_bound)
        columns["lower_bound"] = bound * np.ones(len(low))
        if loose := self.details.get("dates_from_dynamics"):
            columns["from_dynamics"] = np.isin(self.panel.iso_dates, loose).astype(int)
        return pd.DataFrame(columns, index=self.panel.dates)

    @property
    def errors_bp(self) -> pd.DataFrame:
        """Observed less fitted yields, in basis points."""
        return 100 * (self.panel.to_frame() - self.fitted)

    @property
    def rmse_bp(self) -> float:
        """The root mean squared error over all observed cells."""
        return float(np.sqrt(np.nanmean(self.errors_bp.to_numpy() ** 2)))

    @property
    def rmse_bp_by_maturity(self) -> pd.Series:
        """The root mean squared error of each maturity."""
        return (self.errors_bp**2).mean() ** 0.5

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write the run folder. One that already holds files is refused, unless `overwrite`."""
        from jaxts.results.folder import save

        save(self, folder, overwrite=overwrite, inputs=self.panel.files)

    def __repr__(self) -> str:
        verdict = "converged" if self.converged else "NOT converged"
        return f"<Fit: {self.title}, {verdict}>"


def factor_frame(panel: Panel, path: Any) -> pd.DataFrame:
    """A path of factors, by date, with columns `x1`, `x2`, ..."""
    return pd.DataFrame(np.array(path), index=panel.dates, columns=[f"x{k + 1}" for k in range(path.shape[1])])


def one_chain(names: Iterable[str], draws: Float[np.ndarray, "draws parameters"]) -> xr.Dataset:
    """Independent draws, labelled as one chain."""
    return by_chain_and_draw(dict(zip(names, draws.T[:, None], strict=True)))


def by_chain_and_draw(arrays: dict[str, np.ndarray]) -> xr.Dataset:
    """Label arrays as ArviZ expects."""
    chains, draws = next(iter(arrays.values())).shape
    variables = {name: (("chain", "draw"), values) for name, values in arrays.items()}
    return xr.Dataset(variables, coords={"chain": np.arange(chains), "draw": np.arange(draws)})
