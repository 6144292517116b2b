"""What is said beside a band that is known to be too narrow. `benchmarks/accuracy/premium_coverage.py` measures it."""

from jaxts.results.fit import Fit


def coverage_note(fit: Fit) -> str | None:
    """The caution for the premium's band under `flat` dynamics."""
    if fit.recipe.model.options.get("dynamics") != "flat" or fit.bands_withheld:
        return None
    return "Flat dynamics make persistent rates revert too fast, so the premium's band is too narrow."
