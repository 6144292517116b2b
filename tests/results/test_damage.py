"""Damaged files and a full disk get one clear message, and lose nothing."""

import dataclasses
import errno
import json
import shutil
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxts
from benchmarks.cases import cir_model, fit_at, floored, gaussian_model, habitat_model, quadratic_model
from jaxts.models import MODELS, VasicekModel
from jaxts.recipe import Recipe
from jaxts.results.checkpoint import Checkpoint, begin
from tests.models.test_continuous import A13

PAIR = jnp.array([0.1, 0.4])
EXAMPLES = {
    "gaussian": dataclasses.replace(gaussian_model(), error_sd=PAIR, error_maturities=(1.0, 5.0)),
    "quadratic": dataclasses.replace(quadratic_model(), error_a=PAIR),
    "shadow": floored(gaussian_model(), [0.0, -0.001], bound_dates=("2010-03-31", "2014-06-30")),
    "hybrid": floored(quadratic_model(), 0.001),
    "vasicek": VasicekModel("monthly", PAIR[0], PAIR, PAIR, PAIR, PAIR, jnp.eye(2)),
    "cir": cir_model(),
    "affine": A13,
    "habitat": habitat_model(),
}
JUNK = [
    None,
    True,
    -1,
    0,
    0.5,
    7,
    10**400,
    1e308,
    float("nan"),
    "",
    "x",
    "1y",
    [],
    [[]],
    [1],
    [1, [2]],
    ["x"],
    {},
    {"a": 1},
]


def places(value, path=()):
    items = value.items() if isinstance(value, dict) else enumerate(value[:2]) if isinstance(value, list) else ()
    for key, item in items:
        yield (*path, key)
        yield from places(item, (*path, key))


def changed(value, path, junk):
    if not path:
        return junk
    copy = value.copy()
    copy[path[0]] = changed(value[path[0]], path[1:], junk)
    return copy


@pytest.mark.parametrize("name", MODELS)
def test_junk_anywhere_in_a_model_file_is_refused_or_gives_a_model_that_saves_and_opens(name, tmp_path):
    file, refused = tmp_path / "model.json", 0
    jaxts.save_model(EXAMPLES[name], file)
    whole = json.loads(file.read_text())
    assert jax.tree.all(jax.tree.map(np.array_equal, jaxts.load_model(file), EXAMPLES[name]))
    for path in places(whole):
        for junk in JUNK:
            file.write_text(json.dumps(changed(whole, path, junk)))
            try:
                model = jaxts.load_model(file)
            except jaxts.InputError as error:
                assert str(file) in str(error), (path, junk)
                refused += 1
                continue
            jaxts.save_model(model, file)
            assert jax.tree.all(jax.tree.map(np.array_equal, jaxts.load_model(file), model)), (path, junk)
    assert refused > 0.7 * len(JUNK) * len(list(places(whole)))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    fit_at(gaussian_model(1), 20).save(folder)
    return folder


@pytest.mark.parametrize("name", ["summary.json", "model.json", "data.csv", "factors.csv", "draws.nc"])
@pytest.mark.parametrize("share", [None, 0, 0.5])
def test_a_run_with_a_file_lost_or_cut_short_is_refused_by_name(run, tmp_path, name, share):
    file = shutil.copytree(run, tmp_path / "run") / name
    if share is None:
        file.unlink()
    else:
        file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    with pytest.raises(jaxts.InputError, match=name):
        jaxts.load(file.parent)


@pytest.mark.parametrize("writes", [0, 3, 6])
def test_a_disk_that_fills_during_an_overwrite_leaves_the_earlier_run(run, tmp_path, monkeypatch, writes):
    folder, left = shutil.copytree(run, tmp_path / "run"), iter(range(writes))
    before = {path.name: path.read_bytes() for path in folder.iterdir()}

    def sync(_):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", sync)
    with pytest.raises(jaxts.InputError, match="No space left"):
        fit_at(gaussian_model(1), 20, seed=1).save(folder, overwrite=True)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


def test_a_step_with_any_byte_changed_is_recalled_as_it_was_or_run_again(tmp_path):
    arrays = {"draws": np.arange(6.0).reshape(2, 3)}
    Checkpoint(tmp_path, None).keep("step", lambda: arrays)
    file, again = tmp_path / "checkpoint" / "step.npz", 0
    whole = file.read_bytes()
    for place, change in enumerate(np.random.default_rng(0).integers(1, 256, len(whole))):
        file.write_bytes(whole[:place] + bytes([whole[place] ^ change]) + whole[place + 1 :])
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            recalled = Checkpoint(tmp_path, None, writer=False).keep("step", lambda: arrays)
        assert list(recalled) == ["draws"] and np.array_equal(recalled["draws"], arrays["draws"])
        again += any("damaged" in str(each.message) for each in said)
    assert again > len(whole) / 2


def test_a_checkpoint_with_no_whole_description_says_how_to_go_on(tmp_path):
    begin(tmp_path, Recipe(), resume=False, overwrite=False)
    for file in tmp_path.glob("checkpoint/*.json"):
        file.write_text("")
    with pytest.raises(jaxts.InputError, match="--overwrite"):
        begin(tmp_path, Recipe(), resume=True, overwrite=False)
