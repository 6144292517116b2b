"""The self-test's driver. CI runs its real parts, by `make gpu`."""

import json
import subprocess
import sys

import pytest

from jaxts.cli import main

PART = """
import json, sys, time
part, device = sys.argv[1:3]
rate, mean = (300.0, 1.0) if device == "gpu" else (10.0, 0.0)
if part == "machine":
    print(json.dumps({"what": "gpu (a card)"}))
elif part == "likelihoods":
    print(json.dumps({"what": "close", "gap": 0.1, "limit": 1}), flush=True)
    time.sleep(600)
elif part == "fit":
    sys.exit("no such kernel")
else:
    print(json.dumps({"what": "growth", "figures": {"likelihoods a second": rate}, "means": [[mean, 0.1]]}))
"""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return (stop.value.code or 0, *capsys.readouterr())

    return command


@pytest.fixture
def made_up_parts(monkeypatch):
    start = subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda words, **x: start([sys.executable, "-c", PART, *words[3:]], **x))


def test_it_needs_a_gpu_and_known_parts(run):
    for line, said in (("selftest", "finds no GPU"), ("selftest speed", "throughput")):
        status, _, err = run(line)
        assert status == 2 and said in err


def test_a_wrong_answer_or_an_error_fails_it_and_the_later_parts_still_run(run, made_up_parts):
    status, out, err = run("selftest suite fit")
    assert status == 1 and "--device cpu" in err and out.index("no such kernel") < out.index("growth")
    assert "in Monte Carlo errors: 7.1, limit 5: FAILED" in out and "times as fast as two cores: warm 30" in out


def test_a_part_that_overruns_is_stopped_and_its_results_join_the_earlier_ones(run, made_up_parts, tmp_path):
    (tmp_path / "gpu.json").write_text(json.dumps({"format": 1, "selftest": [{"what": "earlier"}]}))
    assert run("selftest --quick --minutes 0.05 --out gpu.json")[0] == 0
    rows = json.loads((tmp_path / "gpu.json").read_text())["selftest"]
    assert [row["what"] for row in rows] == ["earlier", "gpu (a card)", "close", "out of time"]


def test_another_file_is_left_alone(run, tmp_path):
    (tmp_path / "model.json").write_text('{"format": 1}')
    assert run("selftest --out model.json")[0] == 2 and (tmp_path / "model.json").read_text() == '{"format": 1}'
