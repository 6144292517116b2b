"""The docstrings from which the Python reference is built."""

import doctest
import importlib
import inspect
import re

import pytest

import jaxts
from benchmarks.pages import DOCS, blocks
from tests.saved.make import FOLDER

PACKAGES = "analysis cli data estimators filters models report results specifications suite"
MODULES = [jaxts, *(importlib.import_module(f"jaxts.{name}") for name in PACKAGES.split())]
PUBLIC = [each for each in dict.fromkeys(getattr(x, name) for x in MODULES for name in x.__all__) if callable(each)]
MADE_BY_JAXTS = ("InputError", "ModelPosterior", "Preset")  # which a user never constructs


def test_every_public_docstring_lists_its_arguments():
    for thing in (each for each in PUBLIC if each.__name__ not in MADE_BY_JAXTS):
        headings = re.findall(r"^    ([\w, ]+): ", inspect.getdoc(thing).partition("Args:")[2], re.MULTILINE)
        missing = set(inspect.signature(thing).parameters) - set(", ".join(headings).split(", "))
        assert not missing, thing.__name__


@pytest.mark.long
def test_every_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"shadow": jaxts.load(FOLDER / "shadow-extraction"), "habitat": jaxts.load(FOLDER / "habitat-gibbs")}
    exec(blocks(DOCS / "build.py", "python")[0], names)
    for thing in PUBLIC:
        own, examples = dict(names), doctest.DocTestParser().get_examples(inspect.getdoc(thing))
        assert examples or not inspect.isfunction(thing), f"{thing.__name__} has no example"
        for example in examples:
            if not example.options.get(doctest.SKIP):
                exec(example.source, own)
