"""Settings that belong to the whole process, and so must be made before JAX starts."""

import os
import sys
from pathlib import Path

from jaxts.errors import InputError, require_choice, require_count

DEVICES = ("auto", "cpu", "gpu")
_WHOLE_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000000"


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cache_folder() -> Path:
    """Where compiled code is kept between runs: `JAXTS_CACHE`, or the user's cache folder."""
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(os.environ.get("JAXTS_CACHE") or Path(home) / "jaxts")


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


def jax_has_started() -> bool:
    """Whether it is too late to configure."""
    bridge = sys.modules.get("jax._src.xla_bridge")
    return bridge is not None and bridge.backends_are_initialized()


def configure(*, device: str = "auto", cores: int | None = None, cache: bool = True) -> None:
    """Set JAX up for speed, as the command line does. Call it before any other use of JAX.

    It gives each core a CPU device, so that chains run in parallel; has XLA compile each loop
    over dates to one kernel; and keeps compiled code on disk. Answers are right without it.
    """
    require_choice("device", device, DEVICES)
    cores = min(available_cores(), 16) if cores is None else cores
    require_count("The number of cores", cores)
    if jax_has_started():
        raise InputError("JAX has already started. Call jaxts.configure() before anything that makes an array.")
    flags = os.environ.get("XLA_FLAGS", "")
    if "xla_backend_extra_options" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} {_WHOLE_LOOPS}".strip()

    import jax

    if device == "cpu":
        jax.config.update("jax_platforms", "cpu")
    if "xla_force_host_platform_device_count" not in flags and "JAX_NUM_CPU_DEVICES" not in os.environ:
        jax.config.update("jax_num_cpu_devices", cores)
    compiled = cache_folder() / "compiled"
    if cache and "JAX_COMPILATION_CACHE_DIR" not in os.environ and _writable(compiled):
        jax.config.update("jax_compilation_cache_dir", str(compiled))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
