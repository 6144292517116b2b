"""`jaxts.estimate`: the samplers and simulated maximum likelihood, for a state space of the user's own."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from jaxts.errors import InputError, require_count
from jaxts.estimators.bayesian.adaptation import adapt, chains_at, late_draws
from jaxts.estimators.bayesian.evidence import evidence
from jaxts.estimators.bayesian.gibbs import Gibbs
from jaxts.estimators.bayesian.modes import HURRIED
from jaxts.estimators.bayesian.moving_on import Carried, Population, carry, own_job
from jaxts.estimators.bayesian.pmmh import PMMH
from jaxts.estimators.bayesian.sampler import Sampler
from jaxts.estimators.bayesian.summary import Drawn, by_date, later_than, summarised
from jaxts.estimators.bayesian.warm_start import WarmStart
from jaxts.estimators.job import Run
from jaxts.estimators.likelihood.maximum import POSTERIOR_MODE
from jaxts.estimators.likelihood.own_model import Build, fingerprint, own_posterior
from jaxts.estimators.likelihood.population import find_modes
from jaxts.estimators.likelihood.posterior import Posterior
from jaxts.estimators.likelihood.probe import evenly_spaced
from jaxts.estimators.likelihood.record import with_prior
from jaxts.estimators.likelihood.search import SEARCH_SHARE
from jaxts.estimators.likelihood.sml import REPEATS, SML
from jaxts.estimators.method import Method
from jaxts.estimators.uncertainty import around_optimum, likelihood_warnings
from jaxts.files import PathLike, plain
from jaxts.filters import ParticleFilter
from jaxts.filters.comparison import measure
from jaxts.numerics.devices import as_key, key_rows, spread
from jaxts.recipe import Choice, Recipe
from jaxts.results.checkpoint import Progress
from jaxts.results.fit import Fit, one_chain, with_states
from jaxts.results.summary_file import ON_EVERY_DATE
from jaxts.samplers.chains import Job
from jaxts.samplers.dram import Dram
from jaxts.samplers.monitor import Monitor, generator

_FIRST_PARTICLES = 256  # of a named filter that does not look ahead, until the pilot run has picked its own
_AT_ESTIMATE = 32  # runs that are averaged for the log-likelihood at the estimate


def _run(posterior: Posterior, item: tuple[Any, Any]) -> tuple[Any, Any]:
    space, key = posterior.space(item[0]), as_key(item[1])
    likelihood, paths = posterior.filter.likelihood_and_paths(space, posterior.observations, key, 1)
    return likelihood.terms, paths[0]


def _runs(posterior: Posterior, parameters: np.ndarray, job: Job, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The log-likelihood by date, and a path of states, at each row of parameters."""
    keys = key_rows(generator(job.seed, name), len(parameters))
    return spread(_run, posterior, (parameters, keys), job.layout, job.layout.block_size(16))


def _add_states(posterior: Posterior, fields: dict[str, Any], draws: np.ndarray, dates: Any, job: Job) -> np.ndarray:
    """Add the states and the log-likelihood at the estimate to a result's fields, and give that at each draw."""
    terms, paths = _runs(posterior, draws, job, "ensemble")
    paths = paths[np.isfinite(terms).all(axis=1) & np.isfinite(paths).all(axis=(1, 2))]
    columns: dict[str, Any] = {}
    for k, states in enumerate(np.moveaxis(paths, 2, 0) if len(paths) else (), 1):
        low, high = np.quantile(states, [0.05, 0.95], axis=0)
        columns |= {f"x{k}": states.mean(axis=0), f"x{k}_q05": low, f"x{k}_q95": high}
    estimate = np.tile(fields["parameters"]["estimate"].to_numpy(), (_AT_ESTIMATE, 1))
    logliks = np.fmax(_runs(posterior, estimate, job, "point")[0].sum(axis=1), -np.inf)
    fields |= with_states(pd.DataFrame(columns, dates)) | {"loglik": float(logsumexp(logliks) - np.log(len(logliks)))}
    return np.fmax(terms.sum(axis=1), -np.inf)


def _warm_start(posterior: Posterior, method: Sampler, job: Job) -> WarmStart:
    """Find the modes, and adapt to the posterior around them."""
    modes = find_modes(posterior, method.starts, job)
    doubts = [HURRIED] if job.time_used() > SEARCH_SHARE else []
    run = chains_at("adapt", modes, posterior, method.warm_chains(job.layout), getattr(method, "jumps", True), job)
    adapt(run, "Adapting")
    particles = posterior.filter.particles if isinstance(posterior.filter, ParticleFilter) else None
    return WarmStart(posterior, run.kernel, late_draws(run), [mode.value for mode in modes], doubts, None, particles)


def _known(posterior: Posterior, count: int) -> Posterior:
    """The posterior given so many dates. The later ones are blank, so that every such sample shares compiled code."""
    shown = np.arange(len(posterior.observations))[:, None] < count
    return dataclasses.replace(
        posterior, measurement=posterior.measurement.with_data(lambda x: np.where(shown, x, np.nan))
    )


def _carried(population: Population, posterior: Posterior, method: Sampler, job: Job) -> Carried:
    job = own_job(job, posterior)

    def move(draws: np.ndarray, kernel: Dram | None) -> tuple[WarmStart, Drawn]:
        adapt(run := method.chains_among(draws, kernel, posterior, job), "Adapting", roam=False)
        start = WarmStart(
            posterior, run.kernel, late_draws(run), [], [], None, getattr(posterior.filter, "particles", None)
        )
        return start, method.draw(start, job)

    return carry(population, posterior, move, method.keeps_estimates, job)


def _population(fit: Fit, posterior: Posterior, method: Sampler, job: Job) -> Population:
    return Population.of(fit, method.target(posterior), method.keeps_estimates, job)


def _sample(posterior: Posterior, method: Sampler, dates: Any, job: Job) -> dict[str, Any]:
    if job.start is None:
        start = _warm_start(posterior, method, job)
        return _summary(start, method.draw(start, job), method, dates, job)
    earlier = _population(job.start, _known(posterior, len(job.start.states)), method, job)
    found = _carried(earlier, posterior, method, job)
    fields = _summary(found.start, found.drawn, method, dates, job, 0 if found.moved else 0.5)
    return fields | {"log_score": found.log_evidence}


def _summary(start: WarmStart, drawn: Drawn, method: Sampler, dates: Any, job: Job, seen: float = 0) -> dict[str, Any]:
    """The fields of a `Fit`. The mixture was fitted to the first `seen` share of each chain."""
    job.monitor.progress("States and evidence", 0, 1)
    target, positions, fields = drawn.target, drawn.sample.trace["position"], summarised(method.name, drawn)
    logliks = _add_states(target, fields, evenly_spaced(drawn.sample.trace["parameters"]), dates, job)
    used = later_than(seen, positions)
    estimates = evidence(target, start.kernel.mixture, positions, evenly_spaced(positions)[used], logliks[used], job)
    fields["details"] |= {"modes": start.modes}
    fields["evidence"] = estimates | (drawn.evidence or {})
    fields["warnings"] += tuple(start.warnings)
    if target.filter.predictive and not target.filter.stochastic:

        def terms(points: np.ndarray) -> np.ndarray:
            return _runs(target, target.verdicts(points, job.layout).parameters, job, "dates")[0]

        fields["log_likelihood"] = by_date(positions, np.asarray(dates), "observations", terms)
    job.monitor.progress("States and evidence", 1, 1)
    return fields


def _maximise(posterior: Posterior, method: SML, dates: Any, job: Job) -> dict[str, Any]:
    simulated = posterior if posterior.kind.linear else posterior.with_filter(method.filter)
    best, loglik = method.maximise(simulated, find_modes(posterior, method.starts, job)[0], job)

    def evaluate(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        verdicts = posterior.verdicts(points, job.layout)
        return verdicts.parameters, verdicts.usable

    errors = around_optimum(posterior.table, best, None, evaluate, generator(job.seed, "draws"))
    fields: dict[str, Any] = {"method": method.name, "parameters": errors.table, "converged": best.converged}
    _add_states(posterior, fields, evenly_spaced(errors.draws), dates, job)
    space = posterior.space(errors.table["estimate"].to_numpy())
    noise = measure(simulated.filter, space, posterior.observations, REPEATS, job.seed)
    details, warnings = method.quality(noise, loglik, fields["loglik"])
    details |= {"filter": simulated.filter.name}
    # Under uniform priors the mode is the maximum of the likelihood.
    if any(law.family != "uniform" for law in posterior.prior.by_row().values()):
        details["point_estimate"] = "posterior mode"
        warnings.append(POSTERIOR_MODE)
    warnings = likelihood_warnings(best, errors, (PMMH.name,)) + warnings
    draws = one_chain(errors.table.index, errors.draws)
    fields |= {"likelihood": "exact", "draws_from": "asymptotic"}
    return fields | {"draws": draws, "warnings": tuple(warnings), "details": details | {"at_bound": errors.at_bound}}


def _with_chosen_filter(posterior: Posterior, method: Method) -> Posterior:
    """The search and the warm start use the sampler's own filter, since the default may not suit the model."""
    if not isinstance(method, PMMH) or method.filter is None:
        return posterior
    chosen = method.chosen_filter(method.particles)
    if isinstance(method.filter, str) and isinstance(chosen, ParticleFilter) and not method.particles:
        chosen = method.chosen_filter(_FIRST_PARTICLES if chosen.predictive else posterior.builder.particles)
    assert chosen is not None
    return posterior.with_filter(chosen)


def _problem(
    build: Build, observations: Any, priors: Any, method: Method | None, fixed: Any
) -> tuple[Posterior, Any, pd.Index]:
    """The posterior, the method and the dates."""
    chosen = PMMH() if method is None else method
    if not isinstance(chosen, Sampler | SML) or isinstance(chosen, Gibbs):
        raise InputError("A state space of your own can be estimated by PMMH(), NUTS(), MALA(), SMC() or SML().")
    posterior = _with_chosen_filter(own_posterior(build, observations, priors, {} if fixed is None else fixed), chosen)
    posterior.check_filter()
    labelled = isinstance(observations, pd.Series | pd.DataFrame)
    dates = observations.index if labelled else pd.RangeIndex(len(posterior.observations))
    dates = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
    return posterior, chosen, dates.to_flat_index().rename("date")


def _digest(numbers: Any) -> str:
    return hashlib.sha256(repr(numbers.shape).encode() + numbers.tobytes()).hexdigest()[:16]


def _require_earlier(start: Any, recipe: Recipe, posterior: Posterior, method: Method) -> None:
    """Refuse draws that are not of this posterior on the first of its dates."""
    if not (
        isinstance(start, Fit)
        and start.states is not None
        and isinstance(method, Sampler)
        and start.method == method.name
    ):
        raise InputError("start must be a fit from jaxts.estimate, by the same sampler.")
    known = posterior.measurement.with_data(lambda data: data[: len(start.factors)])
    if start.recipe.data_digest != _digest(known.observations):
        raise InputError("The observations must begin with those of the start, unchanged.")
    own = {name: recipe.model.options[name] for name in ("priors", "fixed")}
    own[ON_EVERY_DATE] = _digest(np.float32(fingerprint(dataclasses.replace(posterior, measurement=known))))
    if changed := [name for name, value in own.items() if start.recipe.model.options.get(name, value) != value]:
        raise InputError(f"start is a fit of another model: {changed[0]} differ. Leave it out.")


def estimate(
    build: Build,
    observations: Any,
    priors: Mapping[str, str],
    method: Method | None = None,
    *,
    fixed: Mapping[str, float] | None = None,
    seed: int = 1,
    start: Fit | None = None,
    device: str = "auto",
    vectorize: bool | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Fit:
    """Estimate the parameters of any state space.

    Args:
        build: A pure JAX function from the parameters by name, as `{"rho": value}`, to a `StateSpace`.
        observations: An array or a frame with a row for each date and a column for each series. NaN is missing.
        priors: Each free parameter's law, as `{"rho": "beta(4,2)"}`. The law's support is the parameter's range.
        method: `PMMH()`, which is the default, `NUTS()`, `MALA()`, `SMC()` or `SML()`. `SML` gives the posterior mode,
            which under uniform priors is the maximum of the likelihood.
        fixed: Values that `build` gets too, and that are not estimated.
        start: A sampler's fit of the same model to the first of these observations. Its draws are then carried on to
            the later ones, whose log predictive density is the result's `log_score`.
        seed, device, vectorize, out, resume, overwrite, progress: As for `jaxts.fit`.

    Returns:
        A `Fit`, with `summary()`, `draws`, `states`, `log_evidence` and `converged`.

    Example:
        >>> priors = {"mean": "normal(0,2)"}
        >>> jaxts.estimate(lambda values: jaxts.suite.Counts(**values), [3, 1, 4, 1, 5], priors)  # doctest: +SKIP
    """
    run = Run(seed, device, vectorize, out, resume, overwrite, progress)
    posterior, chosen, dates = _problem(build, observations, priors, method, fixed)
    densities = fingerprint(posterior)
    described: dict[str, Any] = {"priors": list(priors.items()), "fixed": list(dict(fixed or {}).items())}
    described["the model's densities"] = [f"{value:.8g}" for value in densities[1, :3]]
    described[ON_EVERY_DATE] = _digest(np.float32(densities))
    recipe = Recipe(model=Choice(None, plain(described)), data_digest=_digest(posterior.observations))
    if start is not None:
        _require_earlier(start, recipe, posterior, chosen)
        recipe = dataclasses.replace(recipe, start=plain(start.parameters["estimate"].to_dict()))

    def compute(job: Job) -> Fit:
        solve: Any = _sample if isinstance(chosen, Sampler) else _maximise
        return with_prior(Fit(**solve(posterior, chosen, dates, job)), posterior.prior)

    return run(compute, recipe, chosen, start=start)


def estimate_by_date(
    build: Build,
    observations: Any,
    priors: Mapping[str, str],
    method: Method | None = None,
    *,
    first: int,
    fixed: Mapping[str, float] | None = None,
    seed: int = 1,
    device: str = "auto",
    vectorize: bool | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """The posterior of any state space on each date, from the observations up to then.

    The draws are reweighted from date to date, and are moved when too few are left. With a particle filter that is
    SMC² (Chopin, Jacob and Papaspiliopoulos, 2013).

    Args:
        build, observations, priors, fixed, seed, device, vectorize, progress: As for `estimate`.
        method: A sampler. The default is `PMMH()`.
        first: How many dates the first fit has. The result has a row for each later one.

    Returns:
        By date: the `log_score`, which is that date's log density given the earlier ones; each parameter's posterior
        mean under its name, and its quantiles as in `rho_q05` and `rho_q95`; and whether the draws were `moved`, and
        `converged`.

    Example:
        >>> jaxts.estimate_by_date(build, counts, priors, first=50)  # doctest: +SKIP
    """
    run = Run(seed, device, vectorize, progress=progress)
    posterior, chosen, dates = _problem(build, observations, priors, method, fixed)
    if not isinstance(chosen, Sampler):
        raise InputError("A posterior by date needs a sampler, such as PMMH().")
    require_count("first", first, most=len(dates) - 1)
    with run.job(chosen) as job:
        start = _warm_start(_known(posterior, first), chosen, job)
        population, rows = Population.drawn(chosen.draw(start, job), start, chosen.keeps_estimates, job), []
        before = population.log_evidence
        for count in range(first + 1, len(dates) + 1):
            found = _carried(population, _known(posterior, count), chosen, job._replace(monitor=Monitor()))
            draws = found.drawn.sample.trace["parameters"].reshape(-1, len(posterior.names))
            row: dict[str, Any] = {"log_score": found.log_evidence - before}
            for name, values in zip(posterior.names, draws.T, strict=True):
                row |= {
                    name: values.mean(),
                    f"{name}_q05": np.quantile(values, 0.05),
                    f"{name}_q95": np.quantile(values, 0.95),
                }
            rows.append(row | {"moved": found.moved, "converged": found.drawn.sample.converged})
            population, before = found.population, found.log_evidence
            job.monitor.progress("Dates", count - first, len(dates) - first)
    return pd.DataFrame(rows, dates[first:])
