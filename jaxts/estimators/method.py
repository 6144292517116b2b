"""What every estimation method offers."""

import abc
import dataclasses
from typing import ClassVar

from jaxts.data.panel import Panel
from jaxts.results.fit import Fit
from jaxts.samplers.chains import Job
from jaxts.specifications import Quadratic, Specification


@dataclasses.dataclass(frozen=True, kw_only=True)
class Method(abc.ABC):
    """Joins a specification to a panel. Its fields are its settings."""

    name: ClassVar[str]
    usual: ClassVar[Specification] = Quadratic()  # what it estimates if no model is named
    skips_empty_dates: ClassVar[bool] = True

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

    @abc.abstractmethod
    def estimate(self, panel: Panel, specification: Specification, job: Job) -> Fit:
        """Fit the model. `jaxts.fit` adds the checkpoint and the record of the run."""
