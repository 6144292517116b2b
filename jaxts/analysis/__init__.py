"""What users take from a `Fit`. Nothing here asks which method made it."""

from jaxts.analysis.premia import term_premia
from jaxts.analysis.simulation import simulate

__all__ = ["simulate", "term_premia"]
