"""Count the kernels that a function launches on an NVIDIA A100, by compiling for one with no device.

It needs JAX's CUDA plugin on the path and the CUDA toolkit's `ptxas`. `make launches` sets the first up.
"""

import importlib.util
import os
import re
import shutil
from typing import NamedTuple

import jax
import numpy as np
from jax.experimental import topologies

from jaxts.numerics.programs import compiler_options

# NVIDIA's published figures for the A100 SXM4 with 80 GB, under the names that XLA gives them.
_CARD = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "device_memory_size": 80 * 2**30,
    "memory_bandwidth": 2039 * 10**9,
    "l2_cache_size": 40 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "driver_version": '"13.0.0"',
    "runtime_version": '"13.0.0"',
    "cuda_compute_capability": "{major: 8}",
}
_TARGET = (
    'platform_name: "CUDA" device_description_str: "NVIDIA A100-SXM4-80GB" runtime_version {major: 13} '
    f"dnn_version_info {{major: 9 minor: 12}} gpu_device_info {{{' '.join(f'{k}: {v}' for k, v in _CARD.items())}}}"
)
# These only name or order arrays.
_BOOKKEEPING = re.compile(r"parameter|constant|bitcast|.*tuple.*|opt-barrier|after-all|add-dependency|.*-done")
_INSTRUCTION = re.compile(r"^ +.*? = .*? ([a-z][a-z0-9-]*)\(.*$", re.MULTILINE)


class Census(NamedTuple):
    """One call's launches. A loop of unknown length counts for one turn.

    `waits` counts the places where the host must read a value from the card before it can go on.
    `seconds` is the CPU time of compiling, over all threads and with `ptxas`.
    """

    launches: int
    waits: int
    seconds: float = 0.0


def missing():
    """What this machine lacks for compiling, or None."""
    if shutil.which("ptxas") is None:
        return "the CUDA toolkit (ptxas)"
    return None if importlib.util.find_spec("jax_cuda13_plugin") else "JAX's CUDA plugin"


def read(text):
    """The census of a compiled module's text. A branch counts as its longer side."""
    computations = dict(re.findall(r"^(?:ENTRY )?%?(\S+) \([^\n]*\{\n(.*?)^\}", text, re.MULTILINE | re.DOTALL))
    waits = []

    def named(line, *keys):
        lists = re.findall(rf"\b(?:{'|'.join(keys)})=(\{{[^}}]*\}}|[^ ,]+)", line)
        return re.findall(r"[\w.-]+", " ".join(lists))

    def launches(name):
        return sum(cost(found[1], found[0]) for found in _INSTRUCTION.finditer(computations[name]))

    def cost(kind, line):
        if kind == "conditional":
            waits.append(line)
            return max(map(launches, named(line, "branch_computations", "true_computation", "false_computation")))
        if kind in ("call", "async-start"):
            return sum(map(launches, named(line, "to_apply", "calls")))
        if kind != "while":
            return 0 if _BOOKKEEPING.fullmatch(kind) else 1
        if turns := re.search(r"known_trip_count\D+(\d+)", line):
            return int(turns[1]) * launches(*named(line, "body"))
        waits.append(line)
        return sum(map(launches, named(line, "body", "condition")))

    return Census(launches(re.search(r"^ENTRY %?(\S+)", text, re.MULTILINE)[1]), len(waits))


def census(function, *arguments):
    """The census of `function(*arguments)`, compiled with jaxts's options for a GPU. Only shapes matter."""
    (card,) = topologies.get_topology_desc(platform="cuda", topology="1x1x1", target_config=_TARGET).devices

    def shape(leaf):
        leaf = leaf if hasattr(leaf, "dtype") else np.asarray(leaf)
        return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=jax.sharding.SingleDeviceSharding(card))

    lowered, before = jax.jit(function).lower(*jax.tree.map(shape, arguments)), sum(os.times()[:4])
    compiled = lowered.compile(compiler_options("gpu"))
    seconds = sum(os.times()[:4]) - before
    return read(compiled.as_text())._replace(seconds=seconds)
