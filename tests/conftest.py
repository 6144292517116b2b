"""Settings for every test, and the reference data."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

import jaxts

# Workers, the commands that they start and later runs share compiled code, and leave the user's cache alone.
os.environ.setdefault("JAXTS_CACHE", str(Path(__file__).parents[1] / ".jaxts_cache"))
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(os.environ["JAXTS_CACHE"]) / "tests"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Compiling is most of a cold suite's time, and these flags take a fifth off it.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1 --xla_cpu_parallel_codegen_split_count=1")
jaxts.configure(device="cpu", cores=2)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The manual's examples and other whole fits go first, so that no long file is left to the end."""
    first = {"test_docs.py": 0, "cli": 1, "estimators": 1}
    items.sort(key=lambda item: first.get(item.path.name, first.get(item.path.parent.name, 2)))


@pytest.fixture(scope="session")
def reference():
    folder = Path(os.environ.get("JAXTS_REFERENCE_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        message = f"No reference data in {folder}: set JAXTS_REFERENCE_DATA."
        (pytest.fail if os.environ.get("CI") else pytest.skip)(message)
    return folder.resolve()


@pytest.fixture(scope="session")
def us_panel(reference):
    return jaxts.read_yields(reference / "us_treasury_quarterly.csv")


@pytest.fixture(scope="session")
def paper_model(reference):
    return jaxts.load_model(reference / "models" / "quadratic.json")
