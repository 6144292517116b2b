"""The Monte Carlo studies of Andreasen and Meldrum (2015): Table 1, on the bias adjustment, and Table 2, on inference.

The arguments are the numbers of samples for each.
"""

import dataclasses
import sys

import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxts
from benchmarks.common import DATA, announce
from jaxts.estimators.regression import dynamics
from jaxts.models import Dynamics, GaussianModel, ShortRate
from jaxts.numerics import var_host

PANEL = jaxts.read_yields(DATA / "gsw_25_maturities_monthly.csv", end=2013)
# Across dates, in the variance, and across maturities.
CASES = {"I": (0, 0, 0), "II": (0.6, 0, 0), "III": (0.6, 0.98, 0), "IV": (0, 0, 0.4), "V": (0.6, 0.98, 0.4)}
ALPHA, PHI, SIGMA, INTERCEPT, PERSISTENCE, DATES = 0.008, 0.01, 5.5e-4, -2e-4, 0.96, 250


def simulated_path(var, dates, rng):
    shocks = rng.multivariate_normal(var.intercept, var.covariance, dates + 1000, method="cholesky")
    for date in range(1, len(shocks)):
        shocks[date] += var.transition @ shocks[date - 1]
    return shocks[-dates:]


def bias_study(samples, rng):
    """The truth is the three-factor Gaussian model's VAR for 1961-2013, as in the paper."""
    model = jaxts.fit(PANEL, jaxts.Gaussian(3), jaxts.Regression(bootstrap=0)).model
    truth = var_host.Var(*map(np.asarray, (*model.physical, model.shock_covariance)))
    for dates in (250, 500):
        found = {name: [] for name in ("none", "unguarded", "kilian", "data-driven")}
        for _ in range(samples):
            measured = dynamics.Measured.exactly(simulated_path(truth, dates, rng))
            bias, moments = dynamics.estimate_dynamics(measured, "kilian", 200, rng).bias, measured.moments()
            found["unguarded"].append(moments.with_drift(moments.estimate().transition - bias))
            for name in dynamics.ADJUSTMENTS:
                found[name].append(dynamics.adjusted(moments, bias, name)[0])
        rows = {}
        for name, each in found.items():
            var = var_host.Var(*map(np.array, zip(*each, strict=True)))
            inside = var_host.largest_root(var.transition) < 1
            sds = var_host.stationary_variances(var_host.Var(*(part[inside] for part in var))) ** 0.5
            rows[name] = {
                "bias of transition": np.abs(var.transition.mean(axis=0) - truth.transition).sum(),
                "its Monte Carlo error": np.sum(var.transition.std(axis=0)) / samples**0.5,
                "bias of sd": np.abs(sds.mean(axis=0) - var_host.stationary_variances(truth) ** 0.5).sum(),
                "not stationary, %": 100 * np.mean(~inside),
            }
        print(f"\n{dates} dates, {samples} samples\n{pd.DataFrame(rows).round(4)}", flush=True)


def pricing_errors(across_dates, in_variance, across_maturities, rng):
    """Appendix D: 10 bp on average, with a variance that wanders but stays over 5 bp squared."""
    lags = np.subtract.outer(*[np.arange(len(PANEL.maturities))] * 2)
    noise = rng.standard_normal((DATES + 50, len(lags))) @ np.tril(float(across_maturities) ** np.abs(lags)).T
    variances = np.full(len(noise), 0.01)
    for date in range(1, len(noise)):
        noise[date] += across_dates * noise[date - 1]
        if in_variance:
            variances[date] = max(0.01 + in_variance * (variances[date - 1] - 0.01) + 0.005 * rng.normal(), 0.0025)
    return (noise * variances[:, None] ** 0.5)[-DATES:]


def inference_study(samples, rng):
    model = GaussianModel(
        "monthly",
        jnp.array(0.0),
        ShortRate(jnp.array(ALPHA), jnp.ones(1), jnp.zeros((1, 1))),
        Dynamics(jnp.zeros(1), jnp.array([[1 - PHI]])),
        Dynamics(jnp.array([INTERCEPT]), jnp.array([[PERSISTENCE]])),
        jnp.array([[SIGMA]]),
    )
    truth = {"alpha": ALPHA, "phi[1,1]": PHI, "sigma[1,1]": SIGMA, "f0[1]": INTERCEPT / SIGMA}
    truth = pd.Series(truth | {"f1[1,1]": (PERSISTENCE - 1 + PHI) / SIGMA})
    for case, design in CASES.items():
        widths, tables = (5 * bool(design[2]), 10 * bool(design[0])), []
        method = jaxts.Regression(starts=2, bootstrap=64, bias_draws=200, bandwidths=widths)
        for seed in rng.integers(2**31, size=samples).tolist():
            panel = jaxts.simulate(model, DATES, PANEL.maturities, seed=seed).panel
            panel = dataclasses.replace(panel, yields=panel.yields + pricing_errors(*design, rng))
            tables.append(jaxts.fit(panel, jaxts.Gaussian(1), method, seed=seed).parameters.loc[truth.index])
        found = {
            column: pd.concat([table[column] for table in tables], axis=1, ignore_index=True).T for column in tables[0]
        }
        misses = (found["estimate"] - truth).abs() / 1.96
        rows = {
            "bias over sd": (found["estimate"].mean() - truth) / found["estimate"].std(),
            "95% cover, asymptotic": 100 * (misses < found["sd"]).mean(),
            "95% cover, bootstrap": 100 * (misses < found["bootstrap_sd"]).mean(),
            "90% cover, quantiles": 100 * ((found["q05"] < truth) & (truth < found["q95"])).mean(),
        }
        print(f"\nCase {case}, {samples} samples\n{pd.DataFrame(rows).T.round(2)}", flush=True)


announce()
counts = [int(text) for text in sys.argv[1:]] or [2000, 100]
bias_study(counts[0], np.random.default_rng(1))
inference_study(counts[1], np.random.default_rng(2))
