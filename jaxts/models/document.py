"""Checked access to the contents of a `model.json`."""

from collections.abc import Iterable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jaxts.errors import InputError, require_choice


class Document:
    """Nested dictionaries, read by dotted keys. Every refusal names its key."""

    def __init__(self, contents: Any) -> None:
        self._contents = contents

    def get(self, key: str) -> Any:
        """The value, or None where there is none."""
        value = self._contents
        for part in key.split("."):
            value = value.get(part) if isinstance(value, dict) else None
        return value

    def _required(self, key: str) -> Any:
        if self.get(key) is None:
            raise InputError(f'"{key}" is missing.')
        return self.get(key)

    def choice(self, key: str, choices: Iterable[str]) -> str:
        """One of a few names."""
        require_choice(f'"{key}"', self._required(key), choices)
        return str(self.get(key))

    def numbers(self, key: str, *shape: int | None, positive: bool = False, least: float = -np.inf) -> Array:
        """A finite array of this shape, where None stands for any length."""
        cells = np.array(self._required(key), dtype=object)
        fits = cells.ndim == len(shape) and all(
            length in (None, found) and found for length, found in zip(shape, cells.shape, strict=True)
        )
        if not fits or any(type(cell) not in (int, float) or not abs(cell) < 1e300 for cell in cells.flat):
            sizes = " by ".join("any length" if length is None else str(length) for length in shape)
            wanted = ("a finite number", f"a list of finite numbers ({sizes})", f"a matrix of finite numbers ({sizes})")
            raise InputError(f'"{key}" must be {wanted[len(shape)]}.')
        values = cells.astype(float)
        if positive and not (values > 0).all():
            raise InputError(f'"{key}" must be positive.')
        if (values < least).any():
            raise InputError(f'"{key}" must be at least {least:g}.')
        return jax.device_put(values)
