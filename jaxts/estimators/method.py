"""What every estimation method offers, and the one check of the settings that it supports."""

import abc
import dataclasses
from typing import Any, ClassVar

from jaxts.data.others import in_words
from jaxts.data.panel import Panel
from jaxts.errors import InputError, Note
from jaxts.estimators.given_factors import with_dynamics_given_factors
from jaxts.results.fit import Fit
from jaxts.samplers.chains import Job
from jaxts.samplers.monitor import generator
from jaxts.specifications import Specification
from jaxts.specifications.discrete import DiscreteSpecification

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
    others = [] if panel is None or "other data" in supports else panel.others.options
    data = [in_words(name) for name in others if name not in supports]
    return [option for name, option in given.items() if name not in supports] + data


def require_supported(method: str, supports: frozenset[str], specification: Specification, panel: Panel) -> None:
    """Refuse them."""
    if refused := unsupported(supports, specification, panel):
        others = " or ".join(name for name in ("qml", "pmmh") if name in specification.methods)
        if in_words("bonds") in refused:
            raise InputError(f"{method} needs a zero curve, and these are single bonds. Use --method {others}.")
        raise InputError(
            f"{method} has no use for {' or '.join(refused)}. Leave {'them' if refused[1:] else 'it'} out, or use "
            f"--method {others}."
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Method(abc.ABC):
    """Joins a specification to a panel. Its fields are its settings.

    `supports` names the optional settings and the other data that it honours. `jaxts.fit` refuses the rest.
    """

    name: ClassVar[str]
    usual: ClassVar[Specification | None] = None  # what it estimates if no model is named, unless the data decide
    supports: ClassVar[frozenset[str]] = frozenset()
    suits_gpu: ClassVar[bool] = False  # whether it has the thousands of likelihoods at a time that a GPU needs to gain

    @property
    def max_seconds(self) -> float | None:
        """The time that the method may take, if it has a limit."""
        return None

    def with_own_data(self, panel: Panel) -> Panel:
        """The panel with any series that were given as this method's settings."""
        return panel

    def completed(self, specification: Specification) -> Specification:
        """The specification with what it leaves open, such as its normalisation, as this method's paper has it."""
        return specification

    @property
    def own_dynamics(self) -> str | None:
        """The option, if one is set, by which the method itself says how the real-world dynamics are estimated."""
        return "--adjustment" if getattr(self, "adjustment", "none") != "none" else None

    def settled(self, specification: Specification, panel: Panel) -> tuple[Specification, "Method"]:
        """The specification and the method, with all that they leave open decided."""
        if isinstance(specification, DiscreteSpecification) and self.own_dynamics:
            if specification.dynamics not in (None, "flat"):
                raise InputError(
                    f"{self.own_dynamics} sets the real-world dynamics in its own way, and so cannot go with "
                    f"--dynamics {specification.dynamics}. Leave out one of the two."
                )
            specification = dataclasses.replace(specification, dynamics="flat")
        return self.completed(specification).settled(panel), self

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

    def estimate_again(self, panel: Panel, specification: Specification, job: Job) -> Fit:
        """The same on a longer or a revised sample than that of the job's `start`, which is this method's own fit."""
        return self.estimate(panel, specification, job)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Maximum(Method):
    """A method that finds a maximum, or a least sum of squares, under the `flat` dynamics of its paper.

    With any other dynamics it still reports that, and its model and its draws then take theirs from the prior.
    """

    @abc.abstractmethod
    def maximum(self, panel: Panel, specification: Specification, job: Job) -> Fit:
        """The paper's estimate."""

    def with_dynamics(self, fit: Fit, specification: DiscreteSpecification, job: Job) -> Fit:
        """That fit, with dynamics from the specification's prior."""
        prior: Any = specification.dynamics_prior(fit.panel)
        return with_dynamics_given_factors(fit, prior, generator(job.seed, "dynamics"), job.layout)

    def estimate(self, panel: Panel, specification: Specification, job: Job) -> Fit:
        if not isinstance(specification, DiscreteSpecification) or specification.chosen_dynamics == "flat":
            return self.maximum(panel, specification, job)
        fit = self.maximum(panel, specification.flat(panel), job)
        job.monitor.progress("Dynamics", 0, 1)
        fit = self.with_dynamics(fit, specification, job)
        job.monitor.progress("Dynamics", 1, 1)
        note = Note(
            f"The table of parameters and the log-likelihood are those of {self.name} itself. Expectations, premia, "
            f"forecasts and model.json take their real-world dynamics from the {specification.chosen_dynamics} prior "
            "instead, which gives bands of the right width. --dynamics flat keeps the method's own."
        )
        return dataclasses.replace(fit, warnings=(*fit.warnings, note))
