"""Table 1 of Goliński and Spencer (2024): extraction beside the extended Kalman filters and sequential regression.

Name rows to run only those, as in `extraction` or `ekf,wu-xia`. Log-likelihoods are for decimal yields.
"""

import sys

import jax
import numpy as np

import jaxts
from benchmarks.common import DATA, announce, check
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
    ("iekf", "wu-xia"): (np.nan,),
    ("iekf-free", "wu-xia"): (np.nan,),
}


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


announce()
for (method, model), values in ROWS.items():
    for bound, paper in zip((0.0, "estimate"), values, strict=False):
        if sys.argv[1:] and not f"{method},{model},{bound}".startswith(tuple(sys.argv[1:])):
            continue
        name, restricted, note = method.removesuffix("-free"), not method.endswith("-free"), ""
        others = {"extraction": jaxts.Extraction(), "regression": jaxts.Regression(bootstrap=0)}
        chosen = others.get(name) or jaxts.QML(filter=name, observable=restricted, starts=8)
        fit = jaxts.fit(PANEL, specification(model, bound, method), chosen)
        loglik, errors = fit.loglik, fit.errors_bp.to_numpy()[1:] / 100
        if name not in others:
            used = Observable(named_filter(name), principal_weights(PANEL, 3)) if restricted else named_filter(name)
            loglik, errors, missed = map(np.asarray, filtered_fit(used, fit.model.state_space(PANEL.maturities)))
            if name == "ekf":
                missed = 100 * np.abs(missed)
                note = f"; linearisation error {np.mean(missed**2) ** 0.5:.2f} bp, at most {missed.max():.0f}"
        loglik, cells = loglik + errors.size * np.log(100), 4 * len(errors)
        cross = -cells / 2 * (1 + np.log(2 * np.pi * np.sum((errors / 100) ** 2) / cells))
        rmse = 100 * np.mean(np.mean(errors**2, axis=0) ** 0.5)
        figures = f"{rmse:.2f} | {cross:,.1f} | {loglik - cross:,.1f} | {loglik:,.2f} | {paper:,.2f}"
        print(f"| {method} | {model} | {bound} | {figures} | {fit.converged}, {fit.seconds:.0f} s{note}", flush=True)
        if method == "extraction":
            check("distance from the paper", abs(loglik - paper), at_most=0.05 if model == "gaussian" else 3)
