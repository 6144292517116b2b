"""Settings that belong to the whole process, and so must be made before JAX starts."""

import os
import re
import sys

from jaxts.errors import InputError, require_choice, require_count
from jaxts.files import cache_folder

DEVICES = ("auto", "cpu", "gpu")
Cluster = tuple[str, int, int]
_WHOLE_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000000"


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def jax_has_started() -> bool:
    """Whether it is too late to configure."""
    bridge = sys.modules.get("jax._src.xla_bridge")
    return bridge is not None and bridge.backends_are_initialized()


def _join(cluster: Cluster | str) -> None:
    import jax

    if cluster == "slurm":
        if "SLURM_JOB_ID" not in os.environ:
            raise InputError("This is no Slurm job. Launch it with srun, or give the coordinator as HOST:PORT.")
        jax.distributed.initialize(cluster_detection_method="slurm")
        return
    if isinstance(cluster, str) or not re.fullmatch(r".+:\d+", cluster[0]) or not 0 <= cluster[2] < cluster[1]:
        raise InputError("Name the coordinator as HOST:PORT, the number of processes, and this one's number from 0.")
    # Detection may ask a cloud's metadata service, so it is off. The coordinator listens only where it is named.
    jax.distributed.initialize(*cluster, cluster_detection_method="deactivate", coordinator_bind_address=cluster[0])


def configure(
    *, device: str = "auto", cores: int | None = None, cache: bool = True, cluster: Cluster | str | None = None
) -> None:
    """Set JAX up for speed, as the command line does. Call it before any other use of JAX.

    It gives each core a CPU device, so that chains run in parallel; has XLA compile each loop
    over dates to one kernel; and keeps compiled code on disk. Answers are right without it.
    `cluster` joins several processes into one job: `("host:port", processes, this_process)` or `"slurm"`.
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
    if cache and "JAX_COMPILATION_CACHE_DIR" not in os.environ and (compiled := cache_folder("compiled")):
        jax.config.update("jax_compilation_cache_dir", str(compiled))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    if cluster is not None:
        _join(cluster)
