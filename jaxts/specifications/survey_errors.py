"""Surveys' errors that persist from one round to the next."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxts.data.panel import Panel
from jaxts.models.discrete import DiscreteModel
from jaxts.models.dynamics import SURVEY_ERROR
from jaxts.numerics.linalg import cholesky
from jaxts.specifications.table import Block

# A half-life of three years. An error that lasted much longer could not be told from the long-run rate.
_MOST_PERSISTENCE = 0.8


@dataclasses.dataclass(frozen=True)
class SurveyErrors:
    """Each kind of survey has an error that is new in each round, and one that lasts, which is one more state.

    `survey_lasting_sd` are the lasting errors' sizes, and `survey_persistence` is their autocorrelation over a year.
    Any two have the `survey_correlation`. If they were one state, their gap would pass for evidence on the dynamics.
    """

    kinds: int

    @classmethod
    def of(cls, panel: Panel) -> "SurveyErrors":
        """For the panel's kinds of survey, if it has any."""
        return cls(len(panel.survey_rows.kinds))

    def blocks(self) -> list[Block]:
        """The free parameters."""
        if not self.kinds:
            return []
        return [
            Block.vector("survey_lasting_sd", self.kinds, 0, 2, optional=True, start=0.3),
            Block.scalar("survey_persistence", 0, _MOST_PERSISTENCE, natural=True, optional=True, start=0.3),
            *[Block.scalar("survey_correlation", 0, 0.99, natural=True, optional=True, start=0.5)][: self.kinds - 1],
        ]

    def added_to(self, model: DiscreteModel, blocks: dict[str, Array]) -> DiscreteModel:
        """The model with those states."""
        if not self.kinds:
            return model
        root = blocks["survey_persistence"] ** model.step_years
        identity, before = np.eye(self.kinds), jnp.zeros(model.factors)
        shocks = jnp.sqrt(1 - root**2) * cholesky(identity + blocks.get("survey_correlation", 0.0) * (1 - identity))
        for number, row in enumerate(shocks, 1):
            own = np.eye(model.factors + 1)[-1]
            model = model.with_state(f"{SURVEY_ERROR}{number}", root * own, jnp.append(before, row[:number]))
        loadings = blocks["survey_lasting_sd"][:, None] * np.eye(model.factors)[-self.kinds :]
        return dataclasses.replace(model, survey_loadings=loadings)
