"""Two processes that meet on loopback."""

import socket
import subprocess
import sys
import time

import pytest

import jaxts
from benchmarks.cases import MATURITIES, gaussian_model


@pytest.mark.long
def test_two_processes_survive_a_death_and_give_the_draws_of_one_with_two_devices(tmp_path):
    (tmp_path / "yields.csv").write_text(jaxts.simulate(gaussian_model(1), 40, MATURITIES).panel.to_csv())
    command = [sys.executable, "-m", "jaxts", "fit", tmp_path / "yields.csv", "--model", "gaussian", "--factors", "1"]
    command += ["--starts", "2", "--draws", "20000", "--device", "cpu", "--resume"]

    def launch():
        with socket.socket() as spare:
            spare.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{spare.getsockname()[1]}"
        shared = [*command, "--out", tmp_path / "two", "--cores", "1", "--coordinator", address, "--processes", "2"]
        return [subprocess.Popen([*shared, "--process-id", rank], stderr=subprocess.PIPE, text=True) for rank in "01"]

    first, second = launch()
    try:
        while not (tmp_path / "two" / "checkpoint" / "pmmh-000003.npz").exists():
            assert first.poll() is None, first.stderr.read()
            time.sleep(0.005)
        second.kill()
        second.communicate()
        assert "Another process of this job has stopped" in first.communicate(timeout=200)[1] and first.returncode == 1
        first, second = launch()
        for process in (first, second):
            said = process.communicate(timeout=400)[1]
            assert process.returncode == 0, said
    finally:
        first.kill()
        second.kill()
    subprocess.run([*command, "--out", tmp_path / "one", "--cores", "2"], check=True, capture_output=True)
    assert jaxts.load(tmp_path / "two").draws.equals(jaxts.load(tmp_path / "one").draws)
