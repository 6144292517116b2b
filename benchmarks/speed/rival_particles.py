"""The guided filter in `particles`. It runs in that library's own environment: PROBLEM.npz REPEATS."""

import json
import sys
import time

import numpy as np
import particles

p = dict(np.load(sys.argv[1]))
WEIGHTS = np.column_stack([p["linear"], p["quadratic"].reshape(-1, 4)]).T


def log_normal(deviations, root):
    standard = deviations @ np.linalg.inv(root).T
    return -0.5 * (standard[:, 0] ** 2 + standard[:, 1] ** 2) - np.log(2 * np.pi * root[0, 0] * root[1, 1])


class Guided(particles.FeynmanKac):
    rng = np.random.default_rng(0)

    def M0(self, N):
        return self.M(0, np.empty(N))

    def M(self, t, xp):
        return p["means"][t] + self.rng.standard_normal((len(xp), 2)) @ p["roots"][t].T

    def logG(self, t, xp, x):
        a, b = x.T
        errors = (p["yields"][t] - p["constant"] - np.column_stack([a, b, a * a, a * b, a * b, b * b]) @ WEIGHTS) / p[
            "error_sd"
        ]
        fit = -0.5 * np.einsum("ij,ij->i", errors, errors) - errors.shape[1] * np.log(
            p["error_sd"] * np.sqrt(2 * np.pi)
        )
        mean, root = (p["intercept"] + xp @ p["slope"].T, p["shock_root"]) if t else (p["start_mean"], p["start_root"])
        return fit + log_normal(x - mean, root) - log_normal(x - p["means"][t], p["roots"][t])


values, seconds = [], []
for _ in range(int(sys.argv[2]) + 1):
    started = time.perf_counter()
    run = particles.SMC(fk=Guided(T=len(p["yields"])), N=5000, resampling="systematic", ESSrmin=1.0, collect="off")
    run.run()
    seconds.append(time.perf_counter() - started)
    values.append(float(run.logLt))
print(json.dumps([values[1:], float(np.median(seconds[1:]))]))
