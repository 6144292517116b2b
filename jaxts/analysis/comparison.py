"""Comparing fitted models by their evidence, or by BIC."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxts.errors import InputError
from jaxts.numerics.devices import Layout
from jaxts.results.fit import Fit
from jaxts.samplers.evidence import Estimate, log_share
from jaxts.specifications import SPECIFICATIONS
from jaxts.specifications.base import Parameterization


class _OutsidePrior(eqx.Module):
    mapping: Parameterization

    def __call__(self, cube: Any) -> Any:
        table = self.mapping.table
        parameters = table.lower + cube * (table.upper - table.lower)
        slacks = self.mapping.slack(self.mapping.model(parameters)).values()
        outside = sum(jnp.where(jnp.isnan(slack), 1e5, jnp.maximum(-slack, 0)) for slack in slacks)
        return outside + jnp.where(self.mapping.reachable(parameters), 0, 1e9)


def log_prior_volume(fit: Fit) -> Estimate:
    """The log volume of the parameters that the prior allows: minus the log of its density.

    For a prior that is not flat, the log of the share of it that the ranges and restrictions leave.
    """
    settings = dict(fit.settings.get("specification", {}))
    if settings.get("model") not in SPECIFICATIONS:
        raise InputError("The evidence needs the prior. Import the module that defines this fit's specification.")
    mapping = SPECIFICATIONS[settings.pop("model")](**settings).bind(fit.panel)
    if (draws := mapping.prior_draws(np.random.default_rng(fit.seed), 2000)) is not None:
        kept = np.mean(jax.lax.map(lambda draw: mapping.admits(draw) & mapping.usable(draw), draws))
        return Estimate(float(np.log(kept)), float(np.sqrt((1 - kept) / kept / len(draws))))
    share = log_share(_OutsidePrior(mapping), len(mapping.table.names), np.random.default_rng(fit.seed), Layout.find())
    return Estimate(share.value + float(mapping.table.log_volume()), share.error)


def _check_comparable(fits: Mapping[str, Fit]) -> None:
    if len(fits) < 2:
        raise InputError("A comparison needs at least two different runs.")
    (first_name, first), *others = fits.items()
    for name, fit in others:
        if fit.panel.fingerprint() != first.panel.fingerprint():
            raise InputError(
                f"{first_name} and {name} are fits to different data, so their likelihoods cannot be compared."
            )
        kinds = [each.details.get("likelihood") for each in (first, fit)]
        if None in kinds:
            raise InputError(f"{name if kinds[0] else first_name} has no likelihood, and so cannot be compared.")
        if kinds[0] != kinds[1]:
            raise InputError(
                f"{first_name} has the {kinds[0]} likelihood and {name} the {kinds[1]} one, which cannot be compared. "
                "Fit both by methods with the exact likelihood, such as pmmh or sml."
            )


def _row(fit: Fit) -> dict[str, Any]:
    size = len(fit.parameters)
    row = {
        "model": fit.model.name,
        "method": fit.method,
        "converged": fit.converged,
        "parameters": size,
        "loglik": fit.loglik,
    }
    if "evidence" not in fit.details:
        return row | {"bic": size * np.log(np.isfinite(fit.panel.yields).any(axis=1).sum()) - 2 * fit.loglik}
    found = {
        name: Estimate(*np.array([each["value"], each["error"]], float))
        for name, each in fit.details["evidence"].items()
    }
    flat, volume = found.get("smc", found["bridge"]), log_prior_volume(fit)
    row |= {"log_evidence": flat.value - volume.value, "log_evidence_error": np.hypot(flat.error, volume.error)}
    row |= {"log_prior_volume": volume.value}
    for name, estimate in found.items():
        row |= {name: estimate.value, f"{name}_error": estimate.error}
    return row


def compare(fits: Sequence[Fit] | Mapping[str, Fit]) -> pd.DataFrame:
    """A row for each fit. Bayes factors are logs, in favour of that row over the first.

    `log_evidence` is `bridge` (or `smc`) less `log_prior_volume`; `harmonic_*` is the 2013 paper's
    estimate of `bridge`. `from_prior_width` is the part of the Bayes factor that the priors'
    volumes make. `log_posterior_bayes_factor` is Aitkin's (1991), which that width does not touch.
    Maxima of a likelihood get `bic`, with the number of dates as the sample's size.
    """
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
