"""The run folder."""

import contextlib
import importlib
import io
from pathlib import Path
from typing import Any

import pandas as pd

from jaxts.data.panel import Panel, dated_csv
from jaxts.errors import InputError
from jaxts.files import PARTIAL, PathLike, json_text, read_json, write_together
from jaxts.models.floored import FlooredModel
from jaxts.results.draws_file import draws_bytes, read_draws
from jaxts.results.fit import Fit
from jaxts.results.model_file import load_model, model_document
from jaxts.results.own_fit import MODEL as OWN_MODEL
from jaxts.results.own_fit import StateSpaceFit
from jaxts.units import parse_maturities

SUMMARY = "summary.json"
CHECKPOINT = "checkpoint"
JOB = "job.json"
SPARE_JOB = "job-spare.json"
_RECORDED = ("method", "converged", "seconds", "device", "seed", "versions", "loglik", "details", "settings", "command")


def holds_files(path: Path) -> bool:
    """Whether there is more here than a write that was cut short, or the empty folder of a checkpoint."""
    entries = [entry for entry in path.iterdir() if not entry.name.endswith(PARTIAL)]
    return any(entry.name != CHECKPOINT or not entry.is_dir() or holds_files(entry) for entry in entries)


def job_files(folder: Path) -> list[Path]:
    """The copies of a checkpoint's description that exist. There are two, as no step is of use without one."""
    return [path for name in (JOB, SPARE_JOB) if (path := folder / CHECKPOINT / name).exists()]


def claim(folder: Path, overwrite: bool) -> None:
    """Make the folder, and refuse one that holds something unless told to overwrite."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        taken = holds_files(folder)
    except OSError as error:
        raise InputError(f"Cannot use {folder} as a run folder: {error.strerror}. Choose another with --out.") from None
    if taken and not overwrite:
        if job_files(folder):
            raise InputError(f"{folder} holds an unfinished run. Go on with --resume, or start anew with --overwrite.")
        what = "a finished run" if (folder / SUMMARY).exists() else "other files"
        raise InputError(f"{folder} already holds {what}. Choose another folder with --out, or add --overwrite.")


def load_writers() -> None:
    """Import the libraries that write a run, and their fonts. A fit does that beside its waits for the compiler."""
    importlib.import_module("h5netcdf")
    importlib.import_module("jinja2")
    figure = importlib.import_module("matplotlib.figure").Figure(figsize=(1, 1))
    figure.subplots()
    figure.savefig(io.BytesIO(), format="png")


def _files(fit: Fit) -> tuple[dict[str, str | bytes], dict[str, Any]]:
    """The contents of a run's files by name, and its summary."""
    from jaxts.report import render

    tables = {
        "data": fit.panel.to_frame(),
        "factors": fit.factors,
        "fitted": fit.fitted,
        "term_premia": fit.fitted - fit.risk_neutral_yields,
    }
    if isinstance(fit.model, FlooredModel):
        tables["shadow_rate"] = fit.shadow_rate
    files: dict[str, str | bytes] = {f"{name}.csv": dated_csv(table) for name, table in tables.items()}
    files["model.json"] = json_text(model_document(fit.model))
    files |= {"draws.nc": draws_bytes(fit), "report.html": render(fit)}
    summary = {"model": fit.model.name, "warnings": fit.warnings} | {name: getattr(fit, name) for name in _RECORDED}
    summary |= {
        "rmse_bp": fit.rmse_bp,
        "rmse_bp_by_maturity": fit.rmse_bp_by_maturity.to_dict(),
        "parameters": fit.parameters.to_dict(orient="index"),
        "data": {"frequency": fit.panel.frequency, "notes": fit.panel.notes, "warnings": fit.panel.warnings},
    }
    return files, summary


def write(fit: Fit | StateSpaceFit, folder: Path) -> None:
    """Write every file, or none. The summary comes last, and so marks a run that is whole."""
    files, summary = _files(fit) if isinstance(fit, Fit) else fit.files()
    files[SUMMARY] = json_text(summary)
    stale = [folder / name for name in _earlier_files(folder) if name not in files]
    write_together({folder / name: content for name, content in files.items()}, stale=stale)


def _earlier_files(folder: Path) -> tuple[str, ...]:
    """The files of the run that is in a folder, of which the next run may not write all."""
    try:
        model = read_json(folder / SUMMARY).get("model")
    except InputError:
        return ("shadow_rate.csv",)
    tables = ("data", "factors", "fitted", "term_premia", "shadow_rate")
    return ("states.csv",) if model == OWN_MODEL else ("model.json", "report.html", *(f"{name}.csv" for name in tables))


def save(fit: Fit | StateSpaceFit, folder: PathLike, *, overwrite: bool = False) -> None:
    """Write a fit to a folder. Overwriting replaces a run's own files and leaves any others."""
    claim(Path(folder), overwrite)
    write(fit, Path(folder))
    clear_checkpoint(Path(folder))


def clear_checkpoint(folder: Path) -> None:
    """Remove a checkpoint. Its description goes last, so that no step outlives it and passes for another job's."""
    checkpoint = folder / CHECKPOINT
    if descriptions := job_files(folder):
        for path in (*checkpoint.glob("*.npz"), *checkpoint.glob(f".*{PARTIAL}"), *descriptions):
            path.unlink()
        with contextlib.suppress(OSError):
            checkpoint.rmdir()


def _read_table(path: Path, rows: int) -> pd.DataFrame:
    try:
        table = pd.read_csv(path, index_col="date", parse_dates=True, float_precision="round_trip").astype(float)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}.") from None
    if len(table) != rows:
        raise InputError(f"{path} is damaged: it has {len(table)} dates, and the run has {rows}.")
    return table


def load(folder: PathLike) -> Any:
    """Open a run folder. It gives a `Fit`, or a `StateSpaceFit` for a run of `jaxts.estimate`."""
    folder = Path(folder)
    if not (folder / SUMMARY).is_file():
        hint = "The run is unfinished: repeat its command with --resume." if (folder / CHECKPOINT).is_dir() else ""
        raise InputError(f"{folder} holds no finished run: it has no {SUMMARY}. {hint}".strip())
    summary = read_json(folder / SUMMARY)
    if summary.get("model") == OWN_MODEL:
        return StateSpaceFit.read(folder, summary)
    model = load_model(folder)
    groups, ensemble = read_draws(folder / "draws.nc", model)
    data, factors = (_read_table(folder / name, ensemble.paths.shape[1]) for name in ("data.csv", "factors.csv"))
    try:
        about = summary["data"]
        dates = pd.DatetimeIndex(data.index)
        maturities = parse_maturities(data.columns)
        panel = Panel(
            dates, maturities, data.to_numpy(), about["frequency"], tuple(about["notes"]), tuple(about["warnings"])
        )
        recorded = {name: summary[name] for name in _RECORDED}
        if recorded["loglik"] is None:
            recorded["loglik"] = float("nan")
        return Fit(
            model=model,
            panel=panel,
            parameters=pd.DataFrame.from_dict(summary["parameters"], orient="index").astype(float),
            draws=groups["posterior"],
            sample_stats=groups["sample_stats"],
            log_likelihood=groups["log_likelihood"],
            factors=factors.set_axis(panel.dates),
            ensemble=ensemble,
            warnings=tuple(summary["warnings"]),
            **recorded,
        )
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise InputError(f"The run in {folder} is damaged: {error}.") from None
