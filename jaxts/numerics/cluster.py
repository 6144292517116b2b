"""Several processes that run one job. Each runs the same host code on the same results."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from jaxts.errors import InputError


class PeerLost(RuntimeError):
    """Another process of the job has gone."""


def gathered(results: Any) -> Any:
    """Arrays that are spread over the processes, whole on each."""
    if jax.process_count() == 1:
        return results
    try:
        return multihost_utils.process_allgather(results, tiled=True)
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        cause = str(error).splitlines()[0]
        raise PeerLost(
            f"Another process of this job has stopped ({cause}). Start them all again with --resume."
        ) from None


def on_first_process(action: Callable[[], bool | None]) -> bool:
    """Let one process touch the files. The others wait, and then share its answer or its refusal."""
    if jax.process_count() == 1:
        return bool(action())
    answer = 0
    refusal = InputError("The first process refused the job. Its message says why.")
    if jax.process_index() == 0:
        try:
            answer = int(bool(action()))
        except InputError as error:
            answer, refusal = 2, error
    answer = gathered(np.array([answer]))[0]
    if answer == 2:
        raise refusal
    return bool(answer)
