"""What every run has around its mathematics: the settings, the folder and its checkpoint, and the record."""

import contextlib
import dataclasses
import functools
import importlib.metadata
import importlib.util
import platform
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from jaxts.errors import InputError, require_kind
from jaxts.estimators.method import Method
from jaxts.files import PathLike, as_path, plain
from jaxts.filters import Filter
from jaxts.limits import require_seed
from jaxts.numerics.cluster import on_first_process
from jaxts.numerics.devices import Layout
from jaxts.results import folder
from jaxts.results.checkpoint import Checkpoint, Progress, Watcher, begin
from jaxts.results.loading import load
from jaxts.results.own_fit import MODEL as OWN_MODEL
from jaxts.results.ownership import locked, require_replaceable
from jaxts.samplers.chains import Job
from jaxts.version import __version__

# These are imported only when they are needed, which may be long after a fit has begun.
_ESTIMATING, _WRITING = ("blackjax", "cma", "optax"), ("h5netcdf", "h5py", "jinja2", "matplotlib")


def require_packages(writing: bool = True) -> None:
    """Name any package that a fit would miss only after much of its work, or when `writing` its folder."""
    if missing := [name for name in _ESTIMATING + _WRITING * writing if importlib.util.find_spec(name) is None]:
        raise InputError(f"jaxts needs packages that are not installed. Run: pip install {' '.join(missing)}")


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
        require_seed(self.seed)
        require_kind("progress", self.progress, Callable | None, "a function")
        require_kind("vectorize", self.vectorize, int | np.bool_ | None, "True, False or None")
        if self.out is not None:
            as_path(self.out, "out")
        require_packages(writing=self.out is not None)

    def __call__(
        self,
        compute: Callable[[Job], Any],
        method: Method | None,
        settings: dict[str, Any],
        defaults: dict[str, Any] | None = None,
        start: Any = None,
        inputs: tuple[Path, ...] = (),
        more: tuple[str, ...] = (),
    ) -> Any:
        """The result of `compute`, with its record, and saved if there is a folder.

        `settings` describe the data and the model. A checkpoint resumes only a run whose settings are the same, once
        the `defaults` have filled in those that it lacks. The run replaces none of the files that are its `inputs`.
        `more` names the files that it writes beside those of every run.
        """
        layout = Layout.find(self.device, self.vectorize)
        if method is not None:
            settings = settings | {"method": {"method": method.name} | settings_of(method)}
            defaults = (defaults or {}) | {"method": defaults_of(method)}
        settings = plain(settings | {"seed": self.seed, "vectorize": layout.vectorize})
        if self.out is None:
            return self._computed(compute, Watcher(self.progress), layout, method, settings, start)
        out, model = Path(self.out), settings["specification"].get("model", OWN_MODEL)
        with contextlib.ExitStack() as held:

            def begun() -> bool:
                held.enter_context(locked(out))
                safe = functools.partial(require_replaceable, out, model, inputs, more)
                return begin(out, settings, self.resume, self.overwrite, defaults or {}, safe)

            if on_first_process(begun):
                return load(out)
            monitor = Checkpoint(out, self.progress, jax.process_index() == 0)
            result = self._computed(compute, monitor, layout, method, settings, start)
            # A file may have been put there while the fit ran. The checkpoint then stays, for a resume.
            on_first_process(lambda: require_replaceable(out, model, inputs, more))
            on_first_process(lambda: folder.write(result, out))
        return result

    def _computed(
        self, compute: Callable[[Job], Any], monitor: Watcher, layout: Layout, method: Any, settings: Any, start: Any
    ) -> Any:
        # The host's matrices are small, and BLAS's idle threads would spin on the cores that the chains need.
        with jax.default_device(layout.home), threadpool_limits(1, "blas"), ThreadPoolExecutor(1) as beside:
            if self.out is not None:
                beside.submit(folder.load_writers)
            result = compute(Job(self.seed, layout, monitor, start, method.max_seconds if method else None))
        return dataclasses.replace(
            result,
            details=plain(result.details),
            settings=settings,
            seed=self.seed,
            seconds=time.perf_counter() - self.began + monitor.recalled_seconds,
            device=layout.name,
            versions=_versions(),
        )
