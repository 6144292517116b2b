"""The set-ups of published series, as options of `jaxts fit`. Nothing here is tuned to the published numbers."""

from typing import Any, NamedTuple

from jaxts.errors import InputError, require_choice

_YIELDS = "3m,6m,1y,2y,4y,7y,10y"
_BILLS = "TBILL4,TBILL6,BILL10"  # the three-month rate two and four quarters ahead, and its ten-year average
_SAMPLE = {"frequency": "monthly", "start": "1990"}
_FLAT: dict[str, Any] = {"dynamics": "flat"}
_QML: dict[str, Any] = {"method": "qml", "bands": False}
_EXAMPLES = {"surveys": "spf", "real": "tips", "prices": "fred:CPIAUCSL"}


class SetUp(NamedTuple):
    """The options for `reading` the data, for the `model` and for the `method`, and the other data that it `needs`."""

    authors: str
    reading: dict[str, Any]
    model: dict[str, Any]
    method: dict[str, Any]
    needs: tuple[str, ...] = ()

    @property
    def note(self) -> str:
        """What every result of it says."""
        return f"This follows the set-up of {self.authors} on your data. It is not the publisher's own series."


SET_UPS = {
    "kim-wright": SetUp(
        "Kim and Wright (2005)",
        _SAMPLE | {"maturities": _YIELDS, "survey_columns": _BILLS},
        _FLAT | {"model": "gaussian", "factors": 3},
        _QML | {"starts": 12},
        ("surveys",),
    ),
    "dkw": SetUp(
        "D'Amico, Kim and Wei (2018)",
        _SAMPLE | {"maturities": _YIELDS, "survey_columns": f"{_BILLS},CPI4,CPI6,CPI10"},
        _FLAT | {"model": "gaussian", "factors": 4},
        _QML | {"starts": 6},
        ("surveys", "real", "prices"),
    ),
    "wu-xia": SetUp(
        "Wu and Xia (2016)",
        _SAMPLE | {"maturities": "3m,6m,1y,2y,5y,7y,10y"},
        {
            "model": "shadow",
            "dynamics": "flat",
            "factors": 3,
            "roots": "repeated",
            "forwards": "1m",
            "pricing": "wu-xia",
            "lower_bound": 0.25,
        },
        _QML | {"filter": "ekf", "smooth": False},
    ),
    "krippner": SetUp(
        "Krippner (2015)",
        _SAMPLE | {"maturities": "3m,6m,1y,2y,3y,5y,10y,30y"},
        _FLAT
        | {"model": "shadow", "factors": 2, "roots": "nelson-siegel", "errors": "each", "pricing": "wu-xia"}
        | {"lower_bound": 0.125},
        _QML | {"filter": "iekf", "smooth": False, "starts": 12},
    ),
    "acm": SetUp(
        "Adrian, Crump and Moench (2013)",
        {"frequency": "monthly", "maturities": ",".join(f"{months}m" for months in range(1, 121))},
        _FLAT | {"model": "gaussian", "factors": 5},
        {"method": "acm"},
    ),
    "andreasen-meldrum": SetUp(
        "Andreasen and Meldrum (2013)",
        {},
        _FLAT | {"model": "quadratic", "factors": 2, "lower_bound": 0.0},
        {"method": "pmmh"},
    ),
}


def set_up(name: str) -> SetUp:
    """The set-up of this name."""
    require_choice("preset", name, SET_UPS)
    return SET_UPS[name]


def require_data(name: str, given: dict[str, Any]) -> None:
    """Refuse a preset without the other data that makes it what it is."""
    if lacking := [option for option in SET_UPS[name].needs if given.get(option) is None]:
        wanted = " ".join(f"--{option} $(jaxts download {_EXAMPLES[option]})" for option in lacking)
        raise InputError(f"The {name} preset needs more than yields. For the US, add {wanted}.")
