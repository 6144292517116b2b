"""The forms that the pricing errors' standard deviation can take across maturities."""

from typing import Any

from jaxts.specifications.table import Block

ERRORS = ("common", "function", "each")


def error_blocks(form: str, count: int) -> list[Block]:
    """One `error_sd`, or one for each maturity, or Brandt and He's (2002) `h² = error_sd² exp(a1 τ + a2 τ²)`."""
    if form == "each":
        return [Block.vector("error_sd", count, 0, 5)]
    if form == "function":
        return [Block.scalar("error_sd", 0, 5), Block.vector("error_a", 2, -20, 20, optional=True)]
    return [Block.scalar("error_sd", 0, 5)]


def error_fields(blocks: dict[str, Any], maturities: tuple[float, ...]) -> dict[str, Any]:
    """A model's arguments for them."""
    each = maturities if blocks["error_sd"].ndim else ()
    return {"error_sd": blocks["error_sd"], "error_a": blocks.get("error_a"), "error_maturities": each}
