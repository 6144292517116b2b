"""Goliński and Spencer (2024): factor extraction."""

import jax
import numpy as np

import jaxts
from benchmarks.common import DATA
from benchmarks.papers.table import Table, verdict
from jaxts.estimators.cross_section.extraction.inputs import risk_price_names
from jaxts.filters import named_filter
from jaxts.filters.gaussian import predict
from jaxts.filters.observability import Observable
from jaxts.specifications.starts import principal_weights

PANEL = jaxts.read_yields(DATA / "gsw_7_maturities_monthly.csv", start=1981, end=2021)
# The paper's log-likelihoods with the bound at zero, and estimated. "free" is without the observability restriction.
ROWS = {
    ("extraction", "gaussian"): (18_002.49,),
    ("extraction", "wu-xia"): (18_213.65, 18_234.16),
    ("extraction", "priebsch"): (18_203.39, 18_230.42),
    ("extraction", "quadratic"): (18_425.51, 18_425.52),
    ("regression", "wu-xia"): (17_992.46, 17_443.96),
    ("regression", "quadratic"): (17_884.15, 17_884.53),
    ("ekf", "wu-xia"): (18_201.60, 18_234.55),
    ("ekf", "priebsch"): (18_190.84, 18_223.29),
    ("ekf", "quadratic"): (18_429.76, 18_432.72),
    ("ekf-free", "wu-xia"): (18_213.78, 18_404.97),
}
FREE_PRICES = {"yields": {"l1[1,3]", "l0[2]", "l1[2,1]", "l0[3]", "l1[3,1]"}}
FREE_PRICES["macro"] = FREE_PRICES["yields"] | {"l1[1,4]", "l1[1,5]"}


def specification(model, bound, method):
    if model == "quadratic":
        return jaxts.Quadratic(3, lower_bound=bound, normalization=None if method == "regression" else "rank-one")
    return jaxts.Gaussian(3) if model == "gaussian" else jaxts.Shadow(3, lower_bound=bound, pricing=model)


@jax.jit
def filtered_fit(chosen, space):
    """The likelihood after the first date, the errors at the filtered factors, and the linearisation's."""
    beliefs = chosen.filtered(space, PANEL.yields)

    def on_date(before, state, date):
        expected = predict(space, before, date)[0].mean
        mean, _, slope = space.linear_observation(expected, date)
        return space.fitted(state, date), space.fitted(state, date) - mean - slope @ (state - expected)

    earlier = jax.tree.map(lambda moments: moments[:-1], beliefs)
    fitted, missed = jax.vmap(on_date)(earlier, beliefs.mean[1:], np.arange(1, len(PANEL.dates)))
    return chosen.run(space, PANEL.yields).terms[1:].sum(), PANEL.yields[1:] - fitted, missed


def likelihood(method, model, bound):
    name, restricted = method.removesuffix("-free"), not method.endswith("-free")
    others = {"extraction": jaxts.Extraction(), "regression": jaxts.Regression(bootstrap=0)}
    chosen = others.get(name) or jaxts.QML(filter=name, observable=restricted, starts=8)
    fit = jaxts.fit(PANEL, specification(model, bound, method), chosen)
    loglik, errors, missed = fit.loglik, fit.errors_bp.to_numpy()[1:] / 100, None
    if name not in others:
        used = Observable(named_filter(name), principal_weights(PANEL, 3)) if restricted else named_filter(name)
        loglik, errors, missed = map(np.asarray, filtered_fit(used, fit.model.state_space(PANEL.maturities)))
    loglik, cells = loglik + errors.size * np.log(100), 4 * len(errors)
    cross = -cells / 2 * (1 + np.log(2 * np.pi * np.sum((errors / 100) ** 2) / cells))
    rmse = 100 * np.mean(np.mean(errors**2, axis=0) ** 0.5)
    linearisation = (100 * np.mean(missed**2) ** 0.5, 100 * np.abs(missed).max()) if name == "ekf" else (None, None)
    return {(method, model, bound): (loglik, cross, rmse, *linearisation)}, verdict(fit)


def distance(key, ours, theirs):
    most = 0.05 if key[1] == "gaussian" else 3
    return [("distance from the paper", abs(ours[0] - theirs[0]), most)] if key[0] == "extraction" else []


def variance_shares(series):
    macro = DATA / "macro_monthly.csv" if series == "macro" else None
    panel = jaxts.read_yields(DATA / "gsw_7_maturities_monthly.csv", start=1982, end=2021)
    fit = jaxts.fit(panel, jaxts.Shadow(3, pricing="wu-xia"), jaxts.Extraction(macro=macro, search_restrictions=True))
    free = set(risk_price_names(3, 2 * bool(macro)).ravel().tolist()) - set(fit.details["restrictions"])
    ours, theirs = (
        ", ".join(f"`{x}`" for x in sorted(a - b)) or "none"
        for a, b in ((free, FREE_PRICES[series]), (FREE_PRICES[series], free))
    )
    note = f"BIC frees the paper's {len(free)} risk prices."
    if free != FREE_PRICES[series]:
        note = f"BIC frees {len(free)} risk prices, with {ours} in place of the paper's {theirs}."
        names, ranking = free | set(fit.details["restrictions"]), fit.details["search"]["ranking"]
        ranks = [rank for rank, row in enumerate(ranking, 1) if names - set(row["restrictions"]) == FREE_PRICES[series]]
        note += (
            f" The paper's set ranks {ranks[0]}."
            if ranks
            else f" The paper's set is not among the best {len(ranking)}."
        )
    shares = [*jaxts.premium_variance(fit, "10y", 2009, 2021)["estimate"], None, None][:5]
    return {(series,): shares}, f"{note} {verdict(fit)}".strip()


TABLES = [
    Table(
        "2024-1",
        "Table 1: likelihoods",
        "Three factors, on monthly US yields at seven maturities from 1981 to 2021. Log-likelihoods are for decimal "
        "yields, given the first date. The errors are in basis points. A filter has the observability restriction "
        "unless it is marked free. The target for `extraction` is a gap of at most 3, and 0.05 for the Gaussian "
        "model. `qml` maximises a likelihood that includes the first date, so the filters' rows are not at the "
        "maximum of the one shown. `regression` maximises none, and its quadratic model is the full one, where the "
        "paper's has rank one. Seven maturities leave its shadow-rate factors unsolved on some dates near the bound. "
        "**Extraction with Priebsch's pricing and an estimated bound misses its target**, for a "
        "reason that is not known. Its bound is 0.042%, and fixed ones of 0.05% and 0.065% fit worse. That pricing "
        "trails Wu and Xia's by 10 to 11 in all of our pairs of rows and in the paper's other three, but by only 4 "
        "in the paper's pair here.",
        ("method", "model", "bound"),
        {
            "log-likelihood": ",.2f",
            "cross-section": ",.1f",
            "mean RMSE": ".2f",
            "linearisation, RMS": ".1f",
            "worst": ".0f",
        },
        {
            (*key, bound): (value, None, None, None, None)
            for key, values in ROWS.items()
            for bound, value in zip((0, "estimate"), values, strict=False)
        },
        likelihood,
        targets=distance,
    ),
    Table(
        "2024-6",
        "Table 6: the ten-year yield's variance",
        "Shares over 2009-2021, and the premium's correlations, under the restrictions that BIC picks from 1982 with "
        "Wu and Xia's pricing. The macro series are of a later vintage than the paper's.",
        ("series",),
        dict.fromkeys(("expectations", "premium", "covariance", "with growth", "with inflation"), ".3f"),
        {("macro",): (0.192, 0.342, 0.466, -0.083, 0.201), ("yields",): (0.128, 0.451, 0.421, None, None)},
        variance_shares,
    ),
]
