"""The kernels that an A100 would launch for the likelihoods of 1,024 models. Over its budget it exits with 1."""

import os
import sys

os.environ["JAX_PLATFORMS"] = "cpu"

import jax
import numpy as np

import jaxts
from benchmarks.census import census, missing
from jaxts.filters import Twisted

MODELS, LAUNCH_BUDGET = 1024, 20_000


def likelihood():
    """Counts depend on shapes alone, so zeros stand in for the US sample's 204 quarters at six maturities."""
    builder = jaxts.Quadratic(2).bind(jaxts.sample_panel())
    space = builder.model(np.ones(len(builder.table.names))).state_space("3m,6m,1y,3y,5y,10y")
    spaces = jax.tree.map(lambda leaf: np.stack([leaf] * MODELS), space)

    def each(spaces, yields, rows):
        return jax.vmap(Twisted(64).log_likelihood, (0, None, 0))(spaces, yields, jax.random.wrap_key_data(rows))

    found = census(each, spaces, np.zeros((204, 6)), np.zeros((MODELS, 2), np.uint32))
    print(
        f"Twisted(64) for {MODELS} models, by JAX {jax.__version__}: {found.seconds:.1f} CPU seconds of compiling, "
        f"{found.launches} launches (at most {LAUNCH_BUDGET}), {found.waits} waits for the host"
    )
    if found.launches > LAUNCH_BUDGET or found.waits:
        sys.exit("The likelihood is over its budget for a GPU.")


if __name__ == "__main__":
    if lacking := missing():
        print(f"SKIPPED: the launch budget was not checked, because this machine lacks {lacking}.")
    else:
        likelihood()
