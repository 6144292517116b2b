"""Surveys' errors that persist from one round to the next."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxts.data.panel import Panel
from jaxts.data.survey_rows import LONG_RUN
from jaxts.data.surveys import INFLATION
from jaxts.models.discrete import DiscreteModel
from jaxts.models.dynamics import SURVEY_ERROR
from jaxts.specifications.table import Block

# A half-life of three years. An error that lasted much longer could not be told from the long-run rate.
_MOST_PERSISTENCE = 0.8


@dataclasses.dataclass(frozen=True)
class SurveyErrors:
    """Each kind of survey has an error of its own, and loads on an autoregressive state with a unit variance.

    The forecasts of rates share one such state, and those of the long run another. So do those of inflation.
    `survey_lasting_sd` are the kinds' loadings, and `survey_persistence` the states' autocorrelations over a year.

    Attributes:
        states: For each kind, the number of its state.
    """

    states: tuple[int, ...]

    @classmethod
    def of(cls, panel: Panel) -> "SurveyErrors":
        """For the panel's kinds of survey, if it has any."""
        groups = [(kind.startswith(INFLATION), kind.endswith(LONG_RUN)) for kind in panel.survey_rows.kinds]
        return cls(tuple(map(list(dict.fromkeys(groups)).index, groups)))

    def blocks(self) -> list[Block]:
        """The free parameters."""
        return [
            Block.vector("survey_lasting_sd", len(self.states), 0, 2, optional=True, start=0.3),
            Block.vector(
                "survey_persistence",
                len(set(self.states)),
                0,
                _MOST_PERSISTENCE,
                natural=True,
                optional=True,
                start=0.3,
            ),
        ]

    def added_to(self, model: DiscreteModel, blocks: dict[str, Array]) -> DiscreteModel:
        """The model with those states."""
        if not self.states:
            return model
        places = model.factors + np.array(self.states)
        for number, persistence in enumerate(blocks["survey_persistence"], 1):
            root, own = persistence**model.step_years, np.eye(model.factors + 1)[-1]
            model = model.with_state(f"{SURVEY_ERROR}{number}", root * own, jnp.sqrt(1 - root**2) * own)
        loadings = blocks["survey_lasting_sd"][:, None] * np.eye(model.factors)[places]
        return dataclasses.replace(model, survey_loadings=loadings)
