"""`model.json`."""

from pathlib import Path
from typing import Any

from jaxts.errors import InputError
from jaxts.files import PathLike, read_json, write_json
from jaxts.models import MODELS, Model
from jaxts.models.document import Document


def model_document(model: Model) -> dict[str, Any]:
    """All that the file holds but its version."""
    return {"model": model.name, "frequency": model.frequency} | model.to_document()


def save_model(model: Model, path: PathLike) -> None:
    """Write a model to a JSON file."""
    write_json(Path(path), model_document(model))


def load_model(path: PathLike) -> Model:
    """Read a model from a JSON file, or from a run folder."""
    file = Path(path) / "model.json" if Path(path).is_dir() else Path(path)
    document = Document(read_json(file))
    try:
        return MODELS[document.choice("model", sorted(MODELS))].from_document(document)
    except InputError as error:
        raise InputError(f"In {file}: {error}") from None
