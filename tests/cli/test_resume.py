import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import jaxts
from benchmarks.cases import MATURITIES, quadratic_model

FILES = {
    "recipe.toml",
    "summary.json",
    "model.json",
    "data.csv",
    "factors.csv",
    "fitted.csv",
    "decomposition.csv",
    "endpoint.csv",
    "term_premia.csv",
    "draws.nc",
    "report.html",
}


def command(folder, out, *more):
    options = [
        "--model=quadratic",
        "--factors=1",
        "--starts",
        "2",
        "--chains",
        "2",
        "--draws",
        "4000",
        "--warmup",
        "500",
    ]
    return [sys.executable, "-m", "jaxts", "fit", folder / "yields.csv", *options, "--out", folder / out, *more]


def interrupt(arguments, awaited, signal_number, delay=0):
    # A shell's background job ignores Ctrl-C. Its children would too, unless it has a handler of its own.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        while not awaited.exists():
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.005)
        time.sleep(delay)
        process.send_signal(signal_number)
        return process.communicate()[1], process.returncode


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("resume")
    (folder / "yields.csv").write_text(jaxts.simulate(quadratic_model(1), 40, MATURITIES).panel.to_csv())
    done = subprocess.run(command(folder, "unbroken"), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.mark.long
def test_the_run_folder_has_the_documented_files_and_keys(folder):
    assert {path.name for path in (folder / "unbroken").iterdir()} == FILES
    summary = json.loads((folder / "unbroken" / "summary.json").read_text())
    assert (summary["format"], summary["model"], summary["method"], summary["converged"]) == (
        2,
        "quadratic",
        "pmmh",
        True,
    )
    assert set(summary["parameters"]["mu[1]"]) == {"estimate", "sd", "q05", "q95", "ess", "rhat", "mcse", "geweke"}
    assert summary["details"]["draws_per_chain"] == 4000
    assert list(summary["rmse_bp_by_maturity"]) == MATURITIES.split(",")


@pytest.mark.long
def test_a_run_that_is_killed_interrupted_and_damaged_resumes_to_the_same_draws(folder):
    steps, resume = folder / "broken" / "checkpoint", command(folder, "broken", "--resume")
    assert interrupt(command(folder, "broken"), steps / "quasi-000002.npz", signal.SIGKILL)[1] == -signal.SIGKILL
    said, status = interrupt(resume, steps / "pmmh-000005.npz", signal.SIGINT)
    assert status == 130 and "--resume" in said and "Traceback" not in said
    for more, message in (
        ([], "unfinished"),
        (["--resume", "--seed", "2"], "seed was 1"),
        (["--resume", "--end", "2008"], "data differs"),
    ):
        refused = subprocess.run(command(folder, "broken", *more), capture_output=True, text=True)
        assert refused.returncode == 2 and message in refused.stderr
    (steps / "pmmh-000002.npz").write_bytes((steps / "pmmh-000002.npz").read_bytes()[:500])
    untouched = (steps / "pmmh-000003.npz").stat().st_mtime_ns
    said, _ = interrupt(resume, steps / "pmmh-000015.npz", signal.SIGKILL)
    assert "damaged" in said and (steps / "pmmh-000003.npz").stat().st_mtime_ns == untouched
    subprocess.run(resume, check=True, capture_output=True)
    assert jaxts.load(folder / "broken").draws.equals(jaxts.load(folder / "unbroken").draws)
    assert {path.name for path in (folder / "broken").iterdir()} == FILES


@pytest.mark.long
def test_kills_at_random_moments_and_a_full_disk_lose_no_finished_step(folder):
    steps, resume = folder / "random" / "checkpoint", command(folder, "random", "--resume")
    # The kernel refuses to let any file grow past this size, which the first steps stay under.
    limit = "import os, resource, sys; resource.setrlimit(resource.RLIMIT_FSIZE, (20_000,) * 2); "
    limited = [sys.executable, "-c", limit + "os.execv(sys.executable, sys.argv[1:])", *resume]
    full = subprocess.run(limited, capture_output=True, text=True)
    assert full.returncode == 2 and "Cannot write" in full.stderr and "--resume" in full.stderr.splitlines()[-1]
    rng = np.random.default_rng(0)
    for awaited in ("quasi-000001", f"pmmh-{rng.integers(2, 30):06d}"):
        finished = {path: path.stat().st_mtime_ns for path in steps.glob("*.npz")}
        said, status = interrupt(resume, steps / f"{awaited}.npz", signal.SIGKILL, rng.uniform(0, 0.3))
        assert status == -signal.SIGKILL and "damaged" not in said
        assert finished and {path: path.stat().st_mtime_ns for path in finished} == finished
    subprocess.run(resume, check=True, capture_output=True)
    assert jaxts.load(folder / "random").draws.equals(jaxts.load(folder / "unbroken").draws)


@pytest.mark.long
def test_a_short_run_in_the_papers_set_up_says_that_it_did_not_converge(folder):
    done = subprocess.run(
        command(
            folder, "short", "--draws", "8", "--chains", "1", "--filter", "cdpf", "--particles", "300", "--no-jumps"
        ),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 3 and "NOT CONVERGED" in done.stdout
    assert "did not converge" in (folder / "short" / "report.html").read_text()
    details = jaxts.load(folder / "short").details
    assert (details["filter"], details["particles"]) == ("cdpf", 300) and "jump" not in details["acceptance"]
