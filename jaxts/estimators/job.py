"""What every run has around its mathematics: the settings, the folder and its checkpoint, and the record."""

import contextlib
import dataclasses
import functools
import importlib.metadata
import importlib.util
import platform
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from jaxts.data.panel import Panel
from jaxts.errors import InputError, require_kind
from jaxts.estimators.method import Method
from jaxts.files import PathLike, as_path, plain
from jaxts.filters import Filter
from jaxts.limits import require_seed
from jaxts.numerics.cluster import on_first_process
from jaxts.numerics.devices import Layout
from jaxts.recipe import Choice, Recipe
from jaxts.results import folder
from jaxts.results.checkpoint import Checkpoint, Progress, Watcher, begin, begun_recipe
from jaxts.results.fit import Fit
from jaxts.results.loading import load
from jaxts.results.ownership import further_files, locked, require_replaceable
from jaxts.results.summary_file import OWN_MODEL
from jaxts.samplers.chains import Job
from jaxts.version import __version__

# These are imported only when they are needed, which may be long after a fit has begun.
_ESTIMATING, _WRITING = ("blackjax", "cma"), ("h5netcdf", "h5py", "jinja2", "matplotlib")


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


def choice_of(thing: Any) -> Choice:
    """A specification or a method, as a recipe holds it."""
    options = {field.name: _described(getattr(thing, field.name)) for field in dataclasses.fields(thing)}
    return Choice(thing.name, plain(options))


def _versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    return {"jaxts": __version__, "python": platform.python_version()} | libraries


@contextlib.contextmanager
def _on(layout: Layout) -> Iterator[None]:
    # The host's matrices are small, and BLAS's idle threads would spin on the cores that the chains need.
    with jax.default_device(layout.home), threadpool_limits(1, "blas"):
        yield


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

    def layout(self, method: Method | None) -> Layout:
        """A run resumes in the layout that it began in. Left open, the device is a GPU only for a method that gains."""
        vectorize = self.vectorize
        if vectorize is None and self.resume and self.out is not None and (begun := begun_recipe(Path(self.out))):
            vectorize = begun.vectorize
        if vectorize is None and self.device == "auto" and not (method and method.suits_gpu):
            vectorize = False
        return Layout.find(self.device, vectorize)

    @contextlib.contextmanager
    def job(self, method: Method) -> Iterator[Job]:
        """For work that makes no run folder."""
        with _on(layout := self.layout(method)):
            yield Job(self.seed, layout, Watcher(self.progress))

    def __call__(
        self,
        compute: Callable[[Job], Fit],
        recipe: Recipe,
        method: Method | None,
        panel: Panel | None = None,
        start: Any = None,
    ) -> Fit:
        """The result of `compute`, with its record, and saved if there is a folder.

        The `recipe` has the data and the model, and gets the rest here. A checkpoint resumes only under the same
        settings. The run replaces none of the files from which the `panel` was read.
        """
        layout = self.layout(method)
        chosen = Choice() if method is None else choice_of(method)
        recipe = dataclasses.replace(recipe, method=chosen, seed=plain(self.seed), vectorize=plain(layout.vectorize))
        if self.out is None:
            return self._computed(compute, Watcher(self.progress), layout, method, recipe, start)
        out, model = Path(self.out), recipe.model.name or OWN_MODEL
        inputs, more = ((), ()) if panel is None else (panel.files, further_files(panel))
        with contextlib.ExitStack() as held:

            def begun() -> bool:
                held.enter_context(locked(out))
                safe = functools.partial(require_replaceable, out, model, inputs, more)
                return begin(out, recipe, self.resume, self.overwrite, safe)

            if on_first_process(begun):
                return load(out)
            monitor = Checkpoint(out, self.progress, jax.process_index() == 0)
            result = self._computed(compute, monitor, layout, method, recipe, start)
            # A file may have been put there while the fit ran. The checkpoint then stays, for a resume.
            on_first_process(lambda: require_replaceable(out, model, inputs, more))
            on_first_process(lambda: folder.write(result, out))
        return result

    def _computed(
        self, compute: Callable[[Job], Fit], monitor: Watcher, layout: Layout, method: Any, recipe: Recipe, start: Any
    ) -> Fit:
        with _on(layout), ThreadPoolExecutor(1) as beside:
            if self.out is not None:
                beside.submit(folder.load_writers)
            result = compute(Job(self.seed, layout, monitor, start, method.max_seconds if method else None))
        return dataclasses.replace(
            result,
            details=plain(result.details),
            recipe=recipe,
            seconds=time.perf_counter() - self.began + monitor.recalled_seconds,
            device=layout.name,
            versions=_versions(),
        )
