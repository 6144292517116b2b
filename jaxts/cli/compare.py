"""`jaxts compare`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxts.cli import options

_LINES = {
    "loglik": "log-likelihood at the estimate",
    "bic": "BIC (lower is better)",
    "log_evidence": "log evidence",
    "log_bayes_factor": "log Bayes factor over the first",
    "from_prior_width": "  of which from the priors' widths",
    "log_posterior_bayes_factor": "log posterior Bayes factor",
    "log_prior_volume": "log volume of the prior",
    "smc": "without that volume, by tempering",
    "bridge": "without that volume, by bridge sampling",
} | {f"harmonic_{mass}": f"  by harmonic mean, truncated at {mass}" for mass in (0.1, 0.3, 0.5, 0.7)}


def compare(
    runs: Annotated[list[Path], Argument(help="Run folders, fitted to the same data.")],
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Compare runs by evidence and Bayes factors, with Monte Carlo errors in brackets, or by BIC."""
    fits = {str(run): options.open_run(run) for run in runs}
    import pandas as pd

    from jaxts.analysis import comparison

    table = comparison.compare(fits)
    if as_json:
        print(table.to_json(orient="index", indent=2))
        return

    def cell(row: pd.Series, name: str) -> str:
        error = row.get(f"{name}_error", 0)
        return "" if pd.isna(row[name]) else f"{row[name]:.2f}" + (f" ({error:.2f})" if error else "")

    lines = {name: table[name] for name in ("model", "method", "parameters")}
    lines |= {text: table.apply(cell, axis=1, args=(name,)) for name, text in _LINES.items() if name in table}
    print(pd.DataFrame(lines).T.to_string())
    if "log_evidence" in table:
        print("\nDoubling a range of the prior that the data does not reach costs a model up to 0.69 of log evidence.")
