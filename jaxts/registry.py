"""What higher layers add to lower ones: classes by name, so that a new model is in no list, and a run's report."""

import importlib
import pkgutil
from collections.abc import Callable
from typing import Any

from jaxts.errors import InputError

# Each gives more files of a run folder, by name, for a fit of yields.
RUN_FILE_WRITERS: list[Callable[[Any], dict[str, str]]] = []


def register(kinds: dict[str, Any], kind: type) -> None:
    """Enter a class that states its own `name`. A module may define it again, as a notebook does."""
    name = vars(kind).get("name")
    if name in kinds and kinds[name].__module__ != kind.__module__:
        raise InputError(f"The name {name!r} belongs to {kinds[name].__name__}. Give {kind.__name__} another.")
    if name is not None:
        kinds[name] = kind


def import_all(package: str) -> None:
    """Import every file of a package, which registers its classes."""
    for module in pkgutil.iter_modules(importlib.import_module(package).__path__):
        importlib.import_module(f"{package}.{module.name}")
