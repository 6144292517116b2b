"""Runs that the first release left unfinished go on, and keep the work that they had done."""

import dataclasses
import json
import shutil

import numpy as np
import pandas as pd
import pytest

import jaxts
from jaxts.estimators.bayesian import warm_start
from jaxts.results import checkpoint
from tests.saved.make_checkpoints import FOLDER, JOBS, sample


def copied(name, tmp_path):
    return shutil.copytree(FOLDER / name, tmp_path / name)


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.long] * (name != "pmmh")) for name in JOBS])
def test_a_released_checkpoint_resumes(name, tmp_path, monkeypatch):
    specification, method, last = JOBS[name]
    stored = []
    monkeypatch.setattr(checkpoint.Checkpoint, "store", lambda self, step, *_: stored.append(step))
    fit = jaxts.fit(sample(), specification, method, out=copied(name, tmp_path), resume=True)
    assert not {path.stem for path in (FOLDER / name / "checkpoint").glob("*.npz")} & set(stored)
    ours, theirs = fit.summary(), pd.read_csv(FOLDER / f"{name}.csv", index_col=0)
    gaps = (ours["estimate"] - theirs["estimate"]).abs()
    if "mcse" not in ours:
        assert (gaps <= 0.05 * theirs["sd"]).all()
        return
    assert (gaps < 4.5 * np.hypot(ours["mcse"], theirs["mcse"])).all()
    with np.load(FOLDER / name / "checkpoint" / f"{last}.npz") as step:
        np.testing.assert_array_equal(fit.draws.to_array().isin(step["parameters"]).any("draw"), True)
    assert fit.details.get("particles") == (64 if name == "pmmh" else None)


@pytest.mark.long
def test_a_three_factor_search_goes_on_in_the_coordinates_that_it_began_in(tmp_path, monkeypatch):
    """Its climbs ended in the release's coordinates, in which alone they have the values that were saved."""

    def check(surface, *_):
        climb = surface.job.monitor.recall("climb-2-0")
        assert surface.barrier_terms(climb["point"][None]).sum() == pytest.approx(climb["value"], abs=1e-4)
        raise StopIteration

    monkeypatch.setattr(warm_start, "posterior_modes", check)
    with pytest.raises(StopIteration):
        out = copied("three-factors", tmp_path)
        jaxts.fit(sample(1975), jaxts.Quadratic(3), jaxts.PMMH(starts=2), out=out, resume=True)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Newer(jaxts.QML):
    """The method as a later release might have it."""

    patience: int = 3

    def estimate(self, panel, specification, job):
        raise StopIteration(job.monitor.recall("cma"))


def test_a_new_setting_at_its_default_does_not_refuse_an_old_job(tmp_path):
    out = copied("qml", tmp_path)
    with pytest.raises(StopIteration) as resumed:
        jaxts.fit(sample(), jaxts.Gaussian(1), Newer(starts=2), out=out, resume=True)
    assert np.isfinite(resumed.value.value["value"])
    with pytest.raises(jaxts.InputError, match="patience was 3 and is now 4"):
        jaxts.fit(sample(), jaxts.Gaussian(1), Newer(starts=2, patience=4), out=out, resume=True)


@pytest.mark.parametrize(
    ("change", "said"), [({"coordinates": 5}, "in coordinates 5"), ({"format": 3}, "reads 1 to 2")]
)
def test_steps_from_a_later_release_are_refused_and_kept(tmp_path, change, said):
    with pytest.raises(StopIteration):
        jaxts.fit(sample(), jaxts.Gaussian(1), Newer(), out=tmp_path)
    for path in (tmp_path / "checkpoint").glob("job*.json"):
        job = json.loads(path.read_text())
        assert (job["format"], job["coordinates"]) == (2, 4)
        path.write_text(json.dumps(job | change))
    with pytest.raises(jaxts.InputError, match=said):
        jaxts.fit(sample(), jaxts.Gaussian(1), Newer(), out=tmp_path, resume=True)
    assert (tmp_path / "checkpoint" / "job.json").exists()


def test_steps_in_other_coordinates_are_refused(tmp_path):
    out = copied("qml", tmp_path)
    np.savez(out / "checkpoint" / "coordinates.npz", name="anchored-2", _seconds=0)
    with pytest.raises(jaxts.InputError, match="anchored-2, and this jaxts would use anchored-1"):
        jaxts.fit(sample(), *JOBS["qml"][:2], out=out, resume=True)


def test_the_clock_of_format_1_counts_the_final_chains_alone(tmp_path):
    monitor = checkpoint.Checkpoint(copied("pmmh", tmp_path), None)
    assert "seconds" not in monitor.recall("roam-000001") and monitor.clock == 0
    monitor.recall("pmmh-000001")
    with np.load(FOLDER / "pmmh" / "checkpoint" / "pmmh-000001.npz") as step:
        assert monitor.clock == step["seconds"] > 0
