"""Runs that an earlier release left unfinished keep their settings, and compute their steps again.

`unfinished` has the descriptions that the two releases wrote for the jobs below, and the first one's results.
"""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxts
from tests.saved import make

AGAIN = "its steps are computed again"
FEW = {"starts": 2, "chains": 2}


def sample(start=1980):
    return jaxts.sample_panel(start=start, end=1987, maturities="3m,1y,3y,5y")


JOBS = {
    "format-1-pmmh": (sample(), jaxts.Quadratic(1), jaxts.PMMH(starts=2, draws=750)),
    "format-1-mala": (sample(), jaxts.Vasicek(1), jaxts.MALA(**FEW, draws=150, warmup=50)),
    "format-1-nuts": (sample(), jaxts.Quadratic(1), jaxts.NUTS(**FEW, draws=60, warmup=20)),
    "format-1-qml": (sample(), jaxts.Gaussian(1), jaxts.QML(starts=2)),
    "format-1-regression": (sample(), jaxts.Shadow(1), jaxts.Regression(starts=2, bootstrap=20, bias_draws=50)),
    "format-1-extraction": (sample(), jaxts.Shadow(1, pricing="wu-xia"), jaxts.Extraction(starts=2)),
    "format-1-three-factors": (sample(1975), jaxts.Quadratic(3), jaxts.PMMH(starts=2)),
    "format-2-nuts-4": (make.sample(), jaxts.Quadratic(1), jaxts.NUTS(starts=2, draws=120, warmup=20)),
}


def unfinished(name, folder):
    """The release's description, beside a step that it finished."""
    steps = shutil.copytree(make.FOLDER / "unfinished", folder) / "checkpoint"
    shutil.copy(Path(__file__).with_name("unfinished") / f"{name}.json", steps / "job.json")
    return folder


@pytest.mark.parametrize("name", JOBS)
def test_the_settings_are_kept_and_no_step_is_recalled(name, tmp_path, monkeypatch):
    def stop(self, panel, specification, job):
        raise StopIteration(job.monitor.recall("starts"))

    job, out = JOBS[name], unfinished(name, tmp_path / "run")
    monkeypatch.setattr(type(job[2]), "estimate", stop)
    with pytest.raises(jaxts.InputError, match=r"settings: seed was 1 and is now 2\. "):
        jaxts.fit(*job, out=out, resume=True, seed=2)
    assert (out / "checkpoint" / "starts.npz").exists()
    with pytest.warns(UserWarning, match=AGAIN), pytest.raises(StopIteration) as resumed:
        jaxts.fit(*job, out=out, resume=True)
    assert resumed.value.value is None and json.loads((out / "checkpoint" / "job.json").read_text())["format"] == 3


def test_a_setting_that_the_release_lacked_must_do_what_it_did(tmp_path):
    out = unfinished("format-1-qml", tmp_path / "run")
    with pytest.raises(jaxts.InputError, match="smooth was True and is now False"):
        jaxts.fit(sample(), jaxts.Gaussian(1), jaxts.QML(starts=2, smooth=False), out=out, resume=True)


@pytest.mark.long
@pytest.mark.parametrize("name", ["format-1-pmmh", "format-1-qml", "format-1-regression", "format-1-extraction"])
def test_a_released_checkpoint_resumes_to_the_result_that_its_release_gave(name, tmp_path):
    with pytest.warns(UserWarning, match=AGAIN):
        fit = jaxts.fit(*JOBS[name], out=unfinished(name, tmp_path / "run"), resume=True)
    ours, theirs = fit.summary(), pd.read_csv(Path(__file__).with_name("unfinished") / f"{name}.csv", index_col=0)
    allowed = 4.5 * np.hypot(ours["mcse"], theirs["mcse"]) if "mcse" in ours else 0.05 * theirs["sd"]
    assert ((ours["estimate"] - theirs["estimate"]).abs() <= allowed).all()


@dataclasses.dataclass(frozen=True, kw_only=True)
class OneStep(jaxts.QML):
    def estimate(self, panel, specification, job):
        raise StopIteration(job.monitor.keep("step", lambda: {"drawn": np.random.default_rng().uniform(size=1)}))


def test_steps_are_recalled_even_with_a_damaged_description(tmp_path):
    found = []
    for _ in range(2):
        with pytest.raises(StopIteration) as stopped:
            jaxts.fit(sample(), jaxts.Gaussian(1), OneStep(), out=tmp_path, resume=True)
        found.append(stopped.value.value["drawn"])
        (tmp_path / "checkpoint" / "job.json").write_text('{"format": 3, "sett')
    assert found[0] == found[1]


def test_steps_from_a_later_release_are_refused_and_kept(tmp_path):
    with pytest.raises(StopIteration):
        jaxts.fit(sample(), jaxts.Gaussian(1), OneStep(), out=tmp_path)
    for path in (tmp_path / "checkpoint").glob("job*.json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 4}))
    with pytest.raises(jaxts.InputError, match="reads 1 to 3"):
        jaxts.fit(sample(), jaxts.Gaussian(1), OneStep(), out=tmp_path, resume=True)
    assert (tmp_path / "checkpoint" / "step.npz").exists()
