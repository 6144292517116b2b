"""How often the 90% band of the ten-year premium held the truth, in `benchmarks/accuracy/premium_coverage.py`."""

from jaxts.results.fit import Fit

# In percent, by method and by whether its VAR's bias was adjusted.
MEASURED: dict[tuple[str, bool], int] = {}
_ENOUGH = 85
_SAMPLERS = ("pmmh", "nuts", "mala", "smc")  # which all have the same posterior


def coverage_note(fit: Fit) -> str | None:
    """What must be said wherever the fit's band of a premium is shown, if that band is known to be too narrow."""
    method = "pmmh" if fit.method in _SAMPLERS else "qml" if fit.method == "sml" else fit.method
    adjusted = fit.settings.get("method", {}).get("adjustment", "none") != "none"
    if (share := MEASURED.get((method, adjusted), 100)) >= _ENOUGH or fit.bands_withheld:
        return None
    return f"In simulations with persistent rates, this method's 90% band held the true premium {share}% of the time."
