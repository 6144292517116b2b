"""Compiled programs on disk, found without tracing them again.

JAX's own cache finds a program by its traced code, and tracing takes a third as long as compiling. This one finds it by
what the trace depends on: the source of jaxts, the libraries, the settings, the processor, and the call. A call that
involves any other code, such as a user's own model, is not kept here, since that code could change unseen.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import io
import os
import pickle
import platform
import sys
import tempfile
import types
from pathlib import Path
from typing import Any

import jax
from jax.experimental import serialize_executable

_LIBRARIES = ("jax", "jaxlib", "equinox", "numpy", "scipy", "blackjax")
_KNOWN = {"jaxts", "builtins", "copyreg", "collections", *_LIBRARIES}
_folder: Path | None = None


def use_folder(folder: Path | None) -> None:
    """Keep programs in this folder from now on, or with None, nowhere."""
    global _folder
    _folder = folder


@functools.cache
def _surroundings() -> bytes:
    digest, processor = hashlib.sha256(), [platform.node()]
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    with contextlib.suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = [line for line in lines if line.startswith(("flags", "Features"))][:1] or processor
    versions = [importlib.metadata.version(name) for name in _LIBRARIES]
    digest.update(repr((sys.version, versions, processor, os.environ.get("XLA_FLAGS"))).encode())
    return digest.digest()


class _Describer(pickle.Pickler):
    """Writes a call as bytes that depend on its values alone, and refuses code from elsewhere."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, type | types.FunctionType) and thing.__module__.partition(".")[0] not in _KNOWN:
            raise pickle.PicklingError
        return NotImplemented


class _Writer(pickle.Pickler):
    """Equinox marks absent fields by one object, which it knows by identity. A copy would not do."""

    def reducer_override(self, thing: Any) -> Any:
        is_marker = type(thing).__module__.startswith("equinox.") and not jax.tree.leaves(thing) and not thing
        return (_marker, (type(thing),)) if is_marker else NotImplemented


def _marker(kind: type) -> Any:
    return jax.tree.map(lambda leaf: leaf, kind())


def place(call: Any, device: Any) -> Path | None:
    """The file for a call's program, or None if it cannot be kept."""
    if _folder is None or device.platform != "cpu" or jax.process_count() > 1:
        return None
    describer = _Describer(described := io.BytesIO())
    describer.fast = True
    try:
        describer.dump((call, device.id, repr(sorted(jax.config.values.items()))))
    except (pickle.PicklingError, AttributeError, TypeError, ValueError):
        return None
    return _folder / hashlib.sha256(_surroundings() + described.getvalue()).hexdigest()


def store(path: Path, compiled: Any) -> None:
    """Keep a program under its own checksum. If that cannot be done, the next process compiles it again."""
    with contextlib.suppress(Exception), tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        _Writer(written := io.BytesIO()).dump(serialize_executable.serialize(compiled))
        contents = written.getvalue()
        (Path(scratch) / path.name).write_bytes(hashlib.sha256(contents).digest() + contents)
        (Path(scratch) / path.name).replace(path)


@functools.cache
def _load_lapack() -> None:
    """JAX loads LAPACK when it first lowers a call of it. A program that calls it before then crashes the process."""
    jax.jit(jax.lax.linalg.cholesky).trace(jax.ShapeDtypeStruct((2, 2), float)).lower(lowering_platforms=("cpu",))


def fetch(path: Path, device: Any) -> Any:
    """The program in a file. None if it is missing or damaged, and then it is made and stored anew."""
    with contextlib.suppress(Exception):
        whole = path.read_bytes()
        if hashlib.sha256(whole[32:]).digest() == whole[:32]:
            if b"lapack" in whole:
                _load_lapack()
            code, inputs, outputs = pickle.loads(whole[32:])
            found = serialize_executable.deserialize_and_load(code, inputs, outputs, device.client, [device])
            jax.tree.leaves(found.out_info)  # fails here, and not in a fit, if its results cannot be rebuilt
            return found
    return None
