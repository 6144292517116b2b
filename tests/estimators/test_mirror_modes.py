"""A short sample under a narrow prior, on which the search finds both mirror images of the best mode."""

import numpy as np
import pytest

import jaxts
from benchmarks import flat

BOUNDS = {"phi": (0.02, 0.1), "mu": (0.1, 0.2), "sigma": (0.004, 0.01), "f0": (0.3, 2), "f1": (-20, 0)}
BOUNDS |= {"alpha": (0, 0.002), "error_sd": (0.1, 0.4)}
# From four runs of benchmarks/accuracy/one_factor.py with 6,000 points.
EVIDENCE, ITS_ERROR = -53.89, 0.04


@pytest.mark.long
def test_nuts_converges_and_the_evidence_counts_the_model_once():
    specification = flat.Quadratic(1, bounds=BOUNDS, mean_yields=None, rising=False)
    builder = specification.bind(jaxts.sample_panel(maturities="3m,1y,5y"))
    truth = np.random.default_rng(3).uniform(builder.table.lower, builder.table.upper)
    panel = jaxts.simulate(builder.model(truth), 24, builder.maturities, seed=3).panel
    fit = jaxts.fit(panel, specification, jaxts.NUTS(), seed=3)
    assert fit.converged
    found = fit.evidence["bridge"]._asdict()
    assert abs(found["value"] - EVIDENCE) < 4.5 * np.hypot(found["error"], ITS_ERROR)
