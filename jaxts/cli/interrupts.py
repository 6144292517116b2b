"""Making Ctrl-C stop the command.

Python raises it in whatever code is running. While JAX starts, that is often a callback of the garbage collector, or
an import that ignores its errors, and there it is lost. So it is raised again until the command is on its way out.
"""

import _thread
import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

_AGAIN = 0.2  # seconds


def _unwinding() -> bool:
    error = sys.exc_info()[1]
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


@contextlib.contextmanager
def persistent_interrupts() -> Iterator[None]:
    """Inside, Ctrl-C ends in exit status 130, even if a library swallows it or turns it into another error."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        yield
        return
    pressed, ended, report = threading.Event(), threading.Event(), sys.unraisablehook

    def repeat() -> None:
        while not ended.wait(_AGAIN):
            _thread.interrupt_main()

    def interrupt(*_: Any) -> None:
        if not pressed.is_set():
            pressed.set()
            threading.Thread(target=repeat, daemon=True).start()
        if not (ended.is_set() or _unwinding()):
            raise KeyboardInterrupt

    before = signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = lambda lost: None if lost.exc_type is KeyboardInterrupt else report(lost)
    try:
        yield
    except BaseException:
        ended.set()
        if not pressed.is_set():
            raise
    finally:
        ended.set()
        if not pressed.is_set():
            signal.signal(signal.SIGINT, before)
        sys.unraisablehook = report
    if pressed.is_set():
        sys.exit(130)
