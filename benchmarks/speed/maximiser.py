"""`maximise` beside Optimistix's BFGS, on three quasi-likelihoods, from the end of the same search.

Optimistix compiles the objective into its own loop. A fit needs the gradient apart too, for the standard errors, so
that compiling is extra.
"""

import time

import jax
import jax.numpy as jnp
import numpy as np
import optimistix

import jaxts
from benchmarks.accuracy.pairs import job
from benchmarks.common import announce
from jaxts.estimators.likelihood.maximum import best_start, gradients_of
from jaxts.filters import CentralDifferenceKalman
from jaxts.numerics.devices import Layout
from jaxts.numerics.maximise import KINKED, SMOOTH, maximise
from jaxts.numerics.optimize import climb, covariance_root
from jaxts.samplers.chains import Job
from jaxts.samplers.monitor import Monitor


def loss(steps, given):
    posterior, start, root = given
    value = posterior.log_likelihood(posterior.parameters(start + root @ steps), None)
    return jnp.where(jnp.isfinite(value), -value, jnp.inf)


def compare(model, market):
    run = Job(1, Layout.find(), Monitor())
    surface, *_, start = best_start(*job(model, "qml", market)[:2], CentralDifferenceKalman(), 32, run)
    start, gradients = climb(surface.terms, start.point, 100), gradients_of(surface.posterior, None, run.layout)
    gradients(start.point[None])
    began = time.perf_counter()
    ours = maximise(gradients, start, KINKED if surface.posterior.builder.has_kinks else SMOOTH)
    between = time.perf_counter()
    given = jax.device_put((surface.posterior.padded(), start.point, covariance_root(start.curvature)))
    solver = optimistix.BFGS(1e-8, 1e-5)
    theirs = optimistix.minimise(
        loss, solver, 0 * given[1], given, max_steps=2000, throw=False
    ).value.block_until_ready()
    seconds = time.perf_counter() - between
    gain = gradients(np.asarray(given[1] + given[2] @ theirs)[None])[0][0] - ours.value
    print(f"{model}, {market}: ours {between - began:.1f} s, Optimistix {seconds:.1f} s and {gain:+.2f} log points")


if __name__ == "__main__":
    jaxts.configure(cache=False)
    announce()
    for case in (("gaussian", "UK"), ("quadratic", "UK"), ("shadow", "Japan")):
        compare(*case)
