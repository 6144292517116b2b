"""What the report adds to a fit, and how long a year's daily update takes, with nothing compiled: RUN [FILE]."""

import sys
import time

import jaxts
from benchmarks.common import announce, check

announce()
fit = jaxts.load(sys.argv[1])
fit.fitted.to_csv()  # a run folder needs these with or without the page
started = time.perf_counter()
jaxts.report.render(fit)
check(f"{fit.title}: seconds for the page", time.perf_counter() - started, at_most=max(10, 0.15 * fit.seconds))
if sys.argv[2:]:
    started, end = time.perf_counter(), fit.panel.dates[-1].year + 1
    panel = jaxts.read_yields(sys.argv[2], maturities=fit.panel.maturities, frequency="daily", end=end)
    print(f"{len(jaxts.update(fit, panel).fitted)} days updated in {time.perf_counter() - started:.1f} s")
