"""The public names and the command line are those of `interface.txt`.

A released line may gain optional arguments, and may not otherwise change or go. Its earlier form then stays in
the file, above the new one. `python -m tests.test_interface` prints today's lines.
"""

import dataclasses
import importlib
import inspect
from pathlib import Path

import typer

import jaxts
from jaxts.cli import app

PACKAGES = ("analysis", "cli", "data", "estimators", "filters", "models", "report", "results", "specifications")
# Of other classes only the constructor is public.
MEMBERS = {
    "Panel": "from_frame labels iso_dates labelled to_frame to_csv",
    "Fit": "title summary fitted risk_neutral_yields shadow_rate errors_bp rmse_bp rmse_bp_by_maturity save",
    "Model": "name factors yields state_space without_risk_prices",
    "StepOne": "start model factors __call__",
    "Filter": "name run log_likelihood filtered smoothed sample_paths",
    "StateSpace": "initial transition observation linear particle_dtype initial_log_density transition_log_density "
    "observation_log_density sample_initial sample_transition",
    "Normal": "covariance transform log_density",
}


def arguments(function):
    shown = []
    for each in inspect.signature(function).parameters.values():
        if each.kind == each.KEYWORD_ONLY and "*" not in shown:
            shown.append("*")
        shown.append(str(each.replace(annotation=each.empty)))
    return f"({', '.join(shown)})"


def described(path, thing):
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return [f"{path}, a {thing.__base__.__name__}"]
    if not inspect.isclass(thing):
        return [path + (arguments(thing) if callable(thing) else "")]
    built = dataclasses.is_dataclass(thing) and not inspect.isabstract(thing)
    lines = [path + (arguments(thing.__init__).replace("self, ", "").replace("(self)", "()") if built else "")]
    if issubclass(thing, tuple):
        lines = [path + arguments(thing)]
    for name in MEMBERS.get(thing.__name__, "").split():
        member = name if name in thing.__annotations__ else getattr(thing, name)
        lines += described(f"{path}.{name}", member)
    return lines


def interface():
    lines = [line for name in jaxts.__all__ for line in described(f"jaxts.{name}", getattr(jaxts, name))]
    for package in (importlib.import_module(f"jaxts.{name}") for name in PACKAGES):
        for name in package.__all__:
            path = f"{package.__name__}.{name}"
            lines += [path] if name in jaxts.__all__ else described(path, getattr(package, name))
    group = typer.main.get_command(app)
    for name, command in {"": group, **group.commands}.items():
        for option in command.params:
            words = "/".join([*option.opts, *option.secondary_opts])
            default = "" if option.default is None else f" = {option.default}"
            lines.append(" ".join(f"jaxts {name} {words}{default}".split()))
    return lines


def test_the_interface_is_the_pinned_one():
    today, pinned = interface(), Path(__file__).with_name("interface.txt").read_text(encoding="utf-8").splitlines()
    assert today == [line for line in pinned if line in today]
    for line in set(pinned) - set(today):
        longer = [each.removeprefix(line[:-1]) for each in today if each.startswith(f"{line[:-1]}, ")]
        assert longer and all("=" in added or added == "*" for added in longer[0].split(", ")[1:]), line


if __name__ == "__main__":
    print(*interface(), sep="\n")
