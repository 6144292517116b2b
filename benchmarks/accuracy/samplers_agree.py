"""`nuts` against `pmmh` for one-factor models, on samples that spend years near the bound: `shadow`, `cir`."""

import sys

import numpy as np

import benchmarks.common  # noqa: F401 (it configures JAX, before benchmarks.cases makes its arrays)
import jaxts
from benchmarks import flat
from benchmarks.cases import cir_model, floored, gaussian_model
from benchmarks.common import announce, check

CASES = {
    "shadow": (floored(gaussian_model(1), 0.012), flat.Shadow(1, lower_bound=4.8)),
    "cir": (cir_model(0.8, 0.01, 0.1, -0.5, error_sd=0.2), jaxts.CIR(1)),
}

announce()
for name in sys.argv[1:] or CASES:
    model, specification = CASES[name]
    panel = jaxts.simulate(model, 60, "3m,1y,3y").panel
    methods = (jaxts.PMMH(starts=4, chains=2, draws=4000), jaxts.NUTS(starts=4, chains=2, draws=200, jumps=False))
    fits = []
    for method in methods:
        fits.append(fit := jaxts.fit(panel, specification, method))
        print(f"{fit!r}: {fit.seconds:.0f} s, least ESS {fit.parameters['ess'].min():.0f}", *fit.warnings, flush=True)
    gaps = (fits[0].parameters["estimate"] - fits[1].parameters["estimate"]).abs()
    check("largest gap, in Monte Carlo errors", (gaps / np.hypot(*(f.parameters["mcse"] for f in fits))).max(), 3.5)
