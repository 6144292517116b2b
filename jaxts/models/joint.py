"""The Gaussian model with inflation and real bonds."""

import dataclasses
from typing import Any, NamedTuple, Self

import equinox as eqx
from jaxtyping import Array, Float

from jaxts.models.discrete import one_more
from jaxts.models.document import Document
from jaxts.models.gaussian import GaussianModel


class Inflation(NamedTuple):
    """A period's inflation is `constant + linear'x` at its end, plus a surprise with `sd`. All are annual percent."""

    constant: Float[Array, ""]
    linear: Float[Array, " factors"]
    sd: Float[Array, ""]


class RealBonds(NamedTuple):
    """The next period's inflation, as bonds price it, is `constant + linear'x`, in annual percent.

    `error_sd` is that of the real yields. An observed index of illiquidity is `index_scale` times the liquidity factor.
    """

    constant: Float[Array, ""]
    linear: Float[Array, " factors"]
    error_sd: Float[Array, ""]
    index_scale: Float[Array, ""] | None = None


class JointModel(GaussianModel):
    """A Gaussian model of `inflation` too, and perhaps of `real` bonds, whose liquidity is the last priced factor."""

    inflation: Inflation = eqx.field(kw_only=True)
    real: RealBonds | None = eqx.field(default=None, kw_only=True)

    @classmethod
    def around(cls, nominal: GaussianModel, **changes: Any) -> Self:
        """A nominal model, with these fields added or changed."""
        return cls(**{field.name: getattr(nominal, field.name) for field in dataclasses.fields(nominal)} | changes)

    def _widened(self) -> Self:
        inflation = self.inflation._replace(linear=one_more(self.inflation.linear))
        real = None if self.real is None else self.real._replace(linear=one_more(self.real.linear))
        return dataclasses.replace(super()._widened(), inflation=inflation, real=real)

    def to_document(self) -> dict[str, Any]:
        real = {} if self.real is None else {"real": self.real._asdict()}
        return super().to_document() | {"inflation": self.inflation._asdict()} | real

    @classmethod
    def from_document(cls, document: Document) -> Self:
        nominal, real = GaussianModel.from_document(document), None

        def numbers(key: str, sd: str) -> tuple[Array, Array, Array]:
            constant, linear = document.numbers(f"{key}.constant"), document.numbers(f"{key}.linear", nominal.factors)
            return constant, linear, document.numbers(f"{key}.{sd}", positive=True)

        if document.get("real") is not None:
            has_index = document.get("real.index_scale") is not None
            scale = document.numbers("real.index_scale", positive=True) if has_index else None
            real = RealBonds(*numbers("real", "error_sd"), scale)
        return cls.around(nominal, inflation=Inflation(*numbers("inflation", "sd")), real=real)
