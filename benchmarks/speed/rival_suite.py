"""The suite's models in `particles`, by each filter that it has for them. It runs in that library's own environment.

The arguments are a model's name, a file of its sample and numbers, the particles and the repeats.
"""

import json
import sys
import time

import numpy as np
import particles
from particles import distributions as laws
from particles import kalman
from particles import state_space_models as ssm
from scipy import special, stats

name, p, count, repeats = sys.argv[1], dict(np.load(sys.argv[2])), int(sys.argv[3]), int(sys.argv[4])


class Counts(ssm.DiscreteCox):
    """With one Newton step for a proposal, which the library leaves to its user."""

    def _newton(self, mean, sd, observed):
        precision = sd**-2 + np.exp(mean)
        return laws.Normal(mean + (observed - np.exp(mean)) / precision, precision**-0.5)

    def proposal0(self, data):
        return self._newton(self.mu, self.sigma / np.sqrt(1 - self.phi**2), data[0])

    def proposal(self, t, xp, data):
        return self._newton(self.mu + self.phi * (xp - self.mu), self.sigma, data[t])


class StudentErrors(ssm.DiscreteCox):
    def PY(self, t, xp, x):
        return laws.Student(df=self.freedom, loc=x, scale=self.scale)


class Frozen(laws.ProbDist):
    def __init__(self, law, *arguments, **options):
        self.rvs = lambda size=None: law.rvs(*arguments, **options, size=size)
        self.ppf = lambda u: law.ppf(u, *arguments, **options)


class Yields(ssm.StateSpaceModel):
    def PY(self, t, xp, x):
        return laws.MvNormal(self.fitted(x), cov=np.diag(p["error_sd"] ** 2))


class SquareRoot(Yields):
    def PX0(self):
        return Frozen(stats.gamma, p["shape"][0], scale=p["scale"][0] / (1 - p["decay"][0]))

    def PX(self, t, xp):
        return Frozen(stats.ncx2, 2 * p["shape"][0], 2 * xp * p["decay"][0] / p["scale"][0], scale=p["scale"][0] / 2)

    def fitted(self, x):
        return p["constant"] + x[:, None] * p["linear"].T


class Quadratic(Yields):
    def PX0(self):
        return laws.MvNormal(p["mean"], cov=p["covariance"])

    def PX(self, t, xp):
        return laws.MvNormal(p["intercept"] + xp @ p["slope"].T, cov=p["shocks"])

    def fitted(self, x):
        return p["constant"] + x @ p["linear"].T + (x[:, :, None] * x[:, None]).reshape(-1, 4) @ p["quadratic"].T


class Shadow(Quadratic):
    def fitted(self, x):
        z = (p["constant"] + x @ p["linear"].T) / p["sd"]
        forwards = p["sd"] * (z * special.ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))
        return np.cumsum(forwards, axis=1)[:, p["periods"] - 1] / p["periods"]


def autoregression():
    return {"mu": float(p["mean"]), "phi": float(p["persistence"]), "sigma": float(p["shock_sd"])}


MODELS = {
    "volatility": ssm.StochVol,
    "growth": ssm.Gordon_etal,
    "counts": lambda: Counts(**autoregression()),
    "student": lambda: StudentErrors(**autoregression(), freedom=float(p["freedom"]), scale=float(p["scale"])),
    "linear-5": lambda: kalman.MVLinearGauss_Guarniero_etal(0.42, 5),
    "linear-20": lambda: kalman.MVLinearGauss_Guarniero_etal(0.42, 20),
    "bearings": ssm.BearingsOnly,
    "cir": SquareRoot,
    "quadratic": Quadratic,
    "shadow": Shadow,
}
model, data = MODELS[name](), p["observations"]
data = data[:, 0] if data.shape[1] == 1 else data
kinds = {"bootstrap": ssm.Bootstrap}
if type(model).proposal is not ssm.StateSpaceModel.proposal:
    kinds["guided"] = ssm.GuidedPF
if hasattr(model, "logeta"):
    kinds["auxiliary"] = ssm.AuxiliaryPF
np.random.seed(1)  # noqa: NPY002
found = {}
for label, kind in kinds.items():
    # Its Hilbert sort takes at most 62 bits, and its quantiles of the noncentral chi-square take minutes for one run.
    for quasi in (False, True) if name not in ("linear-20", "cir") else (False,):
        values, seconds = [], []
        for _ in range(repeats + 1):
            started = time.perf_counter()
            run = particles.SMC(fk=kind(model, data), N=count, qmc=quasi, collect="off")
            run.run()
            seconds.append(time.perf_counter() - started)
            values.append(float(run.logLt))
        found[label + " sqmc" * quasi] = [values[1:], float(np.median(seconds[1:]))]
print(json.dumps(found))
