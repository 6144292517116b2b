"""`fit`: one method on one specification and panel, with its checkpoint and its record."""

import dataclasses
import importlib.metadata
import platform
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
from threadpoolctl import threadpool_limits

from jaxts.data.panel import Panel
from jaxts.errors import InputError, require_count
from jaxts.estimators.acm import ACM
from jaxts.estimators.extraction import Extraction
from jaxts.estimators.gibbs import Gibbs
from jaxts.estimators.gradient_samplers import MALA, NUTS
from jaxts.estimators.method import Method
from jaxts.estimators.pmmh import PMMH
from jaxts.estimators.qml import QML
from jaxts.estimators.regression import Regression
from jaxts.estimators.smc import SMC
from jaxts.estimators.sml import SML
from jaxts.files import PathLike, plain
from jaxts.numerics.cluster import on_first_process
from jaxts.numerics.devices import Layout
from jaxts.results import folder
from jaxts.results.checkpoint import Checkpoint, Progress, Watcher, begin
from jaxts.results.fit import Fit
from jaxts.samplers.chains import Job
from jaxts.specifications import Specification
from jaxts.version import __version__

METHODS: dict[str, type[Method]] = {
    kind.name: kind for kind in (PMMH, NUTS, MALA, SMC, QML, SML, Regression, Extraction, Gibbs, ACM)
}


def check_pair(specification: Specification, method: str) -> None:
    """Refuse a method that cannot estimate a model, and list those that can."""
    if method not in specification.methods:
        suitable = ", ".join(specification.methods)
        raise InputError(f"{method} cannot estimate the {specification.name} model. These methods can: {suitable}.")


def chosen_method(specification: Specification, method: Method | None) -> Method:
    """The method, by default the model's own, if it can estimate the model."""
    if not isinstance(specification, Specification):
        raise InputError("The model must be a specification, such as Quadratic(factors=2).")
    method = method or METHODS[specification.methods[0]]()
    if not isinstance(method, Method):
        raise InputError("The method must be one such as PMMH() or QML().")
    check_pair(specification, method.name)
    return method


def _settings(panel: Panel, specification: Specification, method: Method, seed: int) -> dict[str, Any]:
    return plain(
        {
            "data": panel.fingerprint(),
            "specification": {"model": specification.name} | dataclasses.asdict(specification),
            "method": {"method": method.name} | dataclasses.asdict(method),
            "seed": seed,
        }
    )


def _defaults(kind: Any) -> dict[str, Any]:
    """The default of each setting that has one."""
    missing, fields = dataclasses.MISSING, dataclasses.fields(kind)
    made = {field.name: field.default_factory() for field in fields if field.default_factory is not missing}
    return made | {field.name: field.default for field in fields if field.default is not missing}


def _versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    return {"jaxts": __version__, "python": platform.python_version()} | libraries


def fit(
    panel: Panel,
    specification: Specification | None = None,
    method: Method | None = None,
    *,
    seed: int = 1,
    start: Fit | None = None,
    device: str = "auto",
    vectorize: bool | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    command: str | None = None,
) -> Fit:
    """Estimate a model: by default the two-factor quadratic one, by the model's default method.

    With `out`, the run keeps a checkpoint in that folder and saves itself there. `resume` then
    goes on from the checkpoint, and gives the draws of an unbroken run. `progress` is called with
    a stage's name, the work done, the work in all, and a note. `command` is recorded in the report.
    `vectorize` runs hundreds of short chains under `vmap`, which is the default on a GPU. `start` is an
    earlier fit of the same model, whose estimate takes the place of the global search.
    """
    started = time.perf_counter()
    specification = specification or (method if isinstance(method, Method) else PMMH).usual
    if not isinstance(panel, Panel):
        raise InputError("fit takes a Panel, from read_yields.")
    method = chosen_method(specification, method)
    if resume and out is None:
        raise InputError("To resume, name the run's folder with out=.")
    if start is not None and not (isinstance(start, Fit) and start.model.name == specification.name):
        raise InputError(f"start must be a Fit of the {specification.name} model.")
    require_count("The seed", seed, least=0)
    specification = method.completed(specification)
    method.check(panel, specification)
    layout = Layout.find(device, vectorize)
    settings = _settings(panel, specification, method, seed)
    settings["vectorize"] = layout.vectorize
    if start is not None:
        settings["start"] = plain(start.parameters["estimate"].to_dict())
    defaults = {"specification": _defaults(specification), "method": _defaults(method)}
    if out is not None and on_first_process(lambda: begin(Path(out), settings, resume, overwrite, defaults)):
        return folder.load(out)
    monitor = Watcher(progress) if out is None else Checkpoint(Path(out), progress, jax.process_index() == 0)
    # The host's matrices are small, and BLAS's idle threads would spin on the cores that the chains need.
    with jax.default_device(layout.home), threadpool_limits(1, "blas"), ThreadPoolExecutor(1) as beside:
        if out is not None:
            beside.submit(folder.load_writers)
        result = method.estimate(panel, specification, Job(seed, layout, monitor, start, method.max_seconds))
    result = dataclasses.replace(
        result,
        warnings=(*result.warnings, *specification.warnings(result.panel), *result.panel.warnings),
        details=plain(result.details),
        settings=settings,
        seed=seed,
        seconds=time.perf_counter() - started + monitor.recalled_seconds,
        device=layout.name,
        versions=_versions(),
        command=command,
    )
    if out is not None:
        on_first_process(lambda: folder.save(result, out, overwrite=True))
    return result
