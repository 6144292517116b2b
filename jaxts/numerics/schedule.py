"""The order in which a recursion's arithmetic is done, which is all that differs between a CPU and a GPU.

A CPU gets the *narrow* schedule: plain loops, with the least arithmetic. A GPU has arithmetic to spare and pays for
each kernel that it launches, so it gets the *wide* one: loops are unrolled, work that does not depend on the last
date is done for all dates at once, and linear recursions take a logarithmic number of steps. Both give the same
numbers, up to rounding.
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
# Each turn of a loop costs a few launches of its own. Past this many steps a turn, compiling grows and launches do not
# fall much further.
_UNROLLED = 12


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


def scan(step: Callable[..., Any], start: Any, rows: Any = None, **options: Any) -> Any:
    """`jax.lax.scan`, unrolled under the wide schedule."""
    return jax.lax.scan(step, start, rows, unroll=_UNROLLED if is_wide() else 1, **options)


def either(condition: Any, if_true: Callable[[], Any], if_false: Callable[[], Any]) -> Any:
    """`jax.lax.cond`. A GPU would wait for the host to read the condition, so the wide schedule does both sides."""
    if is_wide():
        return jax.tree.map(functools.partial(jnp.where, condition), if_true(), if_false())
    return jax.lax.cond(condition, if_true, if_false)


def accumulate(join: Callable[[Any, Any], Any], spans: Any, reverse: bool = False) -> Any:
    """Each row joined with all the rows before it, or with `reverse`, with all those after it.

    `join(earlier, later)` takes one row of each and must be associative. Every step doubles the rows that each
    result covers (Hillis and Steele, 1986). That is more arithmetic than `jax.lax.associative_scan` does, but it has
    half as many steps, and all are alike and so compile once.
    """
    count = len(jax.tree.leaves(spans)[0])
    rows = jnp.arange(count, dtype=jnp.int32)

    def double(covered: Any, distance: Any) -> tuple[Any, None]:
        partners = rows + distance if reverse else rows - distance
        others = jax.tree.map(lambda leaf: leaf[jnp.clip(partners, 0, count - 1)], covered)
        joined = jax.vmap(join)(*((covered, others) if reverse else (others, covered)))
        exists = (partners >= 0) & (partners < count)
        return jax.tree.map(lambda new, old: jax.vmap(jnp.where)(exists, new, old), joined, covered), None

    return jax.lax.scan(double, spans, 2 ** jnp.arange((count - 1).bit_length(), dtype=jnp.int32))[0]
