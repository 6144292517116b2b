"""The order in which a recursion's arithmetic is done, which is all that differs between a CPU and a GPU.

A CPU gets the *narrow* schedule, with the least arithmetic. A GPU has arithmetic to spare, and must not wait for the
host, so it gets the *wide* one: it computes both sides of a branch, and resamples without a loop. Both give the same
numbers, up to rounding. Loops over dates are plain on both. Unrolling them would save a GPU milliseconds of launches,
and cost it many seconds of compiling.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_WIDE: contextvars.ContextVar[bool | None] = contextvars.ContextVar("wide", default=None)
_CPU = contextvars.ContextVar("cpu", default=False)


@contextlib.contextmanager
def using_schedule(wide: bool, cpu: bool = False) -> Iterator[None]:
    """Give this schedule to whatever is traced inside, on any device. That is how a CPU runs a GPU's."""
    token, platform = _WIDE.set(wide), _CPU.set(cpu)
    try:
        yield
    finally:
        _WIDE.reset(token)
        _CPU.reset(platform)


def on_cpu() -> bool:
    """Whether the code that is being traced is known to be for a CPU, whatever its schedule."""
    return _CPU.get()


def is_wide() -> bool:
    """Whether the code that is being traced has the wide schedule."""
    return bool(_WIDE.get())


def scheduled(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Unless a schedule has been chosen, give a function the one that suits the device that it is compiled for."""

    @functools.wraps(function)
    def chosen(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        def under(wide: bool) -> _Result:
            with using_schedule(wide):
                return function(*arguments, **options)

        if _WIDE.get() is not None:
            return function(*arguments, **options)
        return jax.lax.platform_dependent(cpu=lambda: under(False), default=lambda: under(True))

    return chosen


def either(condition: Any, if_true: Callable[[], Any], if_false: Callable[[], Any]) -> Any:
    """`jax.lax.cond`. A GPU would wait for the host to read the condition, so the wide schedule does both sides."""
    if is_wide():
        return jax.tree.map(functools.partial(jnp.where, condition), if_true(), if_false())
    return jax.lax.cond(condition, if_true, if_false)
