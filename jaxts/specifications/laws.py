"""The laws that a prior can have, and their written form, such as `lognormal(-2,0.5)`."""

import math
import re
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import betaln, gammaln
from jaxtyping import Array, Float
from scipy.special import polygamma

from jaxts.errors import InputError

# Each law's arguments. Those that are not a mean or an end of a range must be positive.
FAMILIES = {
    "normal": ("mean", "sd"),
    "lognormal": ("mean", "sd"),
    "student": ("freedom", "mean", "scale"),
    "gamma": ("shape", "rate"),
    "inverse-gamma": ("shape", "scale"),
    "beta": ("a", "b"),
    "uniform": ("low", "high"),
}
# The law of a standard deviation whose square is inverse gamma. The habitat model's default prior uses it.
ROOT_INVERSE_GAMMA = "root-inverse-gamma"
_POSITIVE = ("lognormal", "gamma", "inverse-gamma", ROOT_INVERSE_GAMMA)
VALID = ", ".join(f"{family}({','.join(arguments)})" for family, arguments in FAMILIES.items())


class Law(eqx.Module):
    """A law on one number. `spread` is its standard deviation on the scale where it is nearest to normal: the log for
    a positive law, and the logit for a beta.
    """

    family: str = eqx.field(static=True)
    numbers: Float[Any, " arguments"]
    spread: Float[Any, ""]

    @classmethod
    def of(cls, family: str, *numbers: float) -> "Law":
        """From arguments that are known to be valid."""
        first, last = numbers[0], numbers[-1]
        spread = math.inf if family == "uniform" else last
        if family.endswith("gamma"):
            # The log of a gamma variable has the trigamma function of its shape as its variance.
            spread = math.sqrt(polygamma(1, first)) / (2 if family == ROOT_INVERSE_GAMMA else 1)
        elif family == "beta":
            spread = math.sqrt(polygamma(1, first) + polygamma(1, last))
        return cls(family, np.array(numbers, float), np.float64(spread))

    @classmethod
    def parse(cls, text: Any, name: str) -> "Law":
        """Read a law as a user writes it. `name` is its parameter's, for the message if it is wrong."""
        found = re.fullmatch(r"([a-z_-]+)\((.*)\)", re.sub(r"\s", "", text).lower()) if isinstance(text, str) else None
        if not found or (family := found[1].replace("_", "-")) not in FAMILIES:
            raise InputError(f"The prior of {name} is {text!r}, which is not a known law. The laws are {VALID}.")
        arguments = FAMILIES[family]
        try:
            numbers = dict(zip(arguments, map(float, found[2].split(",")), strict=True))
        except ValueError:
            numbers = dict.fromkeys(arguments, math.nan)
        positive = [argument for argument in arguments if argument not in ("mean", "low", "high")]
        need = ""
        if not all(map(math.isfinite, numbers.values())):
            need = f"{len(arguments)} finite numbers"
        elif any(numbers[argument] <= 0 for argument in positive):
            need = f"a positive {' and '.join(positive)}"
        elif family == "uniform" and numbers["low"] >= numbers["high"]:
            need = "its lower end first"
        if need:
            raise InputError(
                f"The prior of {name} is {text!r}, and {family}({','.join(arguments)}) needs {need}. "
                f"The laws are {VALID}."
            )
        return cls.of(family, *numbers.values())

    def __str__(self) -> str:
        return f"{self.family}({','.join(f'{number:g}' for number in self.numbers)})"

    @property
    def support(self) -> tuple[Any, Any]:
        """The least and the greatest value that the law allows."""
        if self.family == "uniform":
            return self.numbers[0], self.numbers[1]
        if self.family == "beta":
            return 0.0, 1.0
        return 0.0 if self.family in _POSITIVE else -math.inf, math.inf

    def _inside(self, values: Array) -> Array:
        """Values outside the support move to its edge. A range or a restriction shuts them out, and a search that
        strays there needs a finite density to find its way back.
        """
        if self.family == "beta":
            return jnp.clip(values, 1e-30, 1 - 1e-15)
        return jnp.maximum(values, 1e-30) if self.family in _POSITIVE else values

    def log_density(self, values: Array) -> Array:
        """The normalised log density at each value."""
        x, first, last = self._inside(values), self.numbers[0], self.numbers[-1]
        if self.family == "uniform":
            return 0 * x - jnp.log(last - first)
        if self.family in ("normal", "lognormal"):
            y, slope = (x, 0) if self.family == "normal" else (jnp.log(x), jnp.log(x))
            return -0.5 * ((y - first) / last) ** 2 - jnp.log(last * math.sqrt(2 * math.pi)) - slope
        if self.family == "student":
            constant = gammaln((first + 1) / 2) - gammaln(first / 2) - jnp.log(last * jnp.sqrt(first * math.pi))
            return constant - (first + 1) / 2 * jnp.log1p(((x - self.numbers[1]) / last) ** 2 / first)
        if self.family == "beta":
            return (first - 1) * jnp.log(x) + (last - 1) * jnp.log1p(-x) - betaln(first, last)
        # In each of the others, `last x^power` is a standard gamma variable.
        power = {"gamma": 1, "inverse-gamma": -1, ROOT_INVERSE_GAMMA: -2}[self.family]
        constant = first * jnp.log(last) - gammaln(first) + math.log(abs(power))
        return constant + (power * first - 1) * jnp.log(x) - last * x**power

    def standardised(self, values: Array) -> Array:
        """The values in units of `spread`, up to a constant. Their slopes give a search the prior's curvature."""
        x = self._inside(values)
        if self.family == "beta":
            return (jnp.log(x) - jnp.log1p(-x)) / self.spread
        return (jnp.log(x) if self.family in _POSITIVE else x) / self.spread

    def _in_scipy(self) -> Any:
        """SciPy's form of the law, or for the root of an inverse gamma, that of its square."""
        from scipy import stats

        first, last = self.numbers[0], self.numbers[-1]
        return {
            "normal": lambda: stats.norm(first, last),
            "lognormal": lambda: stats.lognorm(last, scale=np.exp(first)),
            "student": lambda: stats.t(*self.numbers),
            "gamma": lambda: stats.gamma(first, scale=1 / last),
            "beta": lambda: stats.beta(first, last),
            "uniform": lambda: stats.uniform(first, last - first),
        }.get(self.family, lambda: stats.invgamma(first, scale=last))()

    def share_below(self, values: Any) -> Any:
        """The distribution function, on the host."""
        with np.errstate(all="ignore"):
            return self._in_scipy().cdf(np.sign(values) * values**2 if self.family == ROOT_INVERSE_GAMMA else values)

    def mass(self, lower: float, upper: float) -> float:
        """The probability of a range."""
        return float(self.share_below(upper) - self.share_below(lower))

    def quantiles(self, shares: Any, lower: float = -math.inf, upper: float = math.inf) -> Any:
        """The quantiles of the law once it is cut to a range, on the host."""
        with np.errstate(all="ignore"):
            found = self._in_scipy().ppf(self.share_below(lower) + np.asarray(shares) * self.mass(lower, upper))
        return np.clip(np.sqrt(found) if self.family == ROOT_INVERSE_GAMMA else found, lower, upper)
