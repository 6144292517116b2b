"""Record each model's log density at fixed points: `python -m tests.pinned.make`, with commit 30be43b imported.

The record is what that release computed. Later code must give the same numbers, so it is never written again.
"""

import json
from pathlib import Path

import jax
import numpy as np

import jaxts
from jaxts.filters import CentralDifferenceKalman
from jaxts.filters.state_space import path_log_density

RECORD = Path(__file__).with_name("log_densities.json")
SPECIFICATIONS = {
    "gaussian": jaxts.Gaussian(3),
    "quadratic": jaxts.Quadratic(2),
    "quadratic, three factors": jaxts.Quadratic(3),
    "shadow, wu-xia": jaxts.Shadow(2, pricing="wu-xia", lower_bound="estimate"),
    "shadow, priebsch": jaxts.Shadow(2, lower_bound=2.0),
    "hybrid": jaxts.Hybrid(1, paths=32),
    "vasicek": jaxts.Vasicek(2),
    "cir": jaxts.CIR(1),
    "affine": jaxts.Affine(2),
    "habitat": jaxts.Habitat(),
}


def sample():
    return jaxts.sample_panel(start=1960, end=1972)


def figures(parameters, log_jacobian, admitted, space, yields):
    """The map to the parameters, the prior, the quasi-likelihood, and the joint density of yields and factors."""
    path = jax.vmap(space.from_estimate)(CentralDifferenceKalman().filtered(space, yields))
    return {
        "parameters": parameters,
        "log_jacobian": log_jacobian,
        "admitted": admitted,
        "quasi_loglik": CentralDifferenceKalman().log_likelihood(space, yields),
        "path_log_density": path_log_density(space, yields, path[..., None])[0],
    }


def in_the_release(mapping, panel, position):
    parameters, log_jacobian = mapping.parameters(position)
    space = mapping.model(parameters).state_space(panel.maturities)
    return figures(parameters, log_jacobian, mapping.admits(parameters), space, panel.yields)


if __name__ == "__main__":
    jaxts.configure()
    panel, record = sample(), {}
    for name, specification in SPECIFICATIONS.items():
        mapping = specification.for_sampling(panel)
        starts = mapping.starts(panel, np.random.default_rng(0), 3)
        positions = np.array([mapping.coordinates(start, margin=0.02) for start in starts])
        found = jax.lax.map(lambda x, mapping=mapping: in_the_release(mapping, panel, x), positions)
        record[name] = {"positions": positions.tolist()} | {key: value.tolist() for key, value in found.items()}
    RECORD.write_text(json.dumps(record) + "\n")
