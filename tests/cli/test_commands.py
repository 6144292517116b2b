import io
import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jaxts
from benchmarks.cases import MATURITIES, gaussian_model, quadratic_model
from jaxts.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jaxts.save_model(quadratic_model(), "quadratic.json")
    jaxts.save_model(gaussian_model(), "gaussian.json")

    def command(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return (stop.value.code or 0, *capsys.readouterr())

    return command


@pytest.mark.parametrize("arguments", [["--help"], ["fit", "--help"], ["data"]])
def test_help_and_data_import_no_jax(arguments):
    program = (
        f"import sys\nfrom jaxts.cli import main\ntry: main({arguments})\nfinally: assert 'jax' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True).returncode == 0


def test_importing_switches_on_float64():
    program = "import os; os.environ.pop('JAX_ENABLE_X64', 0); import jaxts, jax.numpy as n; print(n.ones(1).dtype)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "float64"


def test_price_prints_full_precision(run):
    status, out, _ = run("price quadratic.json --state=-0.02,0.1 --maturities 3m,10y")
    table = pd.read_csv(io.StringIO(out), float_precision="round_trip")
    assert status == 0 and list(table["maturity"]) == ["3m", "10y"]
    assert table["yield"][0] == pytest.approx(400 * (5e-4 + 0.02**2 + 0.1**2 - 1.4 * 0.002), rel=1e-14)


def test_simulated_yields_go_through_data_and_loglik(run):
    assert run(f"simulate gaussian.json --periods 40 --maturities {MATURITIES} --out y.csv")[0] == 0
    _, out, said = run("data y.csv")
    assert out.startswith("date,3m,1y,3y,10y\n2000-03-31,") and "40 quarterly dates" in said
    exact, noisy = (
        json.loads(run(f"loglik gaussian.json y.csv --filter {name} --json")[1]) for name in ("kalman", "cdpf")
    )
    assert exact["sd"] == 0 < noisy["sd"] and noisy["seconds"] > 0
    assert abs(noisy["loglik"] - exact["loglik"]) < 4.5 * noisy["sd"] / np.sqrt(20) + noisy["sd"] ** 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit --device gpu", "finds no GPU"),
        ("fit --model cubic", "affine, cir, gaussian, habitat, hybrid, quadratic, shadow, vasicek"),
        ("fit --start 1989", "Too few dates"),
        ("fit --factors 7", "at least as many maturities"),
        ("fit --maturities 1m,3m,1y", "not 1m"),
        ("fit --method qml --chains 2", "no use for --chains"),
        ("fit --max-minutes 0", "must be a positive number"),
        ("fit --max-minutes nan", "must be a positive number"),
        ("fit --model quadratic --filter kalman", "linear Gaussian"),
        ("fit --draws 0", "at least 8"),
        ("fit --bound mu", "a name and two numbers"),
        ("fit --out .", "--overwrite"),
        ("fit absent.csv", "No such file"),
        ("price quadratic.json --state=1", "2 factors"),
        ("price quadratic.json --state=a,b", "finite numbers"),
        ("price quadratic.json --state=0,0 --maturities 10", "with its unit"),
        ("loglik quadratic.json --filter best", "Choose from"),
        ("loglik quadratic.json --frequency monthly", "The model is quarterly"),
        ("simulate gaussian.json --out gaussian.json", "exists already"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_no_folder(run, tmp_path, line, message):
    status, out, said = run(line)
    assert (status, out) == (2, "") and message in said.splitlines()[-1] and said.count("Error") == 1
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 3}, "Upgrade"),
        ({"format": "1"}, "without quotes"),
        ({"error_sd": -1}, "positive"),
        ({"error_sd": "0.2"}, "finite number"),
        ({"physical": None}, "physical.intercept"),
        ({"shock_cholesky": [[1, 1], [0, 1]]}, "lower triangular"),
        ({"shock_cholesky": [[1], [0, 1]]}, "2 by 2"),
        ({"model": ["gaussian"]}, "Choose from"),
        ({"physical": {"intercept": [0, 0], "transition": [[1, 0], [0, 0.5]]}}, "not stationary"),
        ({"short_rate": {"constant": 0, "linear": [0, 0], "quadratic": [[-1e4, 0], [0, 1]]}}, "no finite bond prices"),
    ],
)
def test_a_faulty_model_file_is_explained(run, tmp_path, change, message):
    file = tmp_path / "quadratic.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | change))
    status, _, said = run("loglik quadratic.json --filter ekf")
    assert status == 2 and message in said


def test_the_help_of_fit_opens_with_an_example_and_a_dozen_options(capsys, monkeypatch):
    monkeypatch.setattr("typer.rich_utils.MAX_WIDTH", 200)
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    opening, arguments, first, *rest = capsys.readouterr().out.split("╭")
    assert "jaxts fit yields.csv" in opening and "bundled" in arguments
    assert len(re.findall(r"(?m)^│ --", first)) == 15 and "--surveys" in first and "l0[1],l1[2,3]" in "".join(rest)
