"""What `jaxts.estimate` returns, and its folder."""

import dataclasses
import math
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from jaxts.errors import InputError
from jaxts.files import PathLike
from jaxts.results.draws_file import arviz_groups, groups_bytes, read_groups

MODEL = "state-space"  # what `summary.json` has in place of a model's name
_RECORDED = ("method", "converged", "seconds", "device", "seed", "versions", "loglik", "details", "settings")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class StateSpaceFit:
    """The estimated parameters of a user's own state space.

    `parameters`, `draws`, `sample_stats`, `log_likelihood` and the record of the run are as in a `Fit`. `states` has
    each state's mean by date, as `x1`, `x2` and so on, with its 5% and 95% quantiles. They are given all the
    observations, and include doubt about the parameters. `loglik` is the log-likelihood at the estimate.

    Args:
        method: The estimator's name.
        parameters: A frame of each parameter's estimate, sd and quantiles.
        draws: The parameters' draws.
        states: A frame by date.
        loglik: At the estimate.
        converged: Whether the method came to rest.
        warnings: Sentences.
        details: The method's own figures.
        sample_stats: What a sampler recorded at each draw.
        log_likelihood: By chain, draw and date.
        settings: The method's, and the priors.
        seed: That of the run.
        seconds: What the fit took.
        device: Where it ran.
        versions: Of jaxts and its libraries.
    """

    method: str
    parameters: pd.DataFrame
    draws: xr.Dataset
    states: pd.DataFrame
    loglik: float
    converged: bool
    warnings: tuple[str, ...] = ()
    details: dict[str, Any] = dataclasses.field(default_factory=dict)
    sample_stats: xr.Dataset = dataclasses.field(default_factory=xr.Dataset)
    log_likelihood: xr.Dataset = dataclasses.field(default_factory=xr.Dataset)
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    seed: int = 0
    seconds: float = 0.0
    device: str = "cpu"
    versions: dict[str, str] = dataclasses.field(default_factory=dict)

    def summary(self) -> pd.DataFrame:
        """A row for each parameter: estimate, sd, 5% and 95% quantiles, and a sampler's diagnostics."""
        return self.parameters.copy()

    def _evidence(self, part: str) -> float:
        found = self.details.get("evidence", {})
        value = found.get("smc", found.get("bridge", {})).get(part)
        return math.nan if value is None else value

    @property
    def log_evidence(self) -> float:
        """The log density of the observations under the prior, with every constant. It is NaN for a maximum."""
        return self._evidence("value")

    @property
    def log_evidence_error(self) -> float:
        """The Monte Carlo standard error of that."""
        return self._evidence("error")

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write `summary.json`, `draws.nc` and `states.csv`. A folder that holds files needs `overwrite`."""
        from jaxts.results.folder import save

        save(self, folder, overwrite=overwrite)

    def files(self) -> tuple[dict[str, str | bytes], dict[str, Any]]:
        """The contents of the run's files by name, and its summary."""
        states = xr.Dataset.from_dataframe(self.states.rename_axis("date"))
        summary = {"model": MODEL, "warnings": self.warnings} | {name: getattr(self, name) for name in _RECORDED}
        summary["parameters"] = self.parameters.to_dict(orient="index")
        draws = groups_bytes(arviz_groups(self) | {"states": states})
        return {"draws.nc": draws, "states.csv": self.states.to_csv()}, summary

    @classmethod
    def read(cls, folder: Path, summary: dict[str, Any]) -> "StateSpaceFit":
        """The reverse, from a folder and its summary."""
        groups = read_groups(folder / "draws.nc")
        try:
            recorded = {name: summary[name] for name in _RECORDED}
            if recorded["loglik"] is None:
                recorded["loglik"] = math.nan
            return cls(
                parameters=pd.DataFrame.from_dict(summary["parameters"], orient="index").astype(float),
                draws=groups["posterior"],
                states=groups["states"].to_dataframe(),
                warnings=tuple(summary["warnings"]),
                sample_stats=groups["sample_stats"],
                log_likelihood=groups["log_likelihood"],
                **recorded,
            )
        except (KeyError, TypeError, AttributeError, ValueError) as error:
            raise InputError(f"The run in {folder} is damaged: {error}.") from None

    def __repr__(self) -> str:
        return f"<StateSpaceFit by {self.method}, {'converged' if self.converged else 'NOT converged'}>"
