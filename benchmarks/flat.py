"""The discrete-time specifications with the papers' flat dynamics, to which their tables and closed forms apply."""

import functools

import jaxts

Gaussian, Shadow, Quadratic, Hybrid = (
    functools.partial(kind, dynamics="flat") for kind in (jaxts.Gaussian, jaxts.Shadow, jaxts.Quadratic, jaxts.Hybrid)
)
BY_NAME = {"gaussian": Gaussian, "shadow": Shadow, "quadratic": Quadratic, "hybrid": Hybrid}
