"""Opening a run folder, and checking that its files are those of one run."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxts.data.others import SERIES_FILE, SURVEYS_FILE, Others
from jaxts.data.panel import AS_SAVED, Panel, from_text
from jaxts.errors import InputError
from jaxts.files import PathLike, as_path, read_json
from jaxts.results.draws_file import read_draws
from jaxts.results.fit import Fit
from jaxts.results.folder import RECORDED
from jaxts.results.model_file import load_model, model_digest
from jaxts.results.own_fit import MODEL as OWN_MODEL
from jaxts.results.own_fit import StateSpaceFit
from jaxts.results.ownership import CHECKPOINT, SUMMARY, digest
from jaxts.results.soundness import reexamined
from jaxts.units import parse_maturities

_ROUNDING = 0.05  # basis points: far more than a spreadsheet's rounding of the tables moves a yield


def _read_table(path: Path, rows: int) -> pd.DataFrame:
    try:
        table = pd.read_csv(path, index_col="date", float_precision="round_trip").astype(float)
        table.index = pd.to_datetime(table.index, format="ISO8601")
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {str(error).splitlines()[0]}.") from None
    if len(table) != rows:
        raise InputError(f"{path} is damaged: it has {len(table)} dates, and the run has {rows}.")
    if not table.index.is_monotonic_increasing:
        raise InputError(f"{path} has been changed: its rows are not in the order of their dates. Sort them by date.")
    return table.rename(columns=from_text)


def _others(folder: Path, summary: dict[str, Any]) -> Others:
    """The surveys and other series, which must be as the run wrote them."""
    files = {}
    for name in {SURVEYS_FILE, SERIES_FILE} & set(summary.get("files", ())):
        path = folder / name
        if not path.is_file() or digest(content := path.read_bytes()) != summary["digests"][name]:
            raise InputError(f"{name} is missing, or has been changed. Put back the run's own file")
        files[name] = content.decode()
    return Others.from_files(files)


def _panel(data: pd.DataFrame, about: dict[str, Any], others: Others) -> Panel:
    parts = (pd.DatetimeIndex(data.index), parse_maturities(data.columns), data.to_numpy(), about["frequency"])
    try:
        return Panel(*parts, tuple(about["notes"]), tuple(about["warnings"]), others=others)
    except InputError:
        return Panel(*parts, (*about["notes"], AS_SAVED), tuple(about["warnings"]), others=others)


def _other_premia(fit: Fit, path: Path) -> bool:
    """Whether the run's table of premia is whole, and is not the model's."""
    try:
        saved = _read_table(path, len(fit.factors))[fit.panel.labels].to_numpy()
    except (InputError, KeyError):
        return False
    return not np.allclose(saved, fit.fitted - fit.risk_neutral_yields, rtol=1e-3, atol=0.02, equal_nan=True)


def _mismatch(fit: Fit, summary: dict[str, Any], folder: Path) -> str | None:
    """What shows that the files are not as one run wrote them."""
    size, expected = fit.ensemble.paths.shape[2], summary.get("digests", {}).get("model.json")
    if fit.model.factors != size or expected not in (None, model_digest(fit.model)):
        return "model.json is not this run's model"
    if not fit.factors.index.equals(fit.panel.dates) or fit.factors.shape[1] != size:
        return "factors.csv does not have the dates of data.csv, and a column for each factor"
    if set(fit.draws) != set(fit.parameters.index):
        return f"draws.nc does not hold the parameters that {SUMMARY} describes"
    for name, row in fit.parameters.iterrows() if expected else ():
        ends = np.quantile(fit.draws[name], [0.05, 0.95])
        if not np.allclose(ends, row[["q05", "q95"]], rtol=1e-6, atol=1e-12) and np.isfinite(row[["q05", "q95"]]).all():
            return f"draws.nc does not hold the draws of {name} that {SUMMARY} describes"
    if (saved := summary["rmse_bp"]) is not None and not abs(fit.rmse_bp - saved) < _ROUNDING + 0.01 * saved:
        return (
            f"model.json and factors.csv miss the yields in data.csv by {fit.rmse_bp:.1f} basis points, and the run "
            f"missed them by {saved:.1f}"
        )
    if expected is None and _other_premia(fit, folder / "term_premia.csv"):
        return "model.json does not give the premia in term_premia.csv"
    return None


def load(folder: PathLike) -> Any:
    """Open a run folder. It gives a `Fit`, or a `StateSpaceFit` for a run of `jaxts.estimate`.

    A folder whose files have been changed, or come from different runs, is refused.

    Args:
        folder: What `--out` or `save` wrote.

    Returns:
        What was saved.

    Example:
        >>> fit.save("run")
        >>> jaxts.load("run").converged
    """
    folder = as_path(folder, "The run folder")
    if not (folder / SUMMARY).is_file():
        hint = "The run is unfinished: repeat its command with --resume." if (folder / CHECKPOINT).is_dir() else ""
        raise InputError(f"{folder} holds no finished run: it has no {SUMMARY}. {hint}".strip())
    summary = read_json(folder / SUMMARY)
    if summary.get("model") == OWN_MODEL:
        return StateSpaceFit.read(folder, summary)
    model = load_model(folder)
    if model.name != summary.get("model"):
        raise InputError(f"{folder / 'model.json'} is not this run's model. Put back the run's own file.")
    try:
        groups, ensemble = read_draws(folder / "draws.nc", model)
    except InputError as error:
        raise InputError(f"In {folder}, model.json and draws.nc do not make one run. {error}") from None
    data, factors = (_read_table(folder / name, ensemble.paths.shape[1]) for name in ("data.csv", "factors.csv"))
    try:
        panel = _panel(data, summary["data"], _others(folder, summary))
        recorded = {name: summary[name] for name in RECORDED}
        if recorded["loglik"] is None:
            recorded["loglik"] = float("nan")
        fit = Fit(
            model=model,
            panel=panel,
            parameters=pd.DataFrame.from_dict(summary["parameters"], orient="index").astype(float),
            draws=groups["posterior"],
            sample_stats=groups["sample_stats"],
            log_likelihood=groups["log_likelihood"],
            factors=factors.set_axis(pd.DatetimeIndex(factors.index, name="date").as_unit("us")),
            ensemble=ensemble,
            warnings=tuple(summary["warnings"]),
            notes=tuple(summary.get("notes", ())),
            **recorded,
        )
        mismatch = _mismatch(fit, summary, folder)
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise InputError(f"The run in {folder} is damaged: {error}.") from None
    if mismatch:
        raise InputError(
            f"The files in {folder} have been changed, or are from different runs: {mismatch}. Put back the run's own "
            "files, or fit the model again."
        )
    return fit if "checks" in fit.details else reexamined(fit)
