"""Lets fits of one model to one sample share their search and warm start, which do not depend on the method."""

import re
from unittest import mock

from jaxts.results.checkpoint import Checkpoint

_SHARED = re.compile(r"(nested-)?(starts|climb-.*)|(enter|quasi|emulated|training|adapt)-\d+|validation")


class _Shared(Checkpoint):
    def store(self, name, arrays, seconds):
        if _SHARED.fullmatch(name):
            super().store(name, arrays, seconds)


def shared_start(folder):
    """Inside this context `jaxts.fit` keeps those steps in the folder. Each fit's draws are what they would be
    alone, and its seconds include the steps that it recalled. All must have the same seed, starts and chains.
    """
    return mock.patch("jaxts.estimators.job.Watcher", lambda progress: _Shared(folder, progress))
