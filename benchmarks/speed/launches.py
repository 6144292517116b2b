"""What an A100 would cost, in compiling and in kernel launches, with no device. Name any of these parts:

likelihood   one likelihood for 1,024 models. It needs no reference data, and over its budget it exits with 1.
release      the seconds of compiling that, over the release's
regression   step one of the three-factor quadratic regression
fit          the default fit of the US sample

The last two run a GPU's layout on the CPU, and add up the programs that the run called.
"""

import itertools
import json
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from unittest import mock

os.environ["JAX_PLATFORMS"] = "cpu"

import jax
import numpy as np

import jaxts
from benchmarks.census import census, missing
from jaxts.filters import Twisted
from jaxts.numerics.devices import Layout, Stage
from jaxts.numerics.schedule import using_schedule
from jaxts.specifications.dynamics import FlatDynamics

MODELS, LAUNCH_BUDGET = 1024, 20_000
MICROSECONDS = (2, 5)  # that a launch usually takes
HOST_CORES = (2, 16)  # for which the time is predicted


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


def release():
    from benchmarks.common import check
    from benchmarks.speed.release import ROOT, install

    def seconds(package):
        paths = [ROOT, *(Path(each).resolve() for each in os.environ.get("PYTHONPATH", "").split(os.pathsep) if each)]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, paths)), "XLA_FLAGS": ""}
        command = [sys.executable, "-m", "benchmarks.speed.launches", "likelihood"]
        said = subprocess.check_output(command, cwd=package, env=environment, text=True)
        print(f"  {package.name}: {said}", end="", flush=True)
        return float(re.search(r"([\d.]+) CPU seconds", said)[1])

    with tempfile.TemporaryDirectory() as folder:
        check("compiling, over the release's", seconds(ROOT) / seconds(install(Path(folder) / "release")), at_most=0.4)


class Ledger:
    """Counts the calls of each stage that a GPU would run, and the turns of its loops of unknown length."""

    def __init__(self):
        self.calls, self.stages, self.turns, self.now = Counter(), {}, Counter(), "Starting"

    def progress(self, stage, *_):
        self.now = stage

    def counting(self):
        call = Stage.__call__

        def counted(stage, block, device):
            if stage.wide:
                leaves, structure = jax.tree.flatten(stage.arguments)
                key = (stage.function, structure, tuple(leaf.shape for leaf in leaves))
                self.stages[key] = stage
                self.calls[self.now, key] += 1
            return call(stage, block, device)

        return mock.patch.object(Stage, "__call__", counted)

    def naming_loops(self, count):
        """Number the loops in the order in which they are traced, and if `count`, have each report its turns."""
        loop, numbers = jax.lax.while_loop, itertools.count()

        def named(condition, body, start):
            name = f"loop{next(numbers)}"

            def reporting(carry):
                jax.debug.callback(lambda: self.turns.update([name]))
                return body(carry)

            with jax.named_scope(name):
                return loop(condition, reporting if count else body, start)

        return mock.patch.object(jax.lax, "while_loop", named)

    def predict(self):
        """Programs compile side by side, so they take their sum over the cores, or as long as the longest."""
        counts, launches = {}, Counter()
        for key, stage in self.stages.items():
            with using_schedule(True), self.naming_loops(False):
                counts[key] = found = census(lambda *each, stage=stage: stage.function(*each), *stage.arguments)
            print(f"  {stage.function.__name__}: {found}", flush=True)
            launches["in loops"] += sum(self.turns[name] * turn for name, turn in found.loops.items())
        for (part, key), calls in self.calls.items():
            launches[part] += calls * counts[key].launches
        for part, count in (+launches).items():
            print(f"  {part}: {count:,}")
        seconds = [found.seconds for found in counts.values()]
        print(f"  In all {launches.total():,} launches, and {sum(seconds):.0f} CPU seconds of compiling.")
        for cores in HOST_CORES:
            low, high = (max(*seconds, sum(seconds) / cores) + launches.total() * each / 1e6 for each in MICROSECONDS)
            print(
                f"  Predicted, not measured: with {cores} cores, compiling and launches take {low:.0f} to {high:.0f} s."
            )


def whole_fit():
    from benchmarks.accuracy import us_posterior
    from benchmarks.common import US, check

    ledger, layout = Ledger(), Layout(Layout.find().devices[:1], vectorize=True)
    with ledger.counting(), mock.patch.object(Layout, "find", return_value=layout):
        fit = jaxts.fit(jaxts.read_yields(US), vectorize=True, progress=ledger.progress)
    print(f"{fit!r}: {fit.details['chains']} chains, log-likelihood {fit.loglik:.2f}, {fit.seconds:.0f} s", flush=True)
    gap = us_posterior.largest_gap(us_posterior.sign_free_moments(fit), json.loads(us_posterior.RECORD.read_text()))
    check("largest gap to the recorded posterior means, in Monte Carlo errors", gap, at_most=4)
    ledger.predict()


def regression():
    from benchmarks.common import DATA
    from jaxts.estimators.cross_section.portfolio import PortfolioForm
    from jaxts.estimators.cross_section.regression.steps import Steps
    from jaxts.samplers.chains import Job
    from jaxts.samplers.monitor import Monitor

    panel, ledger = jaxts.read_yields(DATA / "gsw_25_maturities_monthly.csv", start=1990, end=2013), Ledger()
    job = Job(1, Layout(Layout.find().devices[:1], vectorize=True), Monitor())
    steps = Steps(
        panel,
        PortfolioForm.of(panel, jaxts.Quadratic(3, normalization="diagonal")),
        job,
        FlatDynamics(),
        5,
    )
    with ledger.counting(), ledger.naming_loops(True):
        best = steps.step_one(steps.search(jaxts.Regression().starts)[0])[0]
    print(f"Step one of the three-factor quadratic model: RMSE {best.rmse:.3f} bp, turns {dict(ledger.turns)}")
    ledger.predict()


PARTS = {"likelihood": likelihood, "release": release, "regression": regression, "fit": whole_fit}


if __name__ == "__main__":
    parts = sys.argv[1:] or list(PARTS)
    if lacking := missing():
        print(f"SKIPPED: the launch budget was not checked, because this machine lacks {lacking}.")
        sys.exit()
    if parts != ["likelihood"]:
        import benchmarks.common  # noqa: F401  (it sets JAX up, before the first array)
    for part in parts:
        PARTS[part]()
