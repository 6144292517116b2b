"""Classes by name, so that a new model needs no entry in any list."""

import importlib
import pkgutil
from typing import Any

from jaxts.errors import InputError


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
