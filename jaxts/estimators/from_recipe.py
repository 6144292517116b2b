"""From `recipe.toml` to the arguments of `jaxts.fit`."""

import dataclasses
from pathlib import Path
from typing import Any

from jaxts.data.panel import Panel
from jaxts.data.read import read_series
from jaxts.data.wanted import read_source
from jaxts.errors import InputError, require_choice
from jaxts.estimators.automatic import automatic
from jaxts.estimators.fit import METHODS, default_method
from jaxts.files import PathLike, as_path
from jaxts.recipe import SERIES, DataSource, Recipe
from jaxts.recipe_file import read_recipe_file, require_keys
from jaxts.results.loading import load
from jaxts.results.summary_file import SUMMARY
from jaxts.specifications import SPECIFICATIONS


def require_settings(recipe: Recipe, path: Path) -> None:
    """Refuse a setting that the recipe's model or method does not have, or with no name, that none has."""
    kinds: dict[str, Any] = {"model": SPECIFICATIONS, "method": METHODS}
    for what, choice in (("model", recipe.model), ("method", recipe.method)):
        if choice.name not in (None, "auto"):
            require_choice(what, choice.name, kinds[what])
        among = [kind for name, kind in kinds[what].items() if choice.name in (None, "auto", name)]
        allowed = dict.fromkeys(field.name for kind in among for field in dataclasses.fields(kind))
        require_keys(f"[{what}] in {path}", choice.options, allowed)


def saved_panel(path: Path, source: DataSource) -> Panel:
    """The data of the run folder in which a recipe lies."""
    folder = path if path.is_dir() else path.parent
    if not (folder / SUMMARY).is_file():
        raise InputError(
            f"{path} takes the data that are saved beside it, and is not in its run folder. Name the files of yields."
        )
    return dataclasses.replace(load(folder).panel, source=source)


def series_in(source: DataSource, name: str) -> Any:
    """The file of a setting. `date_order` and `encoding` hold for it too."""
    return read_series((source.series or {})[name], date_order=source.date_order, encoding=source.encoding)


def with_series(panel: Panel, named: dict[str, Any]) -> Panel:
    """The panel, with those of some settings that are files among its inputs."""
    files = {name: str(x) for name in SERIES if isinstance(x := named.get(name), str | Path) and Path(x).is_file()}
    source = panel.source and dataclasses.replace(panel.source, series=files or None)
    return dataclasses.replace(
        panel, source=source, files=(*panel.files, *(Path(x).absolute() for x in files.values()))
    )


def read_recipe(path: PathLike) -> dict[str, Any]:
    """Read a recipe and its data, to repeat a run.

    Args:
        path: A `recipe.toml`, or a run folder.

    Returns:
        Arguments of `jaxts.fit` by name: `panel`, `specification`, `method`, `seed`, `vectorize` and `title`.

    Example:
        >>> fit.save("first")
        >>> again = jaxts.fit(**jaxts.read_recipe("first/recipe.toml"))
    """
    recipe = read_recipe_file(path := as_path(path, "The recipe"))
    require_settings(recipe, path)
    source = recipe.source or DataSource()
    panel = with_series(saved_panel(path, source) if source.saved else read_source(source), dict(source.series or {}))

    def built(kind: Any, options: Any) -> Any:
        require_keys(f"For {kind.name}, {path}", options, [field.name for field in dataclasses.fields(kind)])
        files = {
            name: series_in(source, name) for name in options if name in ((panel.source and panel.source.series) or ())
        }
        return kind(**options | files)

    name, options, method = recipe.model.name, dict(recipe.model.options), recipe.method.name
    if name in (None, "auto"):
        panel, usual = automatic(panel, METHODS[method := method or "pmmh"], options)
        name, options = (
            usual.name,
            {key: getattr(usual, key) for key in ("factors", "pricing") if hasattr(usual, key)} | options,
        )
    specification = built(SPECIFICATIONS[str(name)], options)
    chosen = built(METHODS[method or default_method(specification, panel)], dict(recipe.method.options))
    rest = {"seed": recipe.seed, "vectorize": recipe.vectorize, "title": recipe.title}
    return {"panel": panel, "specification": specification, "method": chosen} | rest
