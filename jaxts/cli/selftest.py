"""`jaxts selftest`."""

from typing import Annotated

from typer import Exit, Option

from jaxts.cli.options import start_jax
from jaxts.cli.output import progress_bars, say


def selftest(
    device: Annotated[str, Option(help="gpu, auto, or cpu to run the GPU's layout and schedule on the CPU.")] = "gpu",
    quick: Annotated[bool, Option("--quick", help="Check the likelihoods, and leave out the two whole fits.")] = False,
) -> None:
    """Check a GPU's answers against the CPU's, and print both timings. The exit status is 1 if a check fails."""
    start_jax(device)
    from jaxts.analysis.selftest import checks
    from jaxts.numerics.devices import Layout

    say(f"Comparing {Layout.find(device).name} with the CPU. Most of the wait is for compiling.")
    with progress_bars() as progress:
        found = list(checks(device, not quick, progress))
    print(f"{'':<6}{'check':<52}{'gap':>9}{'limit':>8}{'CPU s':>9}{device.upper() + ' s':>9}")
    for check in found:
        seconds = "".join(f"{each:9.2f}" for each in (check.cpu_seconds, check.device_seconds) if each is not None)
        print(f"{'ok' if check.passed else 'FAIL':<6}{check.name:<52}{check.gap:9.2g}{check.limit:8g}{seconds}")
    if not all(check.passed for check in found):
        say("This device does not give the CPU's answers. Use --device cpu for your fits, and report this table.")
        raise Exit(1)
