"""Kernel launches on an A100, counted with no device. Name any of `likelihood`, `regression`, `fit` and `bundled`.

The last three run the GPU's layout and schedule on the CPU, and add up the stages that the run executed.
They save their fits in the folder named by KEEP_RUNS, if there is one.
A likelihood over its budget gives exit status 1. That part needs no reference data, and CI runs it.
"""

import itertools
import os
import sys
from collections import Counter
from unittest import mock

os.environ["JAX_PLATFORMS"] = "cpu"

import jax
import numpy as np

import jaxts
from benchmarks.census import census, missing
from jaxts.filters import Twisted
from jaxts.numerics.devices import Layout, Stage
from jaxts.numerics.schedule import using_schedule

LIKELIHOOD_BUDGET, FIT_BUDGET = 5000, 4_000_000
MICROSECONDS = (2, 5)  # that a launch usually takes


def likelihood():
    """Counts depend on shapes alone, so zeros stand in for the US sample's 204 quarters at six maturities."""
    builder = jaxts.Quadratic(2).bind(jaxts.sample_panel())
    space = builder.model(np.ones(len(builder.table.names))).state_space("3m,6m,1y,3y,5y,10y")
    spaces = jax.tree.map(lambda leaf: np.stack([leaf] * 256), space)

    def each(spaces, yields, rows):
        return jax.vmap(Twisted(64).log_likelihood, (0, None, 0))(spaces, yields, jax.random.wrap_key_data(rows))

    found = census(each, spaces, np.zeros((204, 6)), np.zeros((256, 2), np.uint32))
    print(f"Twisted(64) for 256 models: {found.launches} launches (at most {LIKELIHOOD_BUDGET}), {found.waits} waits")
    if found.launches > LIKELIHOOD_BUDGET or found.waits:
        sys.exit("The likelihood is over its budget for a GPU.")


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

    def total(self):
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
        low, high = (launches.total() * each / 1e6 for each in MICROSECONDS)
        print(f"  In all {launches.total():,}. Predicted, not measured: {low:.1f} to {high:.1f} s, after compiling.")
        return launches.total()


def whole_fit(name):
    from benchmarks.common import US, check
    from jaxts.analysis.selftest import posterior_gap

    panel, ledger = jaxts.read_yields(US) if name == "us" else jaxts.sample_panel(), Ledger()
    one_card = Layout(Layout.find().devices[:1], vectorize=True)
    with ledger.counting(), mock.patch.object(Layout, "find", return_value=one_card):
        wide = jaxts.fit(panel, vectorize=True, progress=ledger.progress)
    narrow = jaxts.fit(panel)
    for fit in (wide, narrow):
        print(
            f"{fit!r}: {fit.details['chains']} chains, log-likelihood {fit.loglik:.2f}, {fit.seconds:.0f} s", flush=True
        )
    if folder := os.environ.get("KEEP_RUNS"):
        wide.save(f"{folder}/{name}", overwrite=True)
    check(f"{name}: the two layouts' posterior means, in Monte Carlo errors", posterior_gap(wide, narrow), at_most=4)
    if name == "us":
        check("launches of the default fit", ledger.total(), at_most=FIT_BUDGET)


def regression():
    from benchmarks.common import DATA, check
    from jaxts.estimators.cross_section.portfolio import PortfolioForm
    from jaxts.estimators.cross_section.regression.steps import Steps
    from jaxts.samplers.chains import Job
    from jaxts.samplers.monitor import Monitor

    panel, ledger = jaxts.read_yields(DATA / "gsw_25_maturities_monthly.csv", start=1990, end=2013), Ledger()
    job = Job(1, Layout(Layout.find().devices[:1], vectorize=True), Monitor())
    steps = Steps(panel, PortfolioForm.of(panel, jaxts.Quadratic(3, normalization="diagonal")), job, "none", 1, 5)
    with ledger.counting(), ledger.naming_loops(True):
        best = steps.step_one(steps.search(jaxts.Regression().starts)[0])[0]
    print(f"Step one of the three-factor quadratic model: RMSE {best.rmse:.3f} bp, turns {dict(ledger.turns)}")
    check("launches of step one", ledger.total(), at_most=FIT_BUDGET)


if __name__ == "__main__":
    parts = sys.argv[1:] or ["likelihood", "regression", "fit", "bundled"]
    if lacking := missing():
        print(f"SKIPPED: the launch budget was not checked, because this machine lacks {lacking}.")
        sys.exit()
    if parts != ["likelihood"]:
        import benchmarks.common  # noqa: F401  (it sets JAX up, before the first array)
    if "likelihood" in parts:
        likelihood()
    if "regression" in parts:
        regression()
    if "fit" in parts:
        whole_fit("us")
    if "bundled" in parts:
        whole_fit("bundled")
