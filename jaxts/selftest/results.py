"""What a part of the self-test finds."""

import dataclasses
import math
from typing import Any

ERRORS = 5.0  # Monte Carlo errors by which two devices may differ, which allows for the many comparisons


@dataclasses.dataclass(frozen=True)
class Result:
    """Some figures, or a check.

    Attributes:
        what: Its name, which is the same on every device.
        figures: By name.
        means: Estimates that every device should agree on, each with its Monte Carlo error.
        gap: For a check, how far apart two answers are. None stands for one that is not a number.
        limit: For a check, how far apart they may be.
    """

    what: str
    figures: dict[str, Any] = dataclasses.field(default_factory=dict)
    means: list[tuple[float, float]] = dataclasses.field(default_factory=list)
    gap: float | None = None
    limit: float | None = None

    @property
    def failed(self) -> bool:
        """Whether it is a check that the device did not pass."""
        return self.limit is not None and not (self.gap is not None and self.gap <= self.limit)

    def __str__(self) -> str:
        if self.limit is not None:
            gap = math.nan if self.gap is None else self.gap
            return f"{self.what}: {gap:.2g}, limit {self.limit:g}: {'FAILED' if self.failed else 'ok'}"
        shown = {name: f"{value:.3g}" if isinstance(value, float) else value for name, value in self.figures.items()}
        return f"{self.what}: {', '.join(f'{name} {value}' for name, value in shown.items())}"


def largest_gap(ours: list[tuple[float, float]], theirs: list[tuple[float, float]]) -> float | None:
    """The largest difference between two lists of means, in their joint errors. None if one is missing."""
    pairs = list(zip(ours, theirs, strict=True))
    if any(value is None for a, b in pairs for value in (*a, *b)):
        return None
    return max(abs(a[0] - b[0]) / math.hypot(a[1], b[1]) for a, b in pairs)
