"""The twisted filter under each schedule, against quadrature at 50 posterior draws of two-factor runs: RUN..."""

import sys

import jax
import numpy as np

import jaxts
from benchmarks.common import announce
from jaxts.numerics.devices import Layout, as_key, key_rows, spread
from jaxts.numerics.programs import Fixed

REPEATS = 64


def log_likelihood(chosen, maturities, yields, item):
    return chosen.log_likelihood(item[0].state_space(maturities), yields, as_key(item[1]))


def at_draws(fit, chosen, repeats, vectorize):
    rows = np.repeat(np.linspace(0, len(fit.ensemble.paths) - 1, 50).astype(int), repeats)
    batch = (jax.tree.map(lambda leaf: leaf[rows], fit.ensemble.models), key_rows(np.random.default_rng(0), len(rows)))
    function, layout = Fixed(log_likelihood, (chosen, fit.panel.maturities)), Layout.find(vectorize=vectorize)
    return spread(function, fit.panel.yields, batch, layout, repeats).reshape(-1, repeats)


if __name__ == "__main__":
    announce()
    for run in sys.argv[1:]:
        fit = jaxts.load(run)
        exact = at_draws(fit, jaxts.filters.Grid(500), 1, False)
        for name, wide in (("CPU", False), ("GPU", True)):
            gaps = at_draws(fit, jaxts.filters.Twisted(fit.details["particles"]), REPEATS, wide) - exact
            bias, sd = np.log(np.exp(gaps).mean(axis=1)), gaps.std(axis=1)
            print(f"{run}, {name}'s schedule, {fit.details['particles']} particles:")
            print(f"  log of the mean likelihood ratio {bias.mean():.3f} (from {bias.min():.2f} to {bias.max():.2f})")
            print(f"  median sd {np.median(sd):.2f} (largest {sd.max():.2f})", flush=True)
