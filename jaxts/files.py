"""The cache folder, atomic writes, and JSON with a format version."""

import contextlib
import json
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxts.errors import InputError

FORMAT = 1
PARTIAL = ".partial"
PathLike = str | os.PathLike[str]


def cache_folder(name: str) -> Path | None:
    """A folder under `JAXTS_CACHE`, or under the user's cache folder; None if it cannot be written."""
    try:
        root = (
            os.environ.get("JAXTS_CACHE") or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxts"
        )
        (Path(root) / name).mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return Path(root) / name if os.access(Path(root) / name, os.W_OK) else None


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A scratch path that replaces `path` once it is whole, so that no reader sees half a file."""
    scratch = path.with_name(f".{path.name}{PARTIAL}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Files written earlier are whole. "
            "Free some space or choose another place; an unfinished fit goes on with --resume."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 atomically."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def plain(value: Any) -> Any:
    """The value in JSON's own types. A number that is not finite becomes None."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, contents: dict[str, Any]) -> None:
    """Write a versioned JSON file atomically."""
    write_text(path, json.dumps({"format": FORMAT} | plain(contents), indent=2, ensure_ascii=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """Read a versioned JSON file."""
    try:
        contents = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    if not isinstance(contents, dict) or "format" not in contents:
        raise InputError(f'{path} is not a jaxts file: it has no "format".')
    if contents["format"] != FORMAT:
        raise InputError(f"{path} has format {contents['format']!r}, and this jaxts reads {FORMAT}. Upgrade jaxts.")
    return contents
