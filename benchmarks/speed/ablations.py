"""What each of the engine's speed-ups gains: whole cold commands, with one of them switched off at a time.

    python -m benchmarks.speed.ablations [NAME...] [--jobs JOB...] [--seeds N]

A row is a ratio of seconds to those with everything on, for the same seed. A mechanism stays if it gains 1.3 times on
some job, or mends a wrong answer.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import records
from benchmarks.common import announce, whole_command
from benchmarks.speed.commands import MONTHLY, QUADRATIC, WU_XIA

JOBS = {"US": QUADRATIC, "shadow": (*MONTHLY, *WU_XIA), "quadratic": (*MONTHLY, "--model", "quadratic")}
_MINUTES = 4  # after which a fit is cut, and its ratio is a lower bound


def patched(module, statement):
    """Its imports come before the command's own, so it first makes garbage collection as rare as the command does."""
    return {"prelude": f"import gc\ngc.set_threshold(200_000)\nimport jax, jaxts.{module} as module\n{statement}"}


# For each mechanism, the options and the code that switch it off.
SWITCHES = {
    # Sixteen chains fill two cores' lanes by themselves, so that each computes only its next step.
    "prefetching": (("--chains", 16), {}),
    "lanes": ((), patched("numerics.devices", "module.in_lanes = jax.vmap")),
    "emulator": (("--no-emulator",), {}),
    "ridge": ((), patched("models.quadratic", "module.QuadraticCurve.folds = False")),
    "float32": ((), patched("filters.particle", "module.ParticleFilter.dtype = lambda *_: jax.numpy.float64")),
}


def timed(run, job, seed, options=(), **how):
    arguments = (*JOBS[job], "--seed", seed, "--max-minutes", _MINUTES, *options)
    summary, seconds, _ = whole_command(run, *arguments, **how)
    ess = min(row["ess"] or 0 for row in summary["parameters"].values())
    print(f"  {job}, seed {seed}: {seconds:.1f} s, least ESS {ess:.0f}, converged {summary['converged']}", flush=True)
    return seconds, summary["converged"]


def main(names, jobs, seeds, scratch):
    announce()
    found = {}
    for job in jobs:
        for seed in range(1, seeds + 1):
            print("everything on")
            usual, _ = timed(scratch / "run", job, seed)
            for name in names:
                print(f"without {name}")
                seconds, converged = timed(scratch / "run", job, seed, SWITCHES[name][0], **SWITCHES[name][1])
                found.setdefault((name, job), []).append((seconds / usual, converged))

    def cell(results):
        ratios, converged = zip(*results, strict=True)
        return f"{'' if all(converged) else 'over '}{np.exp(np.mean(np.log(ratios))):.2f}"

    print(records.markdown(["without", *jobs], [[name, *(cell(found[name, job]) for job in jobs)] for name in names]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(SWITCHES))
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=["US", "shadow"])
    parser.add_argument("--seeds", type=int, default=1)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        main(given.names, given.jobs, given.seeds, Path(folder))
