"""The numbers that a Gaussian model adds for inflation and for real bonds, and their keys in `model.json`."""

from typing import Any, NamedTuple

from jaxtyping import Array, Float

from jaxts.errors import InputError
from jaxts.models.document import Document


class Inflation(NamedTuple):
    """A period's inflation is `constant + linear'x` at its end, plus a surprise with `sd`. All are annual percent."""

    constant: Float[Array, ""]
    linear: Float[Array, " factors"]
    sd: Float[Array, ""]


class RealBonds(NamedTuple):
    """The next period's inflation, as bonds price it, is `constant + linear'x`, in annual percent.

    `error_sd` is that of the real yields. An observed index of illiquidity is `index_scale` times the last factor.
    """

    constant: Float[Array, ""]
    linear: Float[Array, " factors"]
    error_sd: Float[Array, ""]
    index_scale: Float[Array, ""] | None = None


def real_side_document(inflation: Inflation | None, real: RealBonds | None) -> dict[str, Any]:
    """The keys of those parts that a model has."""
    return {key: part._asdict() for key, part in (("inflation", inflation), ("real", real)) if part is not None}


def real_side_fields(document: Document, factors: int) -> dict[str, Any]:
    """The reverse, with checks."""

    def numbers(key: str, sd: str) -> tuple[Array, Array, Array]:
        constant, linear = document.numbers(f"{key}.constant"), document.numbers(f"{key}.linear", factors)
        return constant, linear, document.numbers(f"{key}.{sd}", positive=True)

    fields: dict[str, Any] = {}
    if document.get("inflation") is not None:
        fields["inflation"] = Inflation(*numbers("inflation", "sd"))
    if document.get("real") is not None:
        if not fields:
            raise InputError('"real" needs "inflation" too.')
        has_index = document.get("real.index_scale") is not None
        scale = document.numbers("real.index_scale", positive=True) if has_index else None
        fields["real"] = RealBonds(*numbers("real", "error_sd"), scale)
    return fields
