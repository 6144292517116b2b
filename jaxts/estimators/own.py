"""`jaxts.estimate`: the samplers and simulated maximum likelihood, for a state space of the user's own."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from jaxts.errors import InputError
from jaxts.estimators.bayesian.adaptation import adapt, chains_at, late_draws
from jaxts.estimators.bayesian.evidence import evidence
from jaxts.estimators.bayesian.gibbs import Gibbs
from jaxts.estimators.bayesian.modes import HURRIED
from jaxts.estimators.bayesian.pmmh import PMMH
from jaxts.estimators.bayesian.sampler import Sampler
from jaxts.estimators.bayesian.summary import by_date, summarised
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
from jaxts.samplers.chains import Job
from jaxts.samplers.monitor import generator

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


def _sample(posterior: Posterior, method: Sampler, dates: Any, job: Job) -> dict[str, Any]:
    start = _warm_start(posterior, method, job)
    drawn = method.draw(start, job)
    job.monitor.progress("States and evidence", 0, 1)
    target, positions, fields = drawn.target, drawn.sample.trace["position"], summarised(method.name, drawn)
    logliks = _add_states(target, fields, evenly_spaced(drawn.sample.trace["parameters"]), dates, job)
    estimates = evidence(target, start.kernel.mixture, positions, evenly_spaced(positions), logliks, job)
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


def estimate(
    build: Build,
    observations: Any,
    priors: Mapping[str, str],
    method: Method | None = None,
    *,
    fixed: Mapping[str, float] | None = None,
    seed: int = 1,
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
        seed, device, vectorize, out, resume, overwrite, progress: As for `jaxts.fit`.

    Returns:
        A `Fit`, with `summary()`, `draws`, `states`, `log_evidence` and `converged`.

    Example:
        >>> priors = {"mean": "normal(0,2)"}
        >>> jaxts.estimate(lambda values: jaxts.suite.Counts(**values), [3, 1, 4, 1, 5], priors)  # doctest: +SKIP
    """
    run, chosen = Run(seed, device, vectorize, out, resume, overwrite, progress), PMMH() if method is None else method
    if not isinstance(chosen, Sampler | SML) or isinstance(chosen, Gibbs):
        raise InputError("A state space of your own can be estimated by PMMH(), NUTS(), MALA(), SMC() or SML().")
    posterior = _with_chosen_filter(own_posterior(build, observations, priors, {} if fixed is None else fixed), chosen)
    posterior.check_filter()
    data = posterior.observations
    dates = observations.index if isinstance(observations, pd.Series | pd.DataFrame) else pd.RangeIndex(len(data))
    dates = (dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates).to_flat_index().rename("date")
    digest = hashlib.sha256(repr(data.shape).encode() + data.tobytes()).hexdigest()[:16]
    described = {"priors": list(priors.items()), "fixed": list(dict(fixed or {}).items())}
    described["the model's densities"] = fingerprint(posterior)

    def compute(job: Job) -> Fit:
        solve: Any = _sample if isinstance(chosen, Sampler) else _maximise
        return with_prior(Fit(**solve(posterior, chosen, dates, job)), posterior.prior)

    return run(compute, Recipe(model=Choice(None, plain(described)), data_digest=digest), chosen)
