"""The public names and the command line are those of `interface.txt`.

A released line may gain optional arguments, and may not otherwise change or go. Its earlier form then stays in
the file, above the new one. `python -m tests.test_interface` prints today's lines.
"""

import dataclasses
import importlib
import inspect
import re
from pathlib import Path

import pytest
import typer

import jaxts
from jaxts.cli import app

PACKAGES = (
    "analysis",
    "cli",
    "data",
    "estimators",
    "filters",
    "models",
    "report",
    "results",
    "specifications",
    "suite",
)
# Of other classes only the constructor is public.
MEMBERS = {
    "Panel": "from_frame labels iso_dates labelled to_frame to_csv",
    "Fit": "title summary fitted risk_neutral_yields shadow_rate errors_bp rmse_bp rmse_bp_by_maturity save "
    "bands_withheld",
    "Briefing": "date since rates premia policy_path inflation surveys quantities bound shadow_rates cautions to_dict",
    "Model": "name factors yields state_space without_risk_prices long_run_rate half_life",
    "ModelPosterior": "size names noisy noise_shape start covariance log_density joint_log_density parameters position "
    "model fit",
    "StateSpaceFit": "summary log_evidence log_evidence_error save",
    "Preset": "read",
    "StepOne": "start model factors __call__",
    "Filter": "name run log_likelihood filtered smoothed sample_paths is_exact",
    "StateSpace": "initial transition observation linear particle_dtype initial_log_density transition_log_density "
    "observation_log_density sample_initial sample_transition series_log_densities sample_observation "
    "state_log_density",
    "ParticleFilter": "proposal",
    "Proposal": "propose log_look_ahead from_shocks normal_log_density",
    "Case": "reference",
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
        assert any(extends(each, line) for each in today), line


def extends(new, old):
    """Whether a signature has all of another's arguments, with the positional ones in place, and only optional more."""
    (name, _, ours), (same, _, theirs) = (line[:-1].partition("(") for line in (new, old))
    (placed, named), (was_placed, was_named) = (
        [re.findall(r"\w+(?:=(?:\([^)]*\)|[^,]*))?", part) for part in text.partition("*")[::2]]
        for text in (ours, theirs)
    )
    added = placed[len(was_placed) :] + [each for each in named if each not in was_named]
    kept = placed[: len(was_placed)] == was_placed and set(was_named) <= set(named)
    return name == same and kept and all("=" in each for each in added)


@pytest.mark.parametrize(
    ("module", "name"),
    [("run", "fit"), ("pmmh", "PMMH"), ("qml", "QML"), ("regression", "StepOne"), ("extraction.method", "Extraction")],
)
def test_the_first_releases_paths_lead_to_the_same_objects(module, name):
    assert getattr(importlib.import_module(f"jaxts.estimators.{module}"), name) is getattr(jaxts, name)


if __name__ == "__main__":
    print(*interface(), sep="\n")
