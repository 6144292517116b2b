"""`jaxts loglik`."""

import json
from typing import Annotated

from typer import Option

from jaxts.cli import options
from jaxts.errors import InputError


def loglik(
    model_file: options.ModelFile,
    files: options.Files = None,
    filter_name: Annotated[
        str, Option("--filter", help="kalman, ekf, iekf, cdkf, bootstrap, cdpf, twisted, importance or grid.")
    ] = "twisted",
    particles: Annotated[int | None, Option(help="Particles, or the nodes of grid.")] = None,
    repeats: Annotated[int | None, Option(help="Runs to average. Default: 20 for a particle filter, else 1.")] = None,
    resampling: options.Resampling = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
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
) -> None:
    """Print a model's log-likelihood, its standard deviation over repeats, and the seconds of one run."""
    given = dict(locals())
    options.start_jax(device)
    import jax
    import numpy as np

    from jaxts.filters import named_filter
    from jaxts.filters.comparison import measure
    from jaxts.numerics.devices import Layout
    from jaxts.results.model_file import load_model

    layout, chosen = Layout.find(device), named_filter(filter_name, particles, resampling or "systematic")
    model = load_model(model_file)
    panel = options.read_panel_for(model.frequency, files, given)
    repeats = (20 if chosen.stochastic else 1) if repeats is None else repeats
    with jax.default_device(layout.home):
        result = measure(chosen, model.state_space(panel.maturities), panel.yields, repeats, seed)
    if not np.isfinite(result.logliks).all():
        raise InputError(
            model.diagnose(panel.maturities)
            or f"The {chosen.name} filter failed: the data is too far from what this model can give. Check --units."
        )
    fields = {"loglik": float(result.logliks.mean()), "sd": result.sd, "seconds": result.seconds, "filter": chosen.name}
    fields |= {"particles": getattr(chosen, "particles", None), "repeats": repeats, "device": layout.name}
    print(json.dumps(fields) if as_json else "\n".join(f"{name:<10}{x}" for name, x in fields.items() if x is not None))
