"""What every estimation method offers, and the one check of the settings that it supports."""

import abc
import dataclasses
from typing import Any, ClassVar

from jaxts.data.panel import Panel
from jaxts.errors import InputError
from jaxts.results.fit import Fit
from jaxts.samplers.chains import Job
from jaxts.specifications import Quadratic, Specification

# The settings of a specification that not every method can honour, with their options and their defaults.
_OPTIONAL: dict[str, tuple[str, Any]] = {
    "bounds": ("--bound", {}),
    "errors": ("--errors", "common"),
    "priors": ("--prior", {}),
    "fixed": ("--fix", {}),
    "forwards": ("--forwards", None),
    "roots": ("--roots", "distinct"),
}
# A method that filters honours them all, and takes data beside the yields. A sampler honours `restrictions` too.
FILTERING = frozenset([*_OPTIONAL, "other data"])
SAMPLING = FILTERING | {"restrictions"}


def unsupported(supports: frozenset[str], specification: Specification, panel: Panel | None) -> list[str]:
    """The options of those settings and data that a method would ignore."""
    given = {
        name: option for name, (option, usual) in _OPTIONAL.items() if getattr(specification, name, usual) != usual
    }
    data = [] if panel is None or "other data" in supports else [f"--{name}" for name in panel.others.options]
    return [option for name, option in given.items() if name not in supports] + data


def require_supported(method: str, supports: frozenset[str], specification: Specification, panel: Panel) -> None:
    """Refuse them."""
    if refused := unsupported(supports, specification, panel):
        others = " or ".join(name for name in ("qml", "pmmh") if name in specification.methods)
        raise InputError(
            f"{method} has no use for {' or '.join(refused)}. Leave {'them' if refused[1:] else 'it'} out, or use "
            f"--method {others}."
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Method(abc.ABC):
    """Joins a specification to a panel. Its fields are its settings.

    `supports` names the optional settings of a specification that it honours. `jaxts.fit` refuses the others.
    """

    name: ClassVar[str]
    usual: ClassVar[Specification] = Quadratic()  # what it estimates if no model is named
    skips_empty_dates: ClassVar[bool] = True
    supports: ClassVar[frozenset[str]] = frozenset()

    @property
    def max_seconds(self) -> float | None:
        """The time that the method may take, if it has a limit."""
        return None

    def completed(self, specification: Specification) -> Specification:
        """The specification with what it leaves open, such as its normalisation, as this method's paper has it."""
        return specification

    def check(self, panel: Panel, specification: Specification) -> None:
        """Refuse a job that cannot run, before any folder is made."""
        specification.bind(panel)

    def checked_start(self, start: Any, panel: Panel, specification: Specification) -> Any:
        """What a user gave in place of the global search, if this method can start from it."""
        if start is not None and not (
            isinstance(start, Fit) and start.has_yields and start.model.name == specification.name
        ):
            raise InputError(f"start must be a Fit of the {specification.name} model.")
        return start

    def prior_warnings(self, panel: Panel, specification: Specification) -> list[str]:
        """What a user should know of the prior before the fit starts."""
        cuts = specification.prior(panel).cuts() if specification.priors else []
        if "restrictions" in self.supports:
            return specification.conflicts(panel) + cuts
        if specification.restricted:
            cuts.append(
                f"{self.name} does not restrict mean yields, so your range or order for them (--mean-yields, --rising) "
                "has no effect. Only the samplers impose those."
            )
        return cuts

    @abc.abstractmethod
    def estimate(self, panel: Panel, specification: Specification, job: Job) -> Fit:
        """Fit the model. `jaxts.fit` adds the checkpoint and the record of the run."""
