"""`jaxts price` and `jaxts simulate`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from jaxts.cli import options
from jaxts.errors import InputError
from jaxts.units import maturity_label, parse_maturities

_USUAL = "3m,6m,1y,3y,5y,10y"
Maturities = Annotated[str, Option(help="Each with its unit.")]


def price(
    model_file: options.ModelFile,
    state: Annotated[str, Option(help="The factors, as in --state=-0.02,-0.08.")],
    maturities: Maturities = _USUAL,
) -> None:
    """Print the yields at one state, in annual percent, as CSV."""
    years = parse_maturities(maturities)
    factors = options.numbers("--state", state)
    options.start_jax("cpu")
    import numpy as np

    from jaxts.results.model_file import load_model

    model = load_model(model_file)
    yields = np.asarray(model.yields(np.array(factors), years))
    if any(factor < 0 for factor in factors[: getattr(model, "square_roots", 0)]):
        raise InputError(f"A square-root factor of the {model.name} model cannot be negative.")
    if not np.isfinite(yields).all():
        raise InputError(model.diagnose(years, stationary=False) or "The yields at this state are not finite.")
    print(
        "maturity,yield", *(f"{maturity_label(n)},{float(y)!r}" for n, y in zip(years, yields, strict=True)), sep="\n"
    )


def simulate(
    model_file: options.ModelFile,
    periods: Annotated[int, Option("--periods", "--dates", help="How many rows.")] = 200,
    maturities: Maturities = _USUAL,
    state: Annotated[str | None, Option(help="The first date's factors. Left out: a stationary draw.")] = None,
    start: Annotated[str, Option(help="The first period.")] = "2000",
    seed: options.Seed = 1,
    out: Annotated[Path | None, Option(help="A new file for the yields, in place of stdout.")] = None,
    factors_out: Annotated[Path | None, Option(help="A new file for the factors.")] = None,
) -> None:
    """Simulate yields with pricing errors, under the physical measure, as CSV that `jaxts fit` reads."""
    options.require_new(out, factors_out)
    origin = None if state is None else options.numbers("--state", state)
    options.start_jax("cpu")
    from jaxts.analysis import simulation
    from jaxts.data.panel import dated_csv
    from jaxts.files import write_text
    from jaxts.results.model_file import load_model

    result = simulation.simulate(load_model(model_file), periods, maturities, seed=seed, state=origin, start=start)
    if factors_out is not None:
        write_text(factors_out, dated_csv(result.factors))
    if out is None:
        sys.stdout.write(result.panel.to_csv())
    else:
        write_text(out, result.panel.to_csv())
