"""The twisted filter against quadrature at posterior draws of two-factor runs: RUN..."""

import sys

import jax
import numpy as np

import jaxts
from benchmarks.common import announce


def main():
    announce()
    for run in sys.argv[1:]:
        fit = jaxts.load(run)

        def errors(model, fit=fit):
            space, yields = model.state_space(fit.panel.maturities), fit.panel.yields
            chosen, keys = jaxts.filters.Twisted(fit.details["particles"]), jax.random.split(jax.random.key(0), 100)
            exact = jaxts.filters.Grid(500).log_likelihood(space, yields)
            return jax.lax.map(lambda key: chosen.log_likelihood(space, yields, key), keys) - exact

        gaps = np.asarray(jax.lax.map(errors, jax.tree.map(lambda leaf: leaf[::20], fit.ensemble.models)))
        bias = np.log(np.exp(gaps).mean(axis=1))
        print(
            f"{run}: at {len(gaps)} draws, sd {np.median(gaps.std(axis=1)):.2f} (largest {gaps.std(axis=1).max():.2f});"
        )
        print(f"  log of the mean likelihood ratio {bias.mean():.2f} (from {bias.min():.2f} to {bias.max():.2f})")


if __name__ == "__main__":
    main()
