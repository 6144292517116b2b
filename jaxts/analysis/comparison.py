"""Comparing fitted models by their evidence, or by BIC."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxts.errors import InputError, require_kind
from jaxts.estimators.bayesian.prior_constant import log_constant
from jaxts.estimators.fit import specification_of
from jaxts.numerics.devices import Layout
from jaxts.results.fit import Fit, require_yields
from jaxts.samplers.evidence import Estimate


def log_prior_volume(fit: Fit) -> Estimate:
    """The log integral of the prior before it is normalised. For a flat prior that is the volume that it allows."""
    specification, rng = specification_of(fit.recipe), np.random.default_rng(fit.seed)
    return log_constant(specification.bind(fit.panel), specification.prior(fit.panel), rng, Layout.host())


def _check_comparable(fits: Mapping[str, Fit]) -> None:
    for fit in fits.values():
        require_yields("compare", fit, "fits, from jaxts.fit or jaxts.load")
    if len(fits) < 2:
        raise InputError("A comparison needs at least two different runs.")
    (first_name, first), *others = fits.items()
    for name, fit in others:
        if (fit.panel.fingerprint(), fit.forwards) != (first.panel.fingerprint(), first.forwards):
            raise InputError(
                f"{first_name} and {name} are fits to different data, so their likelihoods cannot be compared."
            )
        kinds = [first.likelihood, fit.likelihood]
        if None in kinds:
            raise InputError(f"{name if kinds[0] else first_name} has no likelihood, and so cannot be compared.")
        if kinds[0] != kinds[1]:
            raise InputError(
                f"{first_name} has the {kinds[0]} likelihood and {name} the {kinds[1]} one, which cannot be compared. "
                "Fit both by methods with the exact likelihood, such as pmmh or sml."
            )


def _row(fit: Fit) -> dict[str, Any]:
    size = len(fit.parameters) - len(fit.fixed)
    row = {
        "model": fit.model.name,
        "method": fit.method,
        "converged": fit.converged,
        "parameters": size,
        "loglik": fit.loglik,
    }
    if fit.evidence is None:
        return row | {"bic": size * np.log(np.isfinite(fit.panel.yields).any(axis=1).sum()) - 2 * fit.loglik}
    flat, volume = fit.best_evidence, log_prior_volume(fit)
    row |= {"log_evidence": flat.value - volume.value, "log_evidence_error": np.hypot(flat.error, volume.error)}
    row |= {"log_prior_volume": volume.value}
    for name, estimate in fit.evidence.items():
        row |= {name: estimate.value, f"{name}_error": estimate.error}
    return row


def compare(fits: Sequence[Fit] | Mapping[str, Fit]) -> pd.DataFrame:
    """A row for each fit. Bayes factors are logs, in favour of that row over the first.

    `log_evidence` is `bridge` (or `smc`) less `log_prior_volume`; `harmonic_*` is the 2013 paper's
    estimate of `bridge`. `from_prior_width` is the part of the Bayes factor that the priors'
    volumes make. `log_posterior_bayes_factor` is Aitkin's (1991), which that width does not touch.
    Maxima of a likelihood get `bic`, with the number of dates as the sample's size.

    Args:
        fits: Fits to the same data, in a list or by name.

    Returns:
        A frame with a row for each fit.

    Example:
        >>> jaxts.compare([fit, fit])
    """
    require_kind("compare", fits, Iterable, "a list of at least two fits, as in compare([one, other])")
    named = fits if isinstance(fits, Mapping) else {f"fit {number}": fit for number, fit in enumerate(fits, 1)}
    _check_comparable(named)
    table = pd.DataFrame.from_dict({name: _row(fit) for name, fit in named.items()}, orient="index")
    if "log_evidence" in table:
        base = table.dropna(subset="posterior_mean_likelihood").iloc[0]
        for name, source in (
            ("log_bayes_factor", "log_evidence"),
            ("log_posterior_bayes_factor", "posterior_mean_likelihood"),
        ):
            table[name] = table[source] - base[source]
            table[f"{name}_error"] = np.hypot(table[f"{source}_error"], base[f"{source}_error"]) * (
                table.index != base.name
            )
        table["from_prior_width"] = base["log_prior_volume"] - table["log_prior_volume"]
    return table
