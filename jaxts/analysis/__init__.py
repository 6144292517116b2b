"""What users take from a `Fit`. Nothing here asks which method made it."""

from jaxts.analysis.comparison import compare
from jaxts.analysis.filter_table import compare_filters
from jaxts.analysis.premia import premium_variance, term_premia
from jaxts.analysis.shadow import shadow_rates
from jaxts.analysis.simulation import simulate

__all__ = ["compare", "compare_filters", "premium_variance", "shadow_rates", "simulate", "term_premia"]
