"""`model.json`."""

import hashlib
import json
import re
from typing import Any

from jaxts.errors import InputError, require_kind
from jaxts.files import PathLike, as_path, plain, read_json, write_json
from jaxts.models import MODELS, GaussianModel, Model
from jaxts.models.discrete import DiscreteModel
from jaxts.models.document import Document
from jaxts.models.joint import JointModel

MODEL_FORMAT = 2


def model_document(model: Model) -> dict[str, Any]:
    """All that the file holds but its version."""
    return {"model": model.name, "frequency": model.frequency} | model.to_document()


def model_format(model: Model) -> int:
    """Format 2 adds states that are neither priced nor observed. Other models stay readable by earlier releases."""
    return MODEL_FORMAT if isinstance(model, DiscreteModel) and len(model.unpriced) > len(model.physical.macro) else 1


def save_model(model: Model, path: PathLike) -> None:
    """Write a model to a JSON file.

    Args:
        model: A model, such as `fit.model`.
        path: The file to write.

    Example:
        >>> jaxts.save_model(fit.model, "model.json")
    """
    require_kind("save_model", model, Model, "a model, such as fit.model")
    write_json(as_path(path, "The model's file"), model_document(model), model_format(model))


def load_model(path: PathLike) -> Model:
    """Read a model from a JSON file, or from a run folder.

    Args:
        path: A `model.json`, or a folder that has one.

    Returns:
        A `Model`.

    Example:
        >>> jaxts.save_model(fit.model, "copy.json")
        >>> jaxts.load_model("copy.json").factors
    """
    file = as_path(path, "The model's file")
    file = file / "model.json" if file.is_dir() else file
    document = Document(read_json(file, MODEL_FORMAT))
    try:
        kind = MODELS[document.choice("model", sorted(MODELS))]
        is_joint = kind is GaussianModel and (document.get("inflation") or document.get("real")) is not None
        return (JointModel if is_joint else kind).from_document(document)
    except InputError as error:
        raise InputError(f"In {file}: {error}") from None


def model_digest(model: Model) -> str:
    """Tells a model from others by its numbers, to the digits that any editor of JSON keeps."""
    text = json.dumps(plain(model_document(model)), sort_keys=True)
    numbers = re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", text)
    return hashlib.sha256(" ".join(f"{float(each) + 0.0:.9g}" for each in numbers).encode()).hexdigest()[:16]
