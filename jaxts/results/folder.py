"""Writing a run folder."""

import contextlib
import html
import importlib
import io
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jaxts.data.panel import dated_csv
from jaxts.files import PARTIAL, PathLike, as_path, json_text, write_together
from jaxts.models.floored import FlooredModel
from jaxts.results.draws_file import draws_bytes
from jaxts.results.fit import Fit
from jaxts.results.model_file import model_digest, model_document
from jaxts.results.own_fit import MODEL as OWN_MODEL
from jaxts.results.own_fit import StateSpaceFit
from jaxts.results.ownership import (
    CHECKPOINT,
    DECOMPOSITION,
    SUMMARY,
    digest,
    job_files,
    locked,
    require_free,
    require_replaceable,
    written_by_a_run,
)

RECORDED = ("method", "converged", "seconds", "device", "seed", "versions", "loglik", "details", "settings", "command")


def load_writers() -> None:
    """Import the libraries that write a run, and their fonts. A fit does that beside its waits for the compiler."""
    importlib.import_module("h5netcdf")
    importlib.import_module("jinja2")
    figure = importlib.import_module("matplotlib.figure").Figure(figsize=(1, 1))
    figure.subplots()
    figure.savefig(io.BytesIO(), format="png")


def _drawn(fit: Fit) -> dict[str, str | bytes]:
    """The files that need the analysis. A fault there must not cost the estimates, and the page then names it."""
    files: dict[str, str | bytes] = {}
    try:
        from jaxts.report import decomposition_csv, render

        try:
            files["report.html"] = render(fit)
        finally:
            files[DECOMPOSITION] = decomposition_csv(fit)
        return files
    except Exception as error:
        said = f"The report could not be drawn ({type(error).__name__}: {error}). The run's other files are whole."
        with contextlib.suppress(Warning):  # which the caller may have made an error
            warnings.warn(said, stacklevel=1)
        page = f'<!doctype html>\n<meta charset="utf-8">\n<title>No report</title>\n<p>{html.escape(said)}</p>\n'
        return files | {"report.html": page}


def _files(fit: Fit) -> tuple[dict[str, str | bytes], dict[str, Any]]:
    """The contents of a run's files by name, and its summary."""
    tables = {
        "data": fit.panel.to_frame(),
        "factors": fit.factors,
        "fitted": fit.fitted,
        "term_premia": fit.fitted - fit.risk_neutral_yields,
    }
    if isinstance(fit.model, FlooredModel):
        tables["shadow_rate"] = fit.shadow_rate
    files: dict[str, str | bytes] = {f"{name}.csv": dated_csv(table) for name, table in tables.items()}
    others = fit.panel.others.files()
    files |= others
    files["model.json"] = json_text(model_document(fit.model))
    files |= {"draws.nc": draws_bytes(fit)} | _drawn(fit)
    summary = {"model": fit.model.name, "warnings": fit.warnings} | {name: getattr(fit, name) for name in RECORDED}
    summary |= {
        "notes": fit.notes,
        "files": sorted([*files, SUMMARY]),
        "digests": {"data.csv": digest(files["data.csv"]), "model.json": model_digest(fit.model)}
        | {name: digest(content) for name, content in others.items()},
        "rmse_bp": fit.rmse_bp,
        "rmse_bp_by_maturity": fit.rmse_bp_by_maturity.to_dict(),
        "parameters": fit.parameters.to_dict(orient="index"),
        "data": {"frequency": fit.panel.frequency, "notes": fit.panel.notes, "warnings": fit.panel.warnings},
    }
    return files, summary


def write(fit: Fit | StateSpaceFit, folder: Path) -> None:
    """Write every file, or none, and remove the checkpoint. The summary comes last, and marks a whole run."""
    files, summary = _files(fit) if isinstance(fit, Fit) else fit.files()
    files = {"draws.nc": files["draws.nc"]} | files | {SUMMARY: json_text(summary)}
    # Without a summary it is not known which other files were the earlier run's, and so they stay.
    stale = [folder / name for name in written_by_a_run(folder) if name not in files and (folder / SUMMARY).exists()]
    write_together({folder / name: content for name, content in files.items()}, stale=stale)
    clear_checkpoint(folder)


def save(fit: Fit | StateSpaceFit, folder: PathLike, *, overwrite: bool = False, inputs: Iterable[Path] = ()) -> None:
    """Write a fit to a folder. Overwriting replaces a run's own files, but never the `inputs` or any others."""
    with locked(folder := as_path(folder, "The run folder")):
        require_free(folder, overwrite)
        if isinstance(fit, Fit):
            require_replaceable(folder, fit.model.name, inputs, fit.panel.others.files())
        else:
            require_replaceable(folder, OWN_MODEL, inputs)
        write(fit, folder)


def clear_checkpoint(folder: Path) -> None:
    """Remove a checkpoint. Its description goes last, so that no step outlives it and passes for another job's."""
    checkpoint = folder / CHECKPOINT
    if descriptions := job_files(folder):
        for path in (*checkpoint.glob("*.npz"), *checkpoint.glob(f".*{PARTIAL}"), *descriptions):
            path.unlink()
        with contextlib.suppress(OSError):
            checkpoint.rmdir()
