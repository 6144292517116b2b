"""Runs that an earlier release left unfinished keep their settings, and compute their steps again."""

import dataclasses
import json
import shutil

import numpy as np
import pandas as pd
import pytest

import jaxts
from tests.saved import make, make_kinds
from tests.saved.make_checkpoints import FOLDER, JOBS, sample

AGAIN = "its steps are computed again"


def copied(name, tmp_path):
    return shutil.copytree(FOLDER / name, tmp_path / name)


@pytest.mark.long
@pytest.mark.parametrize("name", ["pmmh", "mala", "qml", "regression", "extraction"])
def test_a_released_checkpoint_resumes_to_the_result_that_its_release_gave(name, tmp_path):
    with pytest.warns(UserWarning, match=AGAIN):
        fit = jaxts.fit(sample(), *JOBS[name][:2], out=copied(name, tmp_path), resume=True)
    ours, theirs = fit.summary(), pd.read_csv(FOLDER / f"{name}.csv", index_col=0)
    allowed = 4.5 * np.hypot(ours["mcse"], theirs["mcse"]) if "mcse" in ours else 0.05 * theirs["sd"]
    assert ((ours["estimate"] - theirs["estimate"]).abs() <= allowed).all()


@pytest.mark.parametrize(
    ("folder", "job"),
    [
        (FOLDER / "nuts", (sample(), *JOBS["nuts"][:2])),
        (FOLDER / "three-factors", (sample(1975), jaxts.Quadratic(3), jaxts.PMMH(starts=2))),
        (make.FOLDER / "unfinished", (make.sample(), *make.UNFINISHED)),
        *((make_kinds.CHECKPOINTS / f"nuts-{number}", (make.sample(), *make_kinds.UNFINISHED)) for number in (3, 4)),
    ],
)
def test_no_step_of_an_earlier_format_is_recalled(folder, job, tmp_path, monkeypatch):
    def stop(self, panel, specification, job):
        raise StopIteration(job.monitor.recall("starts"))

    monkeypatch.setattr(type(job[2]), "estimate", stop)
    out = shutil.copytree(folder, tmp_path / "run")
    with pytest.raises(jaxts.InputError, match="seed was 1"):
        jaxts.fit(*job, out=out, resume=True, seed=2)
    assert (out / "checkpoint" / "starts.npz").exists()
    with pytest.warns(UserWarning, match=AGAIN), pytest.raises(StopIteration) as resumed:
        jaxts.fit(*job, out=out, resume=True)
    assert resumed.value.value is None and json.loads((out / "checkpoint" / "job.json").read_text())["format"] == 3


@dataclasses.dataclass(frozen=True, kw_only=True)
class Newer(jaxts.QML):
    """The method as a later release might have it."""

    patience: int = 3

    def estimate(self, panel, specification, job):
        raise StopIteration(job.monitor.keep("step", lambda: {"drawn": np.random.default_rng().uniform(size=1)}))


def test_a_new_setting_at_its_default_does_not_refuse_an_old_job(tmp_path):
    out = copied("qml", tmp_path)
    with pytest.raises(jaxts.InputError, match="patience was 3 and is now 4"):
        jaxts.fit(sample(), jaxts.Gaussian(1), Newer(starts=2, patience=4), out=out, resume=True)
    with pytest.warns(UserWarning, match=AGAIN), pytest.raises(StopIteration):
        jaxts.fit(sample(), jaxts.Gaussian(1), Newer(starts=2), out=out, resume=True)


def test_steps_are_recalled_even_with_a_damaged_description(tmp_path):
    found = []
    for _ in range(2):
        with pytest.raises(StopIteration) as stopped:
            jaxts.fit(sample(), jaxts.Gaussian(1), Newer(), out=tmp_path, resume=True)
        found.append(stopped.value.value["drawn"])
        (tmp_path / "checkpoint" / "job.json").write_text('{"format": 3, "sett')
    assert found[0] == found[1]


def test_steps_from_a_later_release_are_refused_and_kept(tmp_path):
    with pytest.raises(StopIteration):
        jaxts.fit(sample(), jaxts.Gaussian(1), Newer(), out=tmp_path)
    for path in (tmp_path / "checkpoint").glob("job*.json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 4}))
    with pytest.raises(jaxts.InputError, match="reads 1 to 3"):
        jaxts.fit(sample(), jaxts.Gaussian(1), Newer(), out=tmp_path, resume=True)
    assert (tmp_path / "checkpoint" / "step.npz").exists()
