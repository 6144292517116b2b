"""A checkpoint: the job's description, and a file for each finished step."""

import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxts.errors import InputError
from jaxts.files import atomic, plain, read_json, write_json
from jaxts.results.folder import CHECKPOINT, JOB, SPARE_JOB, SUMMARY, claim, clear_checkpoint, holds_files, job_files
from jaxts.samplers.monitor import Arrays, Monitor

Progress = Callable[[str, float, float, str], None]
_SECONDS = "_seconds"


class Watcher(Monitor):
    """Passes progress on to a callback."""

    def __init__(self, report: Progress | None) -> None:
        self._report = report
        self.recalled_seconds = 0.0

    def progress(self, stage: str, done: float, total: float, note: str = "") -> None:
        if self._report is not None:
            self._report(stage, done, total, note)


class Checkpoint(Watcher):
    """Keeps each step in a file. Only a `writer` writes: of several processes, that is the first."""

    def __init__(self, folder: Path, report: Progress | None, writer: bool = True) -> None:
        super().__init__(report)
        self._folder, self._writer = folder / CHECKPOINT, writer
        # Listed once, so that no process recalls a step that the others are still computing.
        self._finished = {path.stem for path in self._folder.glob("*.npz")}
        self.resuming = bool(self._finished)

    def _recall(self, path: Path) -> Arrays | None:
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            self.recalled_seconds += float(arrays.pop(_SECONDS))
        except Exception:  # a flipped bit can raise nearly anything, in the archive or in an array's header
            warnings.warn(f"{path} is damaged. That step runs again, with the same result.", stacklevel=1)
            return None
        return arrays

    def keep(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        path, started = self._folder / f"{name}.npz", time.perf_counter()
        if name in self._finished and (recalled := self._recall(path)) is not None:
            return recalled
        arrays = compute()
        if self._writer:
            contents: dict[str, Any] = arrays | {_SECONDS: np.array(time.perf_counter() - started)}
            with atomic(path) as scratch, scratch.open("wb") as file:
                np.savez(file, **contents)
        return arrays


def _differences(saved: Any, asked: Any, name: str = "") -> list[str]:
    if isinstance(saved, dict) and isinstance(asked, dict):
        return [line for key in saved | asked for line in _differences(saved.get(key), asked.get(key), key)]
    if saved == asked:
        return []
    return ["the data differs" if name == "data" else f"{name} was {saved} and is now {asked}"]


def _recorded_settings(records: list[Path]) -> Any:
    """From the first of these files that is whole."""
    faults = []
    for path in records:
        try:
            return read_json(path).get("settings")
        except InputError as error:
            faults.append(error)
    raise InputError(f"The run cannot resume: {faults[0]} Start it anew with --overwrite, in place of --resume.")


def begin(folder: Path, settings: dict[str, Any], resume: bool, overwrite: bool) -> bool:
    """Ready a folder for this job. True means that it already holds the job, finished."""
    steps, unfinished = folder / CHECKPOINT, job_files(folder)
    if not (resume and (unfinished or (folder / SUMMARY).exists())):
        claim(folder, overwrite)
        clear_checkpoint(folder)
        if steps.is_file() or (steps.exists() and holds_files(steps)):
            raise InputError(f"{steps} is not a checkpoint of jaxts. Move it, or choose another folder.")
        for name in (JOB, SPARE_JOB):
            write_json(steps / name, {"settings": settings})
        return False
    if changes := _differences(_recorded_settings(unfinished or [folder / SUMMARY]), plain(settings)):
        raise InputError(
            f"The run in {folder} cannot resume with other data or settings: {'; '.join(changes)}. "
            "Repeat its own command with --resume, or start a new run in another folder."
        )
    return not unfinished
