"""Shadow-rate and hybrid prices against a large simulation, at states near and under the bound."""

import dataclasses

import numpy as np

import benchmarks.common  # noqa: F401 (it configures JAX, before benchmarks.cases makes its arrays)
from benchmarks.cases import HYBRID, SHADOW, SHADOW_STATES
from benchmarks.common import announce, check
from benchmarks.simulated_prices import prices, simulated_yields

announce()
truth = simulated_yields(SHADOW, SHADOW_STATES, 200_000)
errors = {
    name: prices(dataclasses.replace(SHADOW, pricing=name), SHADOW_STATES) - truth for name in ("priebsch", "wu-xia")
}
states = np.array([[0.085, 0.0], [0.07, 0.01], [0.09, -0.03], [0.1, 0.01]])
errors["hybrid"] = prices(HYBRID, states) - simulated_yields(HYBRID, states, 200_000)
for name, each in errors.items():
    print(f"{name}: RMSE {100 * np.mean(each**2) ** 0.5:.2f} bp, at most {100 * np.abs(each).max():.2f}")
    if name != "wu-xia":
        check(f"{name}, RMSE in bp", 100 * np.mean(each**2) ** 0.5, at_most=1)
