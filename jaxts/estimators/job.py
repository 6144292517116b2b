"""What every run has around its mathematics: the settings, the folder and its checkpoint, and the record."""

import dataclasses
import importlib.metadata
import platform
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
from threadpoolctl import threadpool_limits

from jaxts.errors import InputError, require_count
from jaxts.estimators.method import Method
from jaxts.files import PathLike, plain
from jaxts.filters import Filter
from jaxts.numerics.cluster import on_first_process
from jaxts.numerics.devices import Layout
from jaxts.results import folder
from jaxts.results.checkpoint import Checkpoint, Progress, Watcher, begin
from jaxts.samplers.chains import Job
from jaxts.version import __version__


def _described(value: Any) -> Any:
    """A filter object is recorded as the call that makes it, with any numbers that it holds."""
    if not isinstance(value, Filter):
        return value
    numbers = plain(jax.tree.leaves(value))
    return "".join(repr(value).split()).replace(",", ", ") + (f" with {numbers}" if numbers else "")


def settings_of(thing: Any) -> dict[str, Any]:
    """The settings of a specification or a method."""
    return {field.name: _described(getattr(thing, field.name)) for field in dataclasses.fields(thing)}


def defaults_of(kind: Any) -> dict[str, Any]:
    """The default of each setting that has one."""
    missing, fields = dataclasses.MISSING, dataclasses.fields(kind)
    made = {field.name: field.default_factory() for field in fields if field.default_factory is not missing}
    return made | {field.name: field.default for field in fields if field.default is not missing}


def _versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    return {"jaxts": __version__, "python": platform.python_version()} | libraries


@dataclasses.dataclass(frozen=True)
class Run:
    """Where and how to run. The fields are the arguments of `jaxts.fit` that have these names."""

    seed: int
    device: str
    vectorize: bool | None
    out: PathLike | None = None
    resume: bool = False
    overwrite: bool = False
    progress: Progress | None = None
    began: float = dataclasses.field(default_factory=time.perf_counter)

    def __post_init__(self) -> None:
        if self.resume and self.out is None:
            raise InputError("To resume, name the run's folder with out=.")
        require_count("The seed", self.seed, least=0)

    def __call__(
        self,
        compute: Callable[[Job], Any],
        method: Method | None,
        settings: dict[str, Any],
        defaults: dict[str, Any] | None = None,
        start: Any = None,
    ) -> Any:
        """The result of `compute`, with its record, and saved if there is a folder.

        `settings` describe the data and the model. A checkpoint resumes only a run whose settings are the same, once
        the `defaults` have filled in those that it lacks.
        """
        layout, out = Layout.find(self.device, self.vectorize), self.out
        if method is not None:
            settings = settings | {"method": {"method": method.name} | settings_of(method)}
            defaults = (defaults or {}) | {"method": defaults_of(method)}
        settings = plain(settings | {"seed": self.seed, "vectorize": layout.vectorize})
        monitor = Watcher(self.progress)
        if out is not None:
            if on_first_process(lambda: begin(Path(out), settings, self.resume, self.overwrite, defaults or {})):
                return folder.load(out)
            monitor = Checkpoint(Path(out), self.progress, jax.process_index() == 0)
        # The host's matrices are small, and BLAS's idle threads would spin on the cores that the chains need.
        with jax.default_device(layout.home), threadpool_limits(1, "blas"), ThreadPoolExecutor(1) as beside:
            if out is not None:
                beside.submit(folder.load_writers)
            result = compute(Job(self.seed, layout, monitor, start, method.max_seconds if method else None))
        result = dataclasses.replace(
            result,
            details=plain(result.details),
            settings=settings,
            seed=self.seed,
            seconds=time.perf_counter() - self.began + monitor.recalled_seconds,
            device=layout.name,
            versions=_versions(),
        )
        if out is not None:
            on_first_process(lambda: result.save(out, overwrite=True))
        return result
