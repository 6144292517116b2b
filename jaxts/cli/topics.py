"""`jaxts fit --help`, with its options by topic."""

from typing import Any

from typer.core import TyperCommand

from jaxts.cli.options import DATA_OPTIONS

TOPICS = {
    "What to fit, and where to put it": (
        "model",
        "preset",
        "factors",
        "method",
        "out",
        "resume",
        "overwrite",
        "seed",
        "help",
    ),
    "Reading the yields": DATA_OPTIONS,
    "Data beside the yields": ("surveys", "survey_columns", "real", "real_maturities", "prices", "liquidity"),
    "The model": (
        *("normalization", "lower_bound", "bound_spread", "pricing", "paths", "volatility_factors", "errors"),
        *("roots", "forwards", "decay", "max_maturity"),
    ),
    "The prior": ("bound", "priors", "fixed", "mean_yields", "rising"),
    "The search and the samplers": (
        *("starts", "chains", "draws", "warmup", "max_draws", "max_minutes", "jumps", "emulator"),
        *("thin", "integrate", "demand"),
    ),
    "The filter": ("filter", "particles", "resampling", "observable", "smooth"),
    "Regression, extraction and acm": (
        *("bootstrap", "adjustment", "bandwidths", "portfolios", "short_rate", "macro", "restrictions"),
        *("search_restrictions", "criterion"),
    ),
    "Devices and processes": ("device", "vectorize", "cores", "coordinator", "processes", "process_id"),
}


class ByTopic(TyperCommand):
    """An option that has no topic comes last, and is never hidden."""

    def format_options(self, context: Any, formatter: Any) -> None:
        sections: dict[str, list[Any]] = {title: [] for title in ("Arguments", *TOPICS, "Other options")}
        for each in self.get_params(context):
            title = next((title for title, names in TOPICS.items() if each.name in names), "Other options")
            if record := each.get_help_record(context):
                sections["Arguments" if each.param_type_name == "argument" else title].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
