"""A briefing as one page, and its figures."""

from matplotlib.figure import Figure

from jaxts.analysis.bands import PERCENT
from jaxts.analysis.briefing import Briefing
from jaxts.analysis.parts import split
from jaxts.analysis.published import SHADOW_RATE
from jaxts.report.brief_tables import headline, tables
from jaxts.report.html import filled, image
from jaxts.report.other_figures import plot_endpoint
from jaxts.report.style import BLUE, COLOURS, GREEN, GREY, ORANGE, band, dated, legend, panels, titled


def _policy_figure(briefing: Briefing) -> Figure:
    path, (figure, (axis,)) = briefing.policy_path, panels(1, 1, height=2.7)
    band(axis, path.index, path["q05"], path["q95"], BLUE)
    axis.plot(path["expected"], ".-", color=BLUE, label="expected")
    axis.plot(path["forward"], ".-", color=ORANGE, label="forward rate")
    surveys = [row for row in briefing.surveys.to_dict("records") if row["variable"].endswith(("m", "w", "d"))]
    for number, row in enumerate(row for row in surveys if row["ends"] > 0):
        window = [max(row["starts"], 0), min(row["ends"], path.index[-1])]
        axis.plot(window, [row["value"]] * 2, "|-", color=GREEN, linewidth=1.4, label=None if number else "surveys")
    axis.axhline(briefing.endpoint["estimate"].iloc[-1], color=GREY, linewidth=0.9, linestyle="--", label="long run")
    titled(axis, "The short rate, by years ahead", PERCENT)
    legend(axis)
    return figure


def _history_figure(briefing: Briefing, what: str) -> Figure:
    """The first run with its band, the other runs, and the published series if it is of this kind."""
    (figure, (axis,)), lead = panels(1, 1, height=3.1), briefing.history(what)
    axis.axhline(0, color=GREY, linewidth=0.6)
    band(axis, lead.index, lead["q05"], lead["q95"], BLUE)
    for (name, entry), colour in zip(briefing.entries.items(), COLOURS, strict=False):
        fit, label = entry.fit, (name if len(briefing.entries) > 1 else "estimate")[-24:]
        if what == SHADOW_RATE and name in briefing.shadow_rates.index:
            axis.plot(fit.shadow_rate["shadow_rate"], color=colour, linewidth=1.2, label=label)
        elif what in split(fit).labels:
            axis.plot(fit.panel.dates, split(fit).of(what, "premium")[0], color=colour, linewidth=1.2, label=label)
    if briefing.benchmark and briefing.benchmark[0] == what:
        series = briefing.benchmark[1].loc[lead.index[0] :]
        axis.plot(series, color="black", linewidth=0.9, label=str(series.name)[:24])
    titled(
        axis, *(("The shadow rate", PERCENT) if what == SHADOW_RATE else (f"The {what} premium", "percentage points"))
    )
    dated(axis)
    legend(axis)
    return figure


def briefing_page(briefing: Briefing) -> str:
    """The page's HTML, which needs no other file."""
    shown = ["10y" if "10y" in briefing.labels else briefing.labels[-1]]
    shown += [SHADOW_RATE] if next(iter(briefing.entries)) in briefing.shadow_rates.index else []
    shown += [briefing.benchmark[0]] if briefing.benchmark else []
    return filled(
        "brief.html",
        briefing=briefing,
        headline=headline(briefing),
        tables={grid.name: grid for grid in tables(briefing)},
        histories={what: image(_history_figure(briefing, what)) for what in dict.fromkeys(shown)},
        endpoint=briefing.lead.fit.model.has_trend and image(plot_endpoint(briefing.lead.fit)),
        policy=image(_policy_figure(briefing)),
    )
