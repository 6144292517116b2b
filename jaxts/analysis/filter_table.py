"""Tables that compare filters: on one model and sample, and on the whole suite."""

import dataclasses
import math
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
import pandas as pd

from jaxts import suite
from jaxts.errors import InputError, require_choice, require_count, require_kind
from jaxts.filters import Filter, StateSpace, named_filter
from jaxts.filters.base import checked_observations
from jaxts.filters.comparison import Measurement, measure, score_variance, variance_and_error
from jaxts.filters.diagnosis import filter_warning, model_warning
from jaxts.filters.reference import Reference, find_reference
from jaxts.limits import MOST_REPEATS, require_seed
from jaxts.numerics.devices import Layout

RIVALS = ("bootstrap", "guided", "auxiliary", "sqmc", "iapf", "cdpf", "twisted")


def _chosen(filters: Any, particles: Any, resampling: str) -> list[Filter]:
    require_kind("particles", particles, Iterable, "a list of counts, as in [100, 1000]")
    require_kind("filters", filters, Iterable, 'a list of names or filters, as in ["bootstrap", "twisted"]')
    chosen, particles = list[Filter](), list(particles)
    for each in [filters] if isinstance(filters, str) else filters:
        require_kind("filters", each, str | Filter, "names or filter objects")
        plain = named_filter(each) if isinstance(each, str) else each
        counted = isinstance(each, str) and plain.stochastic
        chosen += [named_filter(plain.name, count, resampling) for count in particles] if counted else [plain]
    if not chosen:
        raise InputError('Give at least one filter and one count of particles, as in ["twisted"] and [1000].')
    return chosen


def _settings(chosen: Filter) -> dict[str, str]:
    """All but the number of particles, which has a column of its own."""
    values = {field.name: getattr(chosen, field.name) for field in dataclasses.fields(chosen)}
    return {name: " ".join(str(value).split())[:40] for name, value in values.items() if name != "particles"}


def _labels(chosen: list[Filter]) -> list[str]:
    """Each filter's name, with the settings in which it differs from others of that name."""
    labels, seen = [], Counter[Any]()
    for each in chosen:
        namesakes = [other for other in chosen if other.name == each.name]
        alike = [_settings(other) for other in namesakes if type(other) is type(each)]
        own = [f"{name}={value}" for name, value in _settings(each).items() if any(x[name] != value for x in alike)]
        name = each.name if len(alike) == len(namesakes) else type(each).__name__
        label = f"{name}({', '.join(own)})" if own else name
        seen[row := (label, getattr(each, "particles", None))] += 1
        labels.append(label if seen[row] == 1 else f"{label} #{seen[row]}")
    return labels


def _figures(run: Measurement, reference: Reference) -> dict[str, float]:
    """One filter's row of the table."""
    variance, variance_error = variance_and_error(run.logliks)
    with np.errstate(invalid="ignore"):
        loglik, error = float(run.logliks.mean()), run.sd / math.sqrt(len(run.logliks))
    return {
        "loglik": loglik,
        "bias": loglik - reference.loglik,
        "sd": run.sd,
        "seconds": run.seconds,
        "variance_x_seconds": variance * run.seconds,
        "least_ess": run.least_ess,
        "log_mean_ratio": run.log_mean - reference.loglik,
        "compile_seconds": run.compile_seconds,
        "loglik_se": error,
        "bias_se": math.hypot(error, reference.error),
        "sd_se": variance_error / (2 * run.sd) if run.sd else 0.0,
        "seconds_se": run.seconds_error,
        "variance_x_seconds_se": math.hypot(variance_error * run.seconds, variance * run.seconds_error),
        "least_ess_se": run.least_ess_error,
        "log_mean_ratio_se": math.hypot(run.log_mean_error, reference.error),
    }


def compare_filters(
    space: StateSpace,
    observations: Any,
    filters: Sequence[str | Filter] = ("bootstrap", "cdpf", "twisted", "importance"),
    particles: Sequence[int | None] = (100, 1000),
    *,
    repeats: int = 20,
    resampling: str = "systematic",
    seed: int = 1,
    reference: float | tuple[float, float] | Filter | Reference | None = None,
    score: bool = True,
) -> pd.DataFrame:
    """Run each filter many times on one model and sample, and measure it.

    Args:
        space: The model.
        observations: A row for each date and a column for each series. NaN is missing.
        filters: Names, or filter objects. An object runs as it is, and again whenever its answer depends on the key.
        particles: The counts at which each named particle filter runs.
        repeats: The runs of each.
        resampling: The named filters' scheme.
        seed: For the runs.
        reference: The true log-likelihood, or that and its standard error, or a filter to get it from. By default it is
            the Kalman filter's for a linear model, and for one or two factors that of two grids, if they agree.
        score: Whether to measure the gradient's noise too, which takes several times as long as the rest.

    Returns:
        A row for each filter and count. Figures are in log points or seconds, and a column that ends in `_se` is the
        Monte Carlo error of its namesake.

        - `loglik` and `sd`: the mean and the standard deviation of the runs' log-likelihoods.
        - `bias`: that mean less the reference, which for an unbiased filter is near `-sd² / 2`. NaN with no reference.
        - `log_mean_ratio`: the log of the mean likelihood over the reference's, which for such a filter is near zero.
        - `seconds`, `compile_seconds` and `variance_x_seconds`: the median run, its compiling, and `sd² × seconds`.
        - `least_ess`: the worst date's effective number of particles, in the median run.
        - `score_variance`: of the gradient in the logs of the space's numbers, summed over those.
        - `reference`, `reference_loglik` and `reference_error`: where the truth comes from, or why there is none.
        - `warning`: why a row cannot be trusted and what to try, or empty.

    Example:
        >>> case = jaxts.suite.case("counts", dates=50)
        >>> jaxts.compare_filters(case.space, case.observations, ["bootstrap", "sqmc"], [256], score=False)
    """
    require_kind("compare_filters", space, StateSpace, "a StateSpace, such as model.state_space(maturities)")
    observations, chosen = checked_observations(space, observations), _chosen(filters, particles, resampling)
    require_count("The number of repeats", repeats, most=MOST_REPEATS)
    require_seed(seed)
    truth, rows = find_reference(space, observations, reference), []
    if doubt := model_warning(space, observations):
        warnings.warn(doubt, stacklevel=2)
    for label, each in zip(_labels(chosen), chosen, strict=True):
        run = measure(each, space, observations, repeats, seed, once_if_fixed=True)
        row: dict[str, Any] = {"filter": label, "particles": getattr(each, "particles", None)} | _figures(run, truth)
        noise = (math.nan, math.nan)
        if score and math.isfinite(run.sd):
            is_random = each.stochastic or run.sd > 0
            noise = score_variance(each, space, observations, repeats, seed) if is_random else (0.0, 0.0)
        row |= {"score_variance": noise[0], "score_variance_se": noise[1]}
        row |= {"reference": truth.name, "reference_loglik": truth.loglik, "reference_error": truth.error}
        rows.append(row | {"warning": filter_warning(each, run, space, observations, truth)})
    return pd.DataFrame(rows).astype({"particles": "Int64"})


def benchmark_filters(
    models: Sequence[str] = suite.CASES,
    filters: Sequence[str | Filter] = RIVALS,
    particles: Sequence[int | None] = (256,),
    *,
    repeats: int = 50,
    resampling: str = "systematic",
    seed: int = 1,
    score: bool = False,
    dates: int | None = None,
    device: str = "auto",
    progress: Callable[[str, float, float, str], None] | None = None,
) -> pd.DataFrame:
    """Compare filters on the suite of standard models.

    Args:
        models: Names from `jaxts.suite.CASES`.
        filters, particles, repeats, resampling, score: As for `compare_filters`.
        seed: For the samples and the runs.
        dates: The length of every sample, if not each model's usual one.
        device: `auto`, `cpu` or `gpu`.
        progress: Is called with a stage's name, the work done, the work in all, and a note.

    Returns:
        The tables of `compare_filters` one under another, with the columns `model` and `device`. A filter that does
        not apply to a model has a row with only its `warning`.

    Example:
        >>> jaxts.benchmark_filters(["growth", "counts"], ["sqmc"], repeats=20, dates=50)
    """
    require_kind("models", models, Iterable, 'a list of names, as in ["growth", "counts"]')
    names = [models] if isinstance(models, str) else list(models)
    for name in names or [""]:
        require_choice("model of the suite", name, suite.CASES)
    require_kind("progress", progress, Callable | None, "a function of a stage, the work done, all the work and a note")
    require_count("The number of repeats", repeats, most=MOST_REPEATS)
    chosen, layout, tables = _chosen(filters, particles, resampling), Layout.find(device), []
    for index, name in enumerate(names):
        if progress:
            progress("Models", index, len(names), name)
        with jax.default_device(layout.home):
            case = suite.case(name, dates, seed)
            refusals = [_refusal(each, case) for each in chosen]
            able = [each for each, refusal in zip(chosen, refusals, strict=True) if not refusal]
            settings: dict[str, Any] = {"repeats": repeats, "seed": seed, "score": score}
            found = [compare_filters(*case[1:3], able, reference=case.reference(), **settings)] if able else []
        found += [pd.DataFrame([{"filter": x.name, "warning": y}]) for x, y in zip(chosen, refusals, strict=True) if y]
        tables.append(pd.concat(found).assign(model=name, device=layout.name))
        jax.clear_caches()
    if progress:
        progress("Models", 1, 1, "")
    table = pd.concat(tables, ignore_index=True)
    return table[["model", *table.columns.drop("model")]]


def _refusal(chosen: Filter, case: suite.Case) -> str:
    """Why a filter does not apply to a model, if it does not."""
    try:
        if not chosen.suits_any_space:
            eqx.filter_eval_shape(chosen.run, case.space, case.observations, jax.random.key(0))
    except InputError as error:
        return str(error)
    return ""
