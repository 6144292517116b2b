"""`summary.json`: the fields of a `Fit` that are not tables by date or draws."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxts.recipe import Recipe
from jaxts.results.fit import Checks, Fit, Refit, Update
from jaxts.samplers.evidence import Estimate

SUMMARY = "summary.json"
SUMMARY_FORMAT = 2
OWN_MODEL = "state-space"  # what stands in place of a model's name for a state space of the user's own
ON_EVERY_DATE = "the model's densities over all dates"  # the key in its recipe that tells it from any other

_AS_THEY_ARE = (
    *("method", "converged", "seconds", "device", "versions", "command", "likelihood", "draws_from", "draws_kept"),
    *("priors", "fixed", "restriction_search", "log_score", "details"),
)
# How the other fields are written, and how they are read. Any may be null.
_CONVERTED: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "warnings": (list, tuple),
    "notes": (list, tuple),
    "dates_from_dynamics": (list, tuple),
    "parameters": (
        lambda table: table.to_dict(orient="index"),
        lambda rows: pd.DataFrame.from_dict(rows, orient="index").astype(float),
    ),
    "evidence": (
        lambda found: {name: each._asdict() for name, each in found.items()},
        lambda found: {
            name: Estimate(*np.array([x["value"], x["error"]], float).tolist()) for name, x in found.items()
        },
    ),
    "checks": (dataclasses.asdict, lambda fields: Checks(**fields)),
    "update": (dataclasses.asdict, lambda fields: Update(**fields)),
    "refit": (dataclasses.asdict, lambda fields: Refit(**fields)),
    "demand": (lambda table: table.to_dict(orient="list"), lambda columns: pd.DataFrame(columns, dtype=float)),
    "portfolios": (np.asarray, lambda rows: np.array(rows, float)),
    "coordinates": (np.asarray, lambda values: np.array(values, float)),
}


def model_name(fit: Fit) -> str:
    """What the summary calls the fit's model."""
    return fit.model.name if fit.has_yields else OWN_MODEL


def summary_of(fit: Fit) -> dict[str, Any]:
    """The keys that every run's summary has."""
    converted = {
        name: None if (x := getattr(fit, name)) is None else write(x) for name, (write, _) in _CONVERTED.items()
    }
    head = {"model": model_name(fit), "loglik": fit.loglik, "seed": fit.seed}
    return head | {name: getattr(fit, name) for name in _AS_THEY_ARE} | converted | fit.recipe.to_document()


def fields_in(summary: dict[str, Any]) -> dict[str, Any]:
    """The reverse: arguments of `Fit`, from a summary of today's format."""
    converted = {name: None if (x := summary[name]) is None else read(x) for name, (_, read) in _CONVERTED.items()}
    head = {
        "loglik": np.nan if summary["loglik"] is None else summary["loglik"],
        "recipe": Recipe.from_document(summary),
    }
    return head | {name: summary[name] for name in _AS_THEY_ARE} | converted
