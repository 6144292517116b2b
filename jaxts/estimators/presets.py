"""`preset`: a published set-up, for use from Python."""

import dataclasses
import functools
from typing import Any

from jaxts.data.panel import Panel
from jaxts.data.read import read_yields
from jaxts.data.tables import Sources
from jaxts.data.wanted import read_wanted, with_ends
from jaxts.estimators.fit import METHODS
from jaxts.estimators.method import Method
from jaxts.presets import require_data, set_up
from jaxts.specifications import SPECIFICATIONS, Specification


@dataclasses.dataclass(frozen=True)
class Preset:
    """The `specification` and the `method` to give to `jaxts.fit`. `dataclasses.replace` changes their settings."""

    name: str
    specification: Specification
    method: Method

    def read(self, source: Sources, **options: Any) -> Panel:
        """`read_yields`, with the set-up's frequency, start, maturities and survey columns unless you give others."""
        require_data(self.name, options)
        chosen = set_up(self.name).reading | options
        wanted, read = chosen.pop("maturities", None), functools.partial(read_yields, source)
        years: Any = wanted if wanted is None else with_ends(wanted, self.specification.forwards)
        as_given = years is None or "maturities" in options
        panel = read(**chosen, maturities=years) if as_given else read_wanted(read, chosen, years)
        return dataclasses.replace(panel, notes=(*panel.notes, set_up(self.name).note))


def preset(name: str) -> Preset:
    """The model and the method of a published series.

    Args:
        name: `kim-wright`, `dkw`, `wu-xia`, `krippner`, `acm` or `andreasen-meldrum`.

    Returns:
        A `Preset`, for `jaxts.fit(chosen.read(file), chosen.specification, chosen.method)`.

    Example:
        >>> jaxts.preset("wu-xia")
    """
    model, method = dict(set_up(name).model), dict(set_up(name).method)
    return Preset(name, SPECIFICATIONS[model.pop("model")](**model), METHODS[method.pop("method")](**method))
