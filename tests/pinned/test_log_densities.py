"""No speed-up may change a target: each model's log density is the one that the first release computed."""

import json

import jax
import numpy as np
import pytest

from jaxts.estimators.likelihood.yields import YieldPosterior
from jaxts.filters import CentralDifferenceKalman
from jaxts.recipe import Choice
from tests.pinned.make import RECORD, SPECIFICATIONS, figures, sample

PINNED = json.loads(RECORD.read_text())


def as_released(name):
    return Choice(SPECIFICATIONS[name].name, {"dynamics": "flat"}).deciding(SPECIFICATIONS[name])


@pytest.mark.parametrize("name", SPECIFICATIONS)
def test_log_density_is_the_released_one(name):
    panel, pinned = sample(), PINNED[name]
    posterior = YieldPosterior.of(as_released(name), panel, CentralDifferenceKalman(), "search")

    def today(position):
        verdict, _, _, space = posterior.examine(position)
        return figures(verdict.parameters, verdict.log_weight, verdict.admitted, space, panel.yields)

    # A path's weight depends on the proposal, which may change. The filters' tests check it against quadrature.
    found = jax.lax.map(today, np.array(pinned["positions"]))
    for key, values in found.items():
        np.testing.assert_allclose(values, pinned[key], rtol=1e-7, atol=1e-12, err_msg=key)
