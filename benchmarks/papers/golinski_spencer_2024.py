"""Goliński and Spencer (2024): factor extraction."""

import dataclasses
import functools

import jax
import numpy as np

import jaxts
from benchmarks import flat
from benchmarks.common import DATA
from benchmarks.papers.table import Table, verdict
from jaxts.estimators.cross_section.extraction.inputs import risk_price_names
from jaxts.estimators.likelihood.search import Surface, refine
from jaxts.estimators.likelihood.yields import YieldPosterior
from jaxts.filters import named_filter
from jaxts.filters.gaussian import predict
from jaxts.filters.observability import Observable
from jaxts.numerics.devices import Layout
from jaxts.numerics.optimize import climb
from jaxts.samplers.chains import Job
from jaxts.samplers.monitor import Monitor
from jaxts.specifications.starts import principal_weights

PANEL = jaxts.read_yields(DATA / "gsw_7_maturities_monthly.csv", start=1981, end=2021)
DECIMALS = PANEL.yields[1:].size * np.log(100)  # from a log-likelihood of yields in percent
BOUNDS = (-0.05, 0, 0.02, 0.04, 0.06)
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
SERIES = ("level", "slope", "curvature", "growth", "inflation")
TABLE_2 = {
    "[1,1]": (0.0082, 0.0090),
    "[2,1]": (-0.0003, -0.0005),
    "[2,2]": (0.0035, 0.0038),
    "[3,1]": (-0.0001, -0.0002),
    "[3,2]": (-0.0007, -0.0008),
    "[3,3]": (0.0014, 0.0016),
}
TABLE_4 = [(0, 0, 0, 0.3514, 0.0020, -0.0014), (-0.0013, 0.0117, 0, 0, 0, 0), (0.0006, -0.0047, 0, 0, 0, 0)]
TABLE_5 = [
    (0.0003, 1.0085, 0.0700, 0.0603, 0.0020, -0.0014),
    (-0.0015, 0.0027, 0.9755, 0.2799, 0, 0),
    (0.0008, -0.0008, -0.0009, 0.8731, 0, 0),
    (0.0508, 0.9627, 1.6785, -6.0865, 0.7298, -0.0596),
    (0.4935, 5.2689, 2.0755, -1.6099, 0.0639, 0.5885),
]
FREE_PRICES = {"yields": {"l1[1,3]", "l0[2]", "l1[2,1]", "l0[3]", "l1[3,1]"}}
FREE_PRICES["macro"] = FREE_PRICES["yields"] | {"l1[1,4]", "l1[1,5]"}


def specification(model, bound):
    if model == "quadratic":
        return flat.Quadratic(3, lower_bound=bound, normalization="rank-one")
    return flat.Gaussian(3) if model == "gaussian" else flat.Shadow(3, lower_bound=bound, pricing=model)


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


def given_the_first_date(fit, specification, chosen):
    """`qml`'s estimate, carried on to the maximum of the paper's likelihood, which leaves out the first date's term."""
    surface = Surface(YieldPosterior.of(specification, PANEL, chosen), Job(fit.seed, Layout.find(), Monitor()))

    def terms(points):
        return surface.terms(points)[:, 1:]

    best = climb(terms, surface.posterior.position(fit.parameters["estimate"].to_numpy(), 1e-7), 200)
    for turn in range(8):
        before, best = best, refine(surface.job, f"later-{turn}", lambda points: terms(points).sum(axis=1), best, 100)
        best = climb(terms, best.point, 200)
        if best.value - before.value < 0.05:
            break
    return surface.posterior.model(surface.verdicts(best.point[None]).parameters[0])


def likelihood(method, model, bound):
    name, restricted = method.removesuffix("-free"), not method.endswith("-free")
    others = {"extraction": jaxts.Extraction(), "regression": jaxts.Regression(bootstrap=0)}
    chosen = others.get(name) or jaxts.QML(filter=name, observable=restricted, starts=8)
    fit = jaxts.fit(PANEL, specification(model, bound), chosen)
    loglik, errors, missed, whole = fit.loglik, fit.errors_bp.to_numpy()[1:] / 100, None, None
    if name not in others:
        used = Observable(named_filter(name), principal_weights(PANEL, 3)) if restricted else named_filter(name)
        whole = filtered_fit(used, fit.model.state_space(PANEL.maturities))[0] + DECIMALS
        space = given_the_first_date(fit, specification(model, bound), used).state_space(PANEL.maturities)
        loglik, errors, missed = map(np.asarray, filtered_fit(used, space))
    loglik, cells = loglik + DECIMALS, 4 * len(errors)
    cross = -cells / 2 * (1 + np.log(2 * np.pi * np.sum((errors / 100) ** 2) / cells))
    rmse = 100 * np.mean(np.mean(errors**2, axis=0) ** 0.5)
    linearisation = (100 * np.mean(missed**2) ** 0.5, 100 * np.abs(missed).max()) if name == "ekf" else (None, None)
    return {(method, model, bound): (loglik, whole, cross, rmse, *linearisation)}, verdict(fit)


def by_bound():
    """Raising the bound is the same as lowering the yields, so these need only the pricing at a bound of zero."""
    rows, notes = {}, []
    for bound in BOUNDS:
        lowered = dataclasses.replace(PANEL, yields=PANEL.yields - bound)
        fits = [jaxts.fit(lowered, specification(name, 0), jaxts.Extraction()) for name in ("wu-xia", "priebsch")]
        rows[bound,] = (*(fit.loglik + DECIMALS for fit in fits), fits[0].loglik - fits[1].loglik)
        notes += [f"at {bound}, a fit did not converge."] * (not all(fit.converged for fit in fits))
    return rows, " ".join(notes)


def distance(key, ours, theirs):
    if key[0] == "ekf":
        return [("shortfall from the paper's maximum", theirs[0] - ours[0], 3)]
    most = 0.05 if key[1] == "gaussian" else 3
    return [("distance from the paper", abs(ours[0] - theirs[0]), most)] if key[0] == "extraction" else []


@functools.cache
def from_1982(series):
    macro = DATA / "macro_monthly.csv" if series == "macro" else None
    panel = jaxts.read_yields(DATA / "gsw_7_maturities_monthly.csv", start=1982, end=2021)
    method = jaxts.Extraction(macro=macro, search_restrictions=series != "unrestricted")
    return jaxts.fit(panel, flat.Shadow(3, pricing="wu-xia"), method)


def shock_roots():
    """The paper's portfolios are in decimals per year, and ours per month."""
    fit = jaxts.fit(PANEL, specification("wu-xia", 0), jaxts.Extraction())
    portfolios = PANEL.yields @ principal_weights(PANEL, 3) / 100
    design = np.column_stack([np.ones(len(portfolios) - 1), portfolios[:-1]])
    shocks = portfolios[1:] - design @ np.linalg.lstsq(design, portfolios[1:])[0]
    roots = np.stack([np.linalg.cholesky(shocks.T @ shocks / len(shocks)), 12 * fit.model.shock_cholesky], axis=2)
    return {(f"[{i + 1},{j + 1}]",): roots[i, j] for i, j in zip(*np.tril_indices(3), strict=True)}, verdict(fit)


def annual_drift(dynamics):
    """The intercept and the transition side by side, with the portfolios in decimals per year."""
    units = np.array([12, 12, 12, 1, 1])
    return units[:, None] * np.column_stack(dynamics.drift) / np.append(1, units)


def risk_prices():
    fit = from_1982("macro")
    prices = annual_drift(fit.model.physical) - annual_drift(fit.model.risk_neutral)
    return {(name,): row for name, row in zip(SERIES[:3], prices, strict=False)}, verdict(fit)


def physical_dynamics():
    fit = from_1982("macro")
    return {(name,): row for name, row in zip(SERIES, annual_drift(fit.model.physical), strict=True)}, verdict(fit)


def variance_shares(series):
    fit, macro = from_1982(series), series == "macro"
    shares = list(jaxts.premium_variance(fit, "10y", 2009, 2021)["estimate"])
    if not macro:
        premium = (fit.fitted - fit.risk_neutral_yields)["10y"]["2009":]
        shares += list(
            jaxts.data.read_series(DATA / "macro_monthly.csv")
            .reindex(premium.index, method="nearest")
            .corrwith(premium)
        )
    if series == "unrestricted":
        return {(series,): shares}, verdict(fit)
    free = set(risk_price_names(3, 2 * macro).ravel().tolist()) - set(fit.details["restrictions"])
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
    return {(series,): shares}, f"{note} {verdict(fit)}".strip()


TABLES = [
    Table(
        "2024-1",
        "Table 1: likelihoods",
        "Three factors, on monthly US yields at seven maturities from 1981 to 2021. Log-likelihoods are for decimal "
        "yields, given the first date. The errors are in basis points. A filter has the observability restriction "
        "unless it is marked free. The target for `extraction` is a gap of at most 3, and 0.05 for the Gaussian "
        "model, and that for `ekf` is to fall short by at most 3. `qml` counts the first date too, under the "
        "factors' stationary law. So for the filters its "
        "estimate is carried on to the maximum of the paper's likelihood, and the next column shows what that is at "
        "`qml`'s own estimate. `regression` maximises no likelihood. Near the bound it takes some dates' factors from "
        "their dynamics, which the paper's does not. **Extraction with Priebsch's pricing and an estimated bound "
        "misses its target**, and the next table shows why we doubt the paper's figure.",
        ("method", "model", "bound"),
        {
            "log-likelihood": ",.2f",
            "at qml's estimate": ",.1f",
            "cross-section": ",.1f",
            "mean RMSE": ".2f",
            "linearisation, RMS": ".1f",
            "worst": ".0f",
        },
        {
            (*key, bound): (value, *[None] * 5)
            for key, values in ROWS.items()
            for bound, value in zip((0, "estimate"), values, strict=False)
        },
        likelihood,
        targets=distance,
    ),
    Table(
        "2024-bound",
        "Table 1: the likelihood at each bound",
        "By `extraction`, with the bound in percent. The yields are lowered in place of raising the bound, so these "
        "use only the pricing at a bound of zero, where we match the paper. At every bound Priebsch's pricing trails "
        "Wu and Xia's by 10 to 12, as it does in three of the paper's four pairs of rows, the filters' with an "
        "estimated bound included. In its fourth pair the gap is 3.7. No bound comes within 7 of that row's "
        "18,230.42, so we take the fault to be the paper's. Without its code we cannot say where it arose.",
        ("bound",),
        dict.fromkeys(("Wu and Xia", "Priebsch", "gap"), ",.2f"),
        {(bound,): (18_213.65, 18_203.39, 10.26) if bound == 0 else (None,) * 3 for bound in BOUNDS},
        by_bound,
        depth=0,
    ),
    Table(
        "2024-2",
        "Table 2: the portfolios' shocks",
        "Cholesky factors of the shocks' covariance, for the observed principal components and the shadow ones.",
        ("cell",),
        {"observed": ".4f", "shadow": ".4f"},
        {(cell,): row for cell, row in TABLE_2.items()},
        shock_roots,
        depth=0,
    ),
    *(
        Table(
            name,
            title,
            "From 1982 with the macro series, under the restrictions that BIC picks. The portfolios are in decimals "
            "per year. The macro series are of a later vintage than the paper's.",
            ("row",),
            dict.fromkeys(("constant", *SERIES), ".4f"),
            {(label,): row for label, row in zip(SERIES, rows, strict=False)},
            run,
            depth=0,
        )
        for name, title, rows, run in (
            ("2024-4", "Table 4: risk prices", TABLE_4, risk_prices),
            ("2024-5", "Table 5: the physical dynamics", TABLE_5, physical_dynamics),
        )
    ),
    Table(
        "2024-6",
        "Table 6: the ten-year yield's variance",
        "Shares over 2009-2021, and the premium's correlations, from 1982 with Wu and Xia's pricing. The "
        "last two rows have the restrictions that BIC picks. The macro series are of a later vintage than the paper's.",
        ("series",),
        dict.fromkeys(("expectations", "premium", "covariance", "with growth", "with inflation"), ".3f"),
        {
            ("unrestricted",): (0.187, 0.904, -0.091, -0.047, 0.044),
            ("yields",): (0.128, 0.451, 0.421, -0.036, 0.133),
            ("macro",): (0.192, 0.342, 0.466, -0.083, 0.201),
        },
        variance_shares,
    ),
]
