"""The forms that the pricing errors' standard deviation can take across maturities, and the surveys' errors."""

from typing import Any

from jaxts.data.panel import Panel
from jaxts.specifications.table import Block

ERRORS = ("common", "function", "each")
_FIRST_SURVEY_SD = 0.7  # percentage points: wide, since a start's physical dynamics know nothing of the surveys


def error_blocks(form: str, panel: Panel) -> list[Block]:
    """One `error_sd`, or one for each maturity, or Brandt and He's (2002) `h² = error_sd² exp(a1 τ + a2 τ²)`.

    Each kind of survey has a `survey_sd`.
    """
    kinds = len(panel.survey_rows.kinds)
    surveys = [Block.vector("survey_sd", kinds, 0, 10, optional=True, start=_FIRST_SURVEY_SD)] if kinds else []
    if form == "each":
        return [Block.vector("error_sd", len(panel.maturities), 0, 5), *surveys]
    if form == "function":
        return [Block.scalar("error_sd", 0, 5), Block.vector("error_a", 2, -20, 20, optional=True), *surveys]
    return [Block.scalar("error_sd", 0, 5), *surveys]


def error_fields(blocks: dict[str, Any], maturities: tuple[float, ...], kinds: tuple[str, ...]) -> dict[str, Any]:
    """A model's arguments for them."""
    each = maturities if blocks["error_sd"].ndim else ()
    own = {"error_sd": blocks["error_sd"], "error_a": blocks.get("error_a"), "error_maturities": each}
    return own | {"survey_sd": blocks.get("survey_sd"), "survey_kinds": kinds}
