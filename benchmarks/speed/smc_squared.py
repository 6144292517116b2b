"""`jaxts.estimate_by_date` beside the SMC² of `particles` and smcx, on 200 dates of stochastic volatility.

The error is that of the posterior means on three dates, in posterior standard deviations, from long fits of those
dates. Work at equal error is seconds times squared error. Our seconds are of the whole call on two cores, with its
first fit and its compiling. `particles` runs on one core, so its seconds are halved.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import smcx
from jax.scipy import stats

import jaxts
from benchmarks.common import announce, check
from benchmarks.speed.own_model import PRIORS, RETURNS
from benchmarks.standard_models import Volatility

FIRST, CHECKED, SEEDS, RIVAL_VECTORS = 150, np.array([160, 180, 200]), (1, 2, 3), 200


def build(values):
    return Volatility(**values)


def ours(seed):
    began = time.perf_counter()
    found = jaxts.estimate_by_date(build, RETURNS, PRIORS, first=FIRST, seed=seed)
    return found[list(PRIORS)].to_numpy()[CHECKED - FIRST - 1], time.perf_counter() - began


def particles(seed):
    with tempfile.TemporaryDirectory() as folder:
        given, found, script = f"{folder}/given.npz", f"{folder}/found.npz", Path(__file__).with_name("rival_smc2.py")
        np.savez(given, returns=RETURNS)
        subprocess.run(
            [os.environ["PARTICLES_PYTHON"], script, given, str(RIVAL_VECTORS), str(seed), found], check=True
        )
        with np.load(found) as result:
            return result["means"][CHECKED - 1], float(result["seconds"]) / 2


def by_smcx(seed):
    def draw(key, count):
        first, second, third = jax.random.split(key, 3)
        own = (
            2 * jax.random.normal(first, (count,)),
            jax.random.beta(second, 9, 1, (count,)),
            jax.random.gamma(third, 2, (count,)) / 5,
        )
        return jnp.column_stack(own)

    def log_prior(x):
        return stats.norm.logpdf(x[0], 0, 2) + stats.beta.logpdf(x[1], 9, 1) + stats.gamma.logpdf(x[2], 2, scale=0.2)

    def initial(key, count, x):
        return x[0] + x[2] / jnp.sqrt(1 - x[1] ** 2) * jax.random.normal(key, (count, 1))

    def transition(key, state, x):
        return x[0] + x[1] * (state - x[0]) + x[2] * jax.random.normal(key, state.shape)

    def seen(observed, state, _):
        return stats.norm.logpdf(observed[0], 0, jnp.exp(state[0] / 2))

    began = time.perf_counter()
    model = (draw, log_prior, initial, transition, seen)
    found = smcx.smc2(jax.random.key(seed), *model, jnp.asarray(RETURNS), 1000, 100, num_pmmh_steps=3)
    means = np.einsum("tn,tnk->tk", jax.nn.softmax(found.filtered_log_weights), found.filtered_params)
    return means[CHECKED - 1], time.perf_counter() - began


if __name__ == "__main__":
    if "PARTICLES_PYTHON" not in os.environ:
        sys.exit("Set PARTICLES_PYTHON to an interpreter that has the library particles.")
    announce()
    tables = [jaxts.estimate(build, RETURNS[:count], PRIORS, jaxts.PMMH(draws=8000)).summary() for count in CHECKED]
    truth, sds = (np.array([table.loc[list(PRIORS), column] for table in tables]) for column in ("estimate", "sd"))
    work = {}
    for way in (ours, particles, by_smcx):
        means, seconds = zip(*map(way, SEEDS), strict=True)
        square = np.mean(((np.array(means) - truth) / sds) ** 2)
        print(f"{way.__name__}: error {square**0.5:.3f} in {np.mean(seconds):.0f} s", flush=True)
        work[way] = square * np.mean(seconds)
    print(f"smcx's work at equal error, over ours: {work[by_smcx] / work[ours]:.1f}")
    check("that of particles", work[particles] / work[ours], at_least=10)
