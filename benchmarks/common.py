"""What the benchmarks share: the reference data, timing, the C pass, and whole commands."""

import ctypes
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxts

_ENVIRONMENT = dict(os.environ)  # for commands, which must choose their own flags for XLA
jaxts.configure(cache=False)

DATA = Path(os.environ.get("JAXTS_REFERENCE_DATA", Path(__file__).parents[2] / "shared" / "data")).resolve()
US = DATA / "us_treasury_quarterly.csv"
if not US.exists():
    sys.exit(f"The benchmarks need the reference data, and {DATA} lacks it. Set JAXTS_REFERENCE_DATA.")


def announce():
    from jaxts.numerics.devices import Layout

    info = Path("/proc/cpuinfo")
    names = (
        [line.split(":")[1].strip() for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    print(f"Device: {Layout.find().name}. Host: {names[0] if names else platform.processor()}, {os.cpu_count()} cores.")


def us_case():
    """The US sample, and the state space at the 2013 paper's posterior mean."""
    panel = jaxts.read_yields(US)
    return jaxts.load_model(DATA / "models" / "quadratic.json").state_space(panel.maturities), panel.yields


def repeat(function, repeats):
    """Each repeat's value, and the median seconds, after one call to compile."""
    function(0)
    values, seconds = [], []
    for seed in range(1, repeats + 1):
        started = time.perf_counter()
        values.append(float(function(seed)))
        seconds.append(time.perf_counter() - started)
    return np.array(values), float(np.median(seconds))


def guided_problem():
    """The US case in NumPy, with a Gaussian proposal for each date: the CDKF's law, widened to fit the truth.

    The rivals are handed this tuned proposal, and are not charged for finding it.
    """
    import jax

    from jaxts.filters import CentralDifferenceKalman, Twisted

    space, yields = us_case()
    rough = jax.jit(lambda: CentralDifferenceKalman().filtered(space, yields))()
    exact = jax.jit(lambda: Twisted(20_000).filtered(space, yields, jax.random.key(0)))()
    gaps = np.asarray(exact.mean - rough.mean)
    second_moments = np.asarray(exact.covariance) + gaps[:, :, None] * gaps[:, None]
    stretch = np.linalg.eigvals(np.linalg.solve(np.asarray(rough.covariance), second_moments)).real.max(axis=1)
    arrays = {
        "yields": yields,
        "error_sd": space.error_sd[0],
        "start_mean": space.start.mean,
        "start_root": space.start.cholesky,
    }
    arrays |= {"intercept": space.intercept, "slope": space.slope, "shock_root": space.shock_cholesky}
    arrays |= {"constant": space.curve.constant, "linear": space.curve.linear, "quadratic": space.curve.quadratic}
    roots = np.linalg.cholesky(np.asarray(rough.covariance)) * np.sqrt(np.maximum(stretch, 1))[:, None, None]
    return {name: np.asarray(value) for name, value in (arrays | {"means": rough.mean, "roots": roots}).items()}


def compiled(group, name):
    """The C function of this name, from the file of this name in this folder of benchmarks."""
    with tempfile.TemporaryDirectory() as folder:
        source, compiler = Path(__file__).parent / group / f"{name}.c", os.environ.get("CC", "cc")
        # Linking with -ffast-math would change the floating-point mode of this whole process.
        subprocess.run(
            [compiler, "-O3", "-march=native", "-ffast-math", "-fPIC", "-c", source, "-o", f"{folder}/c.o"], check=True
        )
        subprocess.run([compiler, "-shared", f"{folder}/c.o", "-o", f"{folder}/c.so", "-lm"], check=True)
        return ctypes.CDLL(f"{folder}/c.so")[name]


def c_pass(problem=None, repeats=40):
    """The log-likelihoods and the median seconds of the plain C filter with 5,000 particles."""
    p, lower = problem or guided_problem(), np.tril_indices(2)
    function = compiled("speed", "c_pass")
    array = np.ctypeslib.ndpointer(float, flags="C")
    function.argtypes = [
        ctypes.c_int,
        ctypes.c_int,
        array,
        array,
        ctypes.c_double,
        array,
        array,
        array,
        ctypes.c_uint64,
    ]
    function.restype = ctypes.c_double
    curve = np.column_stack([p["constant"], p["linear"], p["quadratic"][:, *lower] * [1, 2, 1]])
    laws = np.concatenate([p["start_mean"], p["start_root"][lower], p["intercept"], p["shock_root"][lower]])
    proposals = np.column_stack([p["means"], p["roots"][:, *lower]])
    y, curve, laws, slope, proposals = map(np.ascontiguousarray, (p["yields"], curve, laws, p["slope"], proposals))
    return repeat(
        lambda seed: function(len(y), 5000, y, curve, float(p["error_sd"]), laws, slope, proposals, seed), repeats
    )


def timed_command(words, cache=None, package=None, prelude=""):
    """Run `jaxts` with these words, and give its seconds and peak gigabytes.

    Nothing is compiled beforehand, unless a `cache` is shared. `package` is a folder with another jaxts to run.
    `prelude` is Python code that runs first.
    """
    with tempfile.TemporaryDirectory() as empty:
        script = f"{prelude}\nimport runpy\nrunpy.run_module('jaxts', run_name='__main__')"
        command = [sys.executable, "-c", script, *map(str, words)]
        environment, started = _ENVIRONMENT | {"JAXTS_CACHE": str(cache or empty)}, time.perf_counter()
        process = subprocess.Popen(command, env=environment, cwd=package, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
    if os.waitstatus_to_exitcode(status) not in (0, 3):
        sys.exit(f"{' '.join(command)} failed.")
    return seconds, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def whole_command(out, *arguments, **options):
    """The same for `jaxts fit`, with its summary first."""
    seconds, peak = timed_command(["fit", *arguments, "--out", out, "--overwrite"], **options)
    return json.loads((Path(out) / "summary.json").read_text()), seconds, peak


def check(what, value, at_most=None, at_least=None):
    """Print a figure beside its target."""
    met = value <= at_most if at_least is None else value >= at_least
    target = f"at most {at_most:g}" if at_least is None else f"at least {at_least:g}"
    print(f"{'met ' if met else 'MISS'} {what}: {value:.4g} ({target})", flush=True)
