"""`draws.nc`: ArviZ's groups `posterior` and `sample_stats`, and the ensemble in a group of its own."""

import io
from pathlib import Path
from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxts.errors import InputError
from jaxts.files import FORMAT, plain
from jaxts.models import Model
from jaxts.models.document import Document
from jaxts.results.fit import Ensemble, Fit
from jaxts.results.model_file import model_document


def _arrays(document: dict[str, Any], prefix: str = "") -> dict[str, np.ndarray]:
    """The document's arrays, by dotted keys."""
    found: dict[str, np.ndarray] = {}
    for key, value in document.items():
        if isinstance(value, dict):
            found |= _arrays(value, f"{prefix}{key}.")
        elif hasattr(value, "shape"):
            found[prefix + key] = np.asarray(value)
    return found


def _with_arrays(document: dict[str, Any], arrays: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    return {
        key: _with_arrays(value, arrays, f"{prefix}{key}.")
        if isinstance(value, dict)
        else arrays.get(prefix + key, value)
        for key, value in document.items()
    }


def draws_bytes(fit: Fit) -> bytes:
    """The ensemble's models go under the keys of `model.json`, which outlive the classes' fields."""
    arrays = _arrays(fit.ensemble.models.to_document())
    variables = {key: (["sample", *(f"{key}.{axis}" for axis in range(1, x.ndim))], x) for key, x in arrays.items()}
    ensemble = xr.Dataset({"factors": (["sample", "date", "factor"], fit.ensemble.paths), **variables})
    groups = {"/": xr.Dataset(attrs={"format": FORMAT}), "posterior": fit.draws, "ensemble": ensemble}
    if fit.sample_stats.data_vars:
        groups["sample_stats"] = fit.sample_stats
    # HDF5 does not survive a full disk, so it writes to memory.
    buffer = io.BytesIO()
    xr.DataTree.from_dict(groups).to_netcdf(buffer, engine="h5netcdf")
    return buffer.getvalue()


def read_draws(path: Path, model: Model) -> tuple[xr.Dataset, xr.Dataset, Ensemble]:
    """The parameter draws, the sampler's statistics, and the ensemble around the point estimate."""
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
        arrays = {str(key): values.to_numpy() for key, values in groups["ensemble"].items()}
        paths, draws = arrays.pop("factors"), groups["posterior"]
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"Cannot read the draws in {path}: {error}.") from None
    documents = [
        plain(_with_arrays(model_document(model), {key: values[i] for key, values in arrays.items()}))
        for i in range(len(paths))
    ]
    models = [type(model).from_document(Document(document)) for document in documents]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *models)
    return draws, groups.get("sample_stats", xr.Dataset()), Ensemble(stacked, paths)
