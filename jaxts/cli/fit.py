"""`jaxts fit`."""

import dataclasses
import itertools
import logging
import os
import shlex
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from jaxts.cli import options
from jaxts.cli.output import print_fit, progress_bars, say
from jaxts.cli.settings import completed, method_from, specification_from
from jaxts.errors import InputError

_SILENT = logging.NullHandler()


def _default_folder(resume: bool) -> Path:
    """`run`, `run-2` and so on: the first that is free, or to resume, the last that is taken."""
    names = (Path("run" if number == 1 else f"run-{number}") for number in itertools.count(1))
    taken = list(itertools.takewhile(Path.exists, names))
    return taken[-1] if resume and taken else Path(f"run-{len(taken) + 1}" if taken else "run")


def fit(
    context: typer.Context,
    files: options.Files = None,
    model: Annotated[
        str | None,
        Option(
            help="quadratic (default), gaussian, shadow, afns, shadow-afns, hybrid, vasicek, cir, affine or habitat."
        ),
    ] = None,
    preset: Annotated[
        str | None, Option(help="The set-up of a published series: kim-wright, dkw, wu-xia, krippner or acm.")
    ] = None,
    factors: Annotated[int | None, Option(help="How many. Default: 2, or 5 for acm.")] = None,
    method: Annotated[
        str | None,
        Option(help="pmmh, nuts, mala, smc, qml, sml, regression, extraction, gibbs or acm. Default: by model."),
    ] = None,
    out: Annotated[Path | None, Option(help="The run folder. Default: run, run-2 and so on.")] = None,
    resume: Annotated[bool, Option("--resume", help="Go on with an interrupted run of the same command.")] = False,
    overwrite: options.Overwrite = False,
    seed: options.Seed = 1,
    device: options.Device = "auto",
    frequency: options.Frequency = None,
    maturities: options.Maturities = None,
    start: options.Start = None,
    end: options.End = None,
    units: options.Units = None,
    quote: options.Quote = None,
    average: options.Average = None,
    date_order: options.DateOrder = None,
    maturity_unit: options.MaturityUnit = None,
    where: options.Where = None,
    sheet: options.Sheet = None,
    columns: options.Columns = None,
    heading: options.Heading = None,
    surveys: options.Surveys = None,
    survey_columns: options.SurveyColumns = None,
    real: options.Real = None,
    real_maturities: options.RealMaturities = None,
    prices: options.Prices = None,
    liquidity: options.Liquidity = None,
    forwards: Annotated[
        str | None, Option(help="Fit the forward rates of this tenor, such as 1m, that start at each of --maturities.")
    ] = None,
    normalization: Annotated[str | None, Option(help="For quadratic: triangular, diagonal or rank-one.")] = None,
    lower_bound: Annotated[
        str | None, Option(help="The short rate's floor: annual percent, estimate, or a file with a dated series.")
    ] = None,
    bound_spread: Annotated[
        str | None, Option(help="What is added to a dated --lower-bound: percentage points, or estimate.")
    ] = None,
    pricing: Annotated[str | None, Option(help="For shadow: priebsch (the default) or wu-xia.")] = None,
    paths: Annotated[int | None, Option(help="For hybrid: the paths that price bonds. Default: 256.")] = None,
    volatility_factors: Annotated[int | None, Option(help="For affine: the m of A_m(n). Default: 1.")] = None,
    errors: Annotated[str | None, Option(help="The errors' variance: common, function (of maturity) or each.")] = None,
    bound: Annotated[list[str] | None, Option(help="A parameter's range, as mu=0,0.5. Repeatable.")] = None,
    priors: Annotated[
        list[str] | None,
        Option(
            "--prior",
            help="The prior of a parameter, long_run_rate or half_life, as 'error_sd=lognormal(-2,0.5)'. Repeatable.",
        ),
    ] = None,
    fixed: Annotated[list[str] | None, Option("--fix", help="A parameter's value, as 'f1[1,2]=0'. Repeatable.")] = None,
    decay: Annotated[float | None, Option(help="For habitat: how demand falls with maturity. Default: 0.1.")] = None,
    max_maturity: Annotated[float | None, Option(help="For habitat: the longest bond, in years. Default: 30.")] = None,
    mean_yields: Annotated[str | None, Option(help="The prior's range of mean yields. Default: 0,10.")] = None,
    rising: Annotated[bool | None, Option(help="Whether the prior has mean yields rise with maturity.")] = None,
    chains: Annotated[int | None, Option(help="Default: 4 on a CPU.")] = None,
    draws: Annotated[int | None, Option(help="Draws for each chain, in place of sampling until converged.")] = None,
    warmup: Annotated[int | None, Option(help="Discarded steps of each chain.")] = None,
    max_draws: Annotated[int | None, Option(help="Where an unconverged chain stops. For pmmh: 300000.")] = None,
    max_minutes: Annotated[float | None, Option(help="The most time until the last draw, search included.")] = None,
    starts: Annotated[int | None, Option(help="Starting points of the global search.")] = None,
    filter: Annotated[str | None, Option(help="The likelihood's filter: see jaxts loglik.")] = None,
    particles: Annotated[int | None, Option(help="Default: chosen by a pilot run.")] = None,
    resampling: options.Resampling = None,
    jumps: Annotated[bool | None, Option(help="Whether the chains that adapt, and pmmh's, may jump.")] = None,
    emulator: Annotated[
        bool | None, Option(help="Whether those may step on an emulator, where one is close. Both ways are exact.")
    ] = None,
    thin: Annotated[int | None, Option(help="For gibbs: sweeps for each draw that is kept. Default: 2.")] = None,
    integrate: Annotated[bool | None, Option(help="Whether gibbs adds moves with the factors integrated out.")] = None,
    demand: Annotated[Path | None, Option(help="For gibbs: a file of demand series.")] = None,
    bootstrap: Annotated[int | None, Option(help="For regression and acm: refits; for regression, 0 for none.")] = None,
    adjustment: Annotated[
        str | None,
        Option(
            help="The VAR's bias adjustment: data-driven (regression's default), kilian, or none (that of qml, "
            "extraction and acm)."
        ),
    ] = None,
    bandwidths: Annotated[str | None, Option(help="For regression's errors: maturities,dates. Default: 5,10.")] = None,
    portfolios: Annotated[
        str | None, Option(help="Priced exactly by extraction, as 3m,2y,10y-2y. Default: principal components.")
    ] = None,
    observable: Annotated[bool | None, Option(help="Whether qml prices those portfolios exactly too.")] = None,
    roots: Annotated[
        str | None,
        Option(
            help="The risk-neutral roots: distinct (the default), repeated or nelson-siegel. "
            "For extraction: any (the default), real, repeated or complex."
        ),
    ] = None,
    smooth: Annotated[bool | None, Option(help="Whether qml's factors use later dates too, or are filtered.")] = None,
    short_rate: Annotated[Path | None, Option(help="For acm: a file with your own one-month rate.")] = None,
    macro: Annotated[Path | None, Option(help="For extraction: a file of unspanned macro series.")] = None,
    restrictions: Annotated[
        list[str] | None,
        Option("--restrict", help="For extraction: risk prices that are zero, as l0[1],l1[2,3]."),
    ] = None,
    search_restrictions: Annotated[
        bool | None, Option("--search-restrictions", help="For extraction: rank every set of zero risk prices.")
    ] = None,
    criterion: Annotated[str | None, Option(help="What ranks them: bic (the default) or aic.")] = None,
    vectorize: Annotated[bool | None, Option(help="Hundreds of short chains under vmap. Default: on a GPU.")] = None,
    cores: Annotated[int | None, Option(help="CPU cores for this process. Default: all, up to 16.")] = None,
    coordinator: Annotated[
        str | None, Option(help="For several processes: the first one's HOST:PORT, or slurm.")
    ] = None,
    processes: Annotated[int, Option(help="How many processes share the job.")] = 1,
    process_id: Annotated[int, Option(help="This process's number, from 0.")] = 0,
) -> None:
    """Estimate a model and write a run folder. With no arguments: the quadratic model on the bundled sample."""
    given, wanted = completed(dict(locals()))
    panel = options.read_panel(files, given, wanted)
    named = (macro, demand, lower_bound, short_rate)
    others = [Path(each).absolute() for each in named if each and Path(each).is_file()]
    panel = dataclasses.replace(panel, files=(*panel.files, *others))
    if (coordinator and out is None) or (processes > 1 and not coordinator):
        raise InputError("Several processes need --coordinator, and --out with a folder that they all see.")
    cluster = coordinator if coordinator in (None, "slurm") else (coordinator, processes, process_id)
    options.start_jax(device, cores=cores, cluster=cluster)
    from jaxts.estimators.fit import LOGGER, advance_warnings
    from jaxts.estimators.fit import fit as run_fit
    from jaxts.numerics.cluster import PeerLost

    specification = specification_from(given, panel)
    folder = out or _default_folder(resume or overwrite)
    chosen = method_from(given, specification, panel)
    LOGGER.addHandler(_SILENT)  # the command prints those warnings itself
    for warning in advance_warnings(panel, specification, chosen):
        say(f"Warning: {warning}")
    command = shlex.join(["jaxts", *(word for word in context.obj or [] if word not in ("--resume", "--overwrite"))])
    try:
        with progress_bars() as progress:
            result = run_fit(
                panel,
                specification,
                chosen,
                seed=seed,
                device=device,
                vectorize=vectorize,
                out=folder,
                resume=resume,
                overwrite=overwrite,
                progress=progress,
                command=command,
            )
    except KeyboardInterrupt:
        say(f"Interrupted. Finished steps are kept in {folder}. To go on: {command} --resume")
        raise typer.Exit(130) from None
    except PeerLost as error:
        say(f"Error: {error}")
        os._exit(1)  # a normal exit would wait for the lost process
    print_fit(result)
    say(f"Results are in {folder}. Open {folder / 'report.html'} first.")
    raise typer.Exit(0 if result.converged else 3)
