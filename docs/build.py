"""MkDocs's hook. It makes the home page from the README, and the two references from the code itself."""

import importlib
import re
from pathlib import Path
from typing import Any

import typer
from mkdocs.structure.files import File
from typer.testing import CliRunner

import jaxts
from jaxts.cli import app

ROOT = Path(__file__).parents[1]
PACKAGES = {
    "data": "Reading data",
    "specifications": "Models to estimate",
    "estimators": "Estimators",
    "results": "Results",
    "analysis": "Analysis",
    "report": "Figures and pages",
    "models": "Models with known parameters",
    "filters": "Filters",
    "suite": "Standard state-space models",
    "cli": "The command line",
}
PREAMBLE = """# Python reference

Every public name is here. Rates are in annual percent, continuously compounded, unless it says otherwise. The
examples take these as given, and `shadow` and `habitat` stand for fits of those two models.

```python
import jax
import jax.numpy as jnp

import jaxts

panel = jaxts.sample_panel(start=1980)
fit = jaxts.fit(panel, jaxts.Gaussian(factors=2), jaxts.Extraction())
space = jaxts.suite.LinearGaussian(1)
observations, states = jaxts.suite.simulate(space, 20)
```
"""


# The methods and attributes that are public, by class. Of any other class only the constructor is.
MEMBERS = {
    "Panel": "from_frame labels iso_dates labelled to_frame to_csv",
    "Fit": "title summary fitted risk_neutral_yields shadow_rate errors_bp rmse_bp rmse_bp_by_maturity save "
    "bands_withheld macro settings seed log_evidence log_evidence_error",
    "Briefing": "date since rates premia policy_path inflation surveys quantities bound shadow_rates cautions to_dict",
    "Model": "name factors yields state_space without_risk_prices long_run_rate half_life dynamics",
    "Dynamics": "initial step expected stationary half_life",
    "ModelPosterior": "size names noisy noise_shape start covariance log_density joint_log_density parameters position "
    "model fit",
    "Preset": "read",
    "StepOne": "start model factors __call__",
    "Filter": "name init step run log_likelihood filtered smoothed sample_paths is_exact",
    "StateSpace": "initial transition observation linear particle_dtype initial_log_density transition_log_density "
    "observation_log_density sample_initial sample_transition series_log_densities sample_observation "
    "state_log_density",
    "ParticleFilter": "proposal",
    "Proposal": "propose log_look_ahead from_shocks normal_log_density",
    "Case": "reference",
    "Normal": "covariance transform log_density",
}


def _entry(path: str, thing: Any) -> str:
    name = path.rpartition(".")[2]
    if not callable(thing):
        return f"### {path}\n\n`{thing!r}`"
    options = {"heading_level": 3, "heading": path, "toc_label": name, "members": MEMBERS.get(name, "").split()}
    lines = [f"      {key}: {value}" for key, value in options.items()]
    return "\n".join([f"::: {thing.__module__}.{thing.__name__}", "    options:", *lines])


def python_reference() -> str:
    """Each name under the shortest path by which it can be imported."""
    parts = [PREAMBLE, "## The process"]
    parts += [_entry(f"jaxts.{name}", getattr(jaxts, name)) for name in ("configure", "InputError")]
    for package, title in PACKAGES.items():
        module = importlib.import_module(f"jaxts.{package}")
        parts.append(f"## {title}")
        for name in module.__all__:
            thing = getattr(module, name)
            short = name in jaxts.__all__ and getattr(jaxts, name) is thing
            parts.append(_entry(f"jaxts.{name}" if short else f"jaxts.{package}.{name}", thing))
    return "\n\n".join(parts)


def command_reference() -> str:
    """What `--help` prints for each command."""
    group: Any = typer.main.get_command(app)
    parts = ["# Commands", group.help]
    for name in group.commands:
        shown = CliRunner().invoke(app, [name, "--help"], prog_name="jaxts", env={"COLUMNS": "110", "TERM": "dumb"})
        parts += [f"## jaxts {name}", f"```text\n{shown.output.strip()}\n```"]
    return "\n\n".join(parts)


def _in_the_repository(match: re.Match[str]) -> str:
    """A file outside the manual is not on the site, so its link is checked and becomes plain text."""
    if not (ROOT / match[2]).exists():
        raise FileNotFoundError(f"The manual links to {match[2]}, which does not exist.")
    return match[1]


def on_files(files: Any, config: Any) -> Any:
    """Add the pages that have no file."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    readme = re.sub(r"\[([^\]]*)\]\((?!docs/|#|http)([^)]*)\)", _in_the_repository, readme).replace("](docs/", "](")
    pages = {"index.md": readme, "python.md": python_reference(), "commands.md": command_reference()}
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Unlink the repository's own files."""
    above = re.escape("../" * (1 + page.file.src_uri.count("/")))
    return re.sub(rf"\[([^\]]*)\]\({above}([^)]*)\)", _in_the_repository, markdown)
