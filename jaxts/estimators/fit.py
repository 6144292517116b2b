"""`fit`: one method on one specification and panel, with its checkpoint and its record."""

import dataclasses
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxts.data.panel import Panel
from jaxts.errors import InputError, Note, require_kind
from jaxts.estimators.automatic import automatic
from jaxts.estimators.bayesian.gibbs import Gibbs
from jaxts.estimators.bayesian.gradient_samplers import MALA, NUTS
from jaxts.estimators.bayesian.pmmh import PMMH
from jaxts.estimators.bayesian.smc import SMC
from jaxts.estimators.cross_section.acm import ACM
from jaxts.estimators.cross_section.extraction import Extraction
from jaxts.estimators.cross_section.regression import Regression
from jaxts.estimators.job import Run, choice_of
from jaxts.estimators.likelihood.qml import QML
from jaxts.estimators.likelihood.sml import SML
from jaxts.estimators.method import Method, require_supported, unsupported
from jaxts.files import PathLike, plain
from jaxts.limits import require_size
from jaxts.recipe import Choice, Recipe, with_open_ends
from jaxts.results.checkpoint import Progress, begun_recipe
from jaxts.results.fit import Fit
from jaxts.results.soundness import examined
from jaxts.samplers.chains import Job
from jaxts.specifications import SPECIFICATIONS, Specification

LOGGER = logging.getLogger("jaxts")
METHODS: dict[str, type[Method]] = {
    kind.name: kind for kind in (PMMH, NUTS, MALA, SMC, QML, SML, Regression, Extraction, Gibbs, ACM)
}


def check_pair(specification: Specification, method: str) -> None:
    """Refuse a method that cannot estimate a model, and list those that can."""
    if method not in specification.methods:
        suitable = ", ".join(specification.methods)
        raise InputError(f"{method} cannot estimate the {specification.name} model. These methods can: {suitable}.")


def default_method(specification: Specification, panel: Panel | None) -> str:
    """The model's own method. Where that cannot take the forward rates, the roots or the other data, it is `qml`."""
    own = specification.methods[0]
    refused = set(unsupported(METHODS[own].supports, specification, panel))
    return "qml" if refused - {"--bound", "--errors", "--prior", "--fix"} and "qml" in specification.methods else own


def chosen_method(specification: Specification, method: Method | None, panel: Panel | None = None) -> Method:
    """The method, by default the model's own, if it can estimate the model."""
    if not isinstance(specification, Specification):
        raise InputError("The model must be a specification, such as Quadratic(factors=2).")
    method = method or METHODS[default_method(specification, panel)]()
    if not isinstance(method, Method):
        raise InputError("The method must be one such as PMMH() or QML().")
    check_pair(specification, method.name)
    return method


def advance_warnings(panel: Panel, specification: Specification, method: Method) -> list[str]:
    """Refuse the settings that a method does not support, and say what is known to be wrong before it starts."""
    specification, method = method.settled(specification, panel)
    require_supported(method.name, method.supports, specification, panel)
    return method.prior_warnings(panel, specification) + specification.warnings(panel)


def survey_notes(panel: Panel) -> list[str]:
    """Which kind of survey each `survey_sd` belongs to, and which surveys were left out."""
    rows = panel.survey_rows
    kinds = "; ".join(f"survey_sd[{number}] for {kind}" for number, kind in enumerate(rows.kinds, 1))
    return [Note(line) for line in (f"The surveys' errors are {kinds}.", *rows.notes)] if kinds else []


def recipe_for(panel: Panel, specification: Specification, start: Any = None) -> Recipe:
    """The part of a recipe that describes the data, the model, and any start."""
    start = start.parameters["estimate"].to_dict() if isinstance(start, Fit) else start
    return Recipe(
        source=panel.source, model=choice_of(specification), start=plain(start), data_digest=panel.fingerprint()
    )


def _built(choice: Choice, what: str, kinds: Mapping[str, Any]) -> Any:
    if choice.name not in kinds:
        raise InputError(f"This needs the fit's {what}, which it does not record, or whose module is not imported.")
    return kinds[str(choice.name)](**with_open_ends(choice.options))


def specification_of(recipe: Recipe) -> Specification:
    """The specification that a recipe names."""
    return _built(recipe.model, "specification", SPECIFICATIONS)


def method_of(recipe: Recipe) -> Method:
    """The method that a recipe names."""
    return _built(recipe.method, "method", METHODS)


def fit(
    panel: Panel,
    specification: Specification | None = None,
    method: Method | None = None,
    *,
    seed: int = 1,
    start: Any = None,
    device: str = "auto",
    vectorize: bool | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    command: str | None = None,
    title: str | None = None,
) -> Fit:
    """Estimate a term structure model.

    Args:
        panel: The yields and any other data, from `read_yields`.
        specification: The model and its prior. By default jaxts chooses a three-factor Gaussian or shadow-rate model,
            and says why in the notes of the fit's panel.
        method: By default the model's own, or `PMMH` if jaxts chooses the model.
        seed: Seeds every random number.
        start: An earlier fit of the same model, whose estimate takes the place of the global search. `Regression`
            also takes your own optimum of `StepOne`.
        device: `cpu`, `gpu`, or `auto`, which takes a GPU if there is one and the method gains from it.
        vectorize: Whether to run hundreds of short chains under `vmap`, which is the default on a GPU.
        out: A folder in which the run keeps a checkpoint, and then saves itself.
        resume: Go on from that checkpoint. The draws are those of an unbroken run.
        overwrite: Use the folder even if it holds files.
        progress: Is called with a stage's name, the work done, the work in all, and a note.
        command: Is recorded in the report.
        title: The run's name in its report and in a briefing.

    Returns:
        The `Fit`. Where the prior contradicts the data, the logger `jaxts` says so before the work begins.

    Example:
        >>> fit = jaxts.fit(panel, jaxts.Gaussian(factors=2), jaxts.Extraction())
    """
    run = Run(seed, device, vectorize, out, resume, overwrite, progress)
    require_kind("command", command, str | None, "text")
    require_kind("title", title, str | None, "text")
    if not isinstance(panel, Panel):
        raise InputError("fit takes a Panel, from read_yields.")
    begun = begun_recipe(Path(out)) if resume and out is not None else None
    if specification is None:
        method = method or PMMH()
        panel, specification = automatic(panel, type(method) if isinstance(method, Method) else PMMH, begun=begun)
    if begun is None or begun.data_digest != panel.fingerprint():
        panel = panel.as_known()
    chosen = chosen_method(specification, method, panel)
    if begun is not None:
        specification, chosen = begun.model.deciding(specification), begun.method.deciding(chosen)
    return _fitted(run, panel, specification, chosen, start, command=command, title=title)


def fit_again(earlier: Fit, panel: Panel, progress: Progress | None = None) -> Fit:
    """A fit's own model and method on a longer or a revised sample, going on from that fit."""
    recipe = earlier.recipe
    run = Run(recipe.seed, "auto", None, progress=progress)
    return _fitted(run, panel, specification_of(recipe), method_of(recipe), earlier, again=True, title=recipe.title)


def _fitted(
    run: Run,
    panel: Panel,
    specification: Specification,
    chosen: Method,
    start: Any,
    *,
    again: bool = False,
    command: str | None = None,
    title: str | None = None,
) -> Fit:
    require_size(*panel.yields.shape)
    given, panel = panel, chosen.with_own_data(panel)
    model, chosen = chosen.settled(specification, panel)
    require_supported(chosen.name, chosen.supports, model, panel)
    chosen.check(panel, model)
    panel = panel.trimmed()
    start = chosen.checked_start(start, panel, model)
    of_prior = chosen.prior_warnings(panel, model)
    for warning in of_prior:
        LOGGER.warning(warning)

    def compute(job: Job) -> Fit:
        estimate = chosen.estimate_again if again else chosen.estimate
        result = examined(estimate(panel, model, job), getattr(chosen, "bands", True))
        warnings = (*of_prior, *result.warnings, *model.warnings(result.panel), *result.panel.warnings)
        return dataclasses.replace(result, warnings=(*warnings, *survey_notes(panel)), command=command)

    return run(compute, dataclasses.replace(recipe_for(given, model, start), title=title), chosen, panel, start)
