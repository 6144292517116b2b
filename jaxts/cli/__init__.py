"""The `jaxts` command: arguments, progress bars and printing. Commands import JAX only when they run."""

import atexit
import gc
import os
import sys
import warnings

import typer

from jaxts.cli import benchmark, brief, compare, data, events, fit, forecast, loglik, price, runs, selftest
from jaxts.cli.interrupts import persistent_interrupts
from jaxts.cli.output import say
from jaxts.errors import InputError
from jaxts.version import __version__

__all__ = ["main"]

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="rich")
app.command()(fit.fit)
_WITH_RUNS = (
    brief.brief,
    brief.returns,
    brief.history,
    forecast.forecast,
    runs.update,
    events.events,
    runs.report,
    runs.demand,
    compare.compare,
)
for command in (*_WITH_RUNS, data.data, data.download, price.price, price.simulate, loglik.loglik):
    app.command()(command)
app.command()(selftest.selftest)
app.command()(benchmark.benchmark)


@app.callback(invoke_without_command=True)
def _jaxts(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    """Estimate dynamic term structure models. Exit status: 0 done, 2 bad input, 3 not converged."""
    if version:
        print(__version__)


def main(arguments: list[str] | None = None) -> None:
    """Run the command line, and exit.

    Args:
        arguments: The words after `jaxts`. By default they are the process's own.

    Example:
        >>> jaxts.cli.main(["data", "yields.csv"])  # doctest: +SKIP
    """
    if arguments is None:
        # Importing and tracing make millions of objects that last. Searching them for cycles took a tenth of a fit.
        gc.set_threshold(200_000, 50, 100)
        atexit.register(gc.freeze)
        arguments = sys.argv[1:]
    try:
        with persistent_interrupts(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: say(f"Warning: {message}")  # type: ignore[assignment]
            app(arguments, prog_name="jaxts", obj=arguments)
    except InputError as error:
        say(f"Error: {error}")
        sys.exit(2)
    except (MemoryError, RuntimeError) as error:
        if not (isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error) or "Out of memory" in str(error)):
            raise
        say("Error: The job needs more memory than there is. Use fewer particles, chains, draws or maturities.")
        sys.exit(2)
    except BrokenPipeError:
        # The reader, such as `head`, has all it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
