"""How often the 90% band of the ten-year premium held the truth, in `benchmarks/accuracy/premium_coverage.py`."""

from jaxts.results.fit import Fit

# In percent, by method and by whether its VAR's bias was adjusted.
MEASURED: dict[tuple[str, bool], int] = {
    ("extraction", False): 83,
    ("extraction", True): 86,
    ("regression", True): 85,
    ("qml", False): 75,
    ("qml", True): 81,
    ("pmmh", False): 70,
}
_SAMPLERS = ("pmmh", "nuts", "mala", "smc")  # which all have the same posterior


def coverage_note(fit: Fit) -> str | None:
    """What is said wherever the fit's band of a premium is shown, if its method's cover has been measured."""
    method = "pmmh" if fit.method in _SAMPLERS else "qml" if fit.method == "sml" else fit.method
    adjusted = fit.recipe.method.options.get("adjustment", "none") != "none"
    if (share := MEASURED.get((method, adjusted))) is None or fit.bands_withheld:
        return None
    return f"On simulated persistent yields, this method's 90% band held the true premium {share}% of the time."
