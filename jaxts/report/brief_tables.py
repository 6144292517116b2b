"""A briefing's tables, laid out once for the page, the terminal, the workbook and LaTeX."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxts.analysis.briefing import Briefing
from jaxts.analysis.inflation import WORDS

_SPLIT = {"fitted": "rate", "expectations": "expectations", "premium": "term premium", "convexity": "convexity"}
_LONGEST_WAIT = 10  # years: as far as forecasts look for lift-off


class Cell(NamedTuple):
    """A number in a format of Python's, with the ends of its band, if it has one."""

    value: float
    form: str = ".2f"
    band: tuple[float, float] | None = None

    def _shown(self, value: float) -> str:
        if not math.isfinite(value):
            return "" if math.isnan(value) else "infinite"
        text = format(value, self.form)
        return text if text.strip("+-0.%") else text.lstrip("+-")

    @property
    def text(self) -> str:
        """The number."""
        return self._shown(self.value)

    @property
    def band_text(self) -> str:
        """The band, or nothing if there is none or it is withheld."""
        return " to ".join(map(self._shown, self.band)) if self.band and not math.isnan(sum(self.band)) else ""


class Grid(NamedTuple):
    """One table. A cell is a `Cell`, or text, which may be a user's own."""

    name: str
    title: str
    headings: list[str]
    rows: list[list[Any]]
    note: str = ""


def rates_tables(briefing: Briefing) -> list[Grid]:
    """Today's rates in their parts, and the change in each."""

    def rows(table: Any, parts: Any, changes: bool) -> list[list[Any]]:
        value, prefix, scale, form = ("change", "change_", 100, "+.0f") if changes else ("estimate", "", 1, ".2f")

        def cell(label: str, part: str) -> Cell:
            found = scale * table.loc[label, part]
            banded = part not in ("fitted", "convexity", "breakeven")
            return Cell(found[value], form, (found[f"{prefix}q05"], found[f"{prefix}q95"]) if banded else None)

        return [[label, *(cell(label, part) for part in parts)] for label in briefing.labels]

    whose = "" if len(briefing.entries) == 1 else ", averaged over the runs"
    note = (
        "Each rate is the model's zero-coupon rate, and is the sum of the three parts. Expectations are the average "
        "short rate that is expected over its life. 5y5y is the five-year rate in five years. Bands are 90%."
    )
    headings, since = ["", *_SPLIT.values()], f"Change since {briefing.since}, in basis points"
    found = [
        Grid(
            "Rates", f"Rates on {briefing.date}{whose}, in percent", headings, rows(briefing.rates, _SPLIT, False), note
        ),
        Grid("Changes", since, headings, rows(briefing.rates, _SPLIT, True)),
    ]
    if briefing.inflation is None:
        return found
    name, table = briefing.inflation
    parts = [part for part in WORDS if part in table.index.get_level_values("part")]
    title = f"Real rates and inflation{f', by {name}' if whose else ''}"
    note = "The first four parts add up to the rate. Break-even is expected inflation and its premium, less liquidity."
    for sheet, words, changes in (("Inflation", "in percent", False), ("Inflation changes", f"c{since[1:]}", True)):
        turned = [
            [WORDS[part], *cells]
            for part, *cells in zip(parts, *(x[1:] for x in rows(table, parts, changes)), strict=True)
        ]
        found.append(
            Grid(sheet, f"{title}, {words}", ["", *briefing.labels], turned, note if parts[2:] and not changes else "")
        )
    return found


def _surveys_table(surveys: Any) -> Grid:
    rows = [
        [f"{row['date']:%Y-%m-%d}", row["variable"], row["from"], row["to"], Cell(row["value"]), Cell(row["model"])]
        for row in surveys.to_dict("records")
    ]
    note = "Each is a forecast of an average, and the model's is of the same date. Both are continuously compounded."
    return Grid(
        "Surveys", "The latest surveys, in percent", ["taken", "of", "from", "to", "survey", "model"], rows, note
    )


def _runs_table(briefing: Briefing) -> Grid:
    premia, rows = briefing.premia, []
    for name, entry in briefing.entries.items():
        fit = entry.fit
        about = f"{fit.title}, from {fit.panel.dates[0].year}{'' if fit.converged else ', not converged'}"
        rows.append([name, about, *map(Cell, premia.loc[name]), Cell(briefing.weights[name], ".0%")])
    average = briefing.rates["estimate"].xs("premium", level="part")[briefing.labels]
    for name, values in (("lowest", premia.min()), ("highest", premia.max()), ("average", average)):
        rows.append([name, "", *map(Cell, values), ""])
    longest = "10y" if "10y" in premia else premia.columns[-1]
    weighting = (
        "Weights follow the models' evidence, which depends on how wide their priors are."
        if briefing.by_evidence
        else "The runs that converged have equal weights, because they have no evidence that can be compared."
    )
    gap = premia[longest].max() - premia[longest].min()
    note = f"The choice of model and sample moves the {longest} premium by {gap:.2f} points. {weighting}"
    return Grid(
        "Runs",
        "The term premium by run, in percentage points",
        ["run", "model", *briefing.labels, "weight"],
        rows,
        note,
    )


def _shadow_table(briefing: Briefing) -> Grid:
    rows = [
        [
            name,
            Cell(row.lower_bound),
            Cell(row.shadow_rate, band=(row.q05, row.q95)),
            Cell(row.lowest_bound),
            Cell(row.lowest),
            row.lowest_on,
        ]
        for name, row in briefing.shadow_rates.iterrows()
    ]
    note = "A shadow rate depends much on the bound." + (
        "" if rows[1:] else " Add runs with other bounds to see how much."
    )
    headings = ["run", "bound", "shadow rate", "lowest bound", "lowest shadow rate", "on"]
    return Grid("Shadow rates", "The shadow rate and its bound, in percent", headings, rows, note)


def quantities_table(table: Any) -> Grid:
    """From `key_quantities`."""
    rows = [[name, Cell(row.estimate, band=(row.q05, row.q95)), row.unit] for name, row in table.iterrows()]
    note = "A half-life is the time in which a shock halves. There is one for each factor, from the most persistent."
    return Grid("Long run", "The long run, persistence and volatility", ["", "estimate", "unit"], rows, note)


def _policy_table(briefing: Briefing) -> Grid:
    path = briefing.policy_path
    rows = [
        [f"{years:g}", Cell(row.expected, band=(row.q05, row.q95)), Cell(row.forward)]
        for years, row in path[path.index.isin([0, 0.5, 1, 2, 3, 5, path.index[-1]])].iterrows()
    ]
    note = "Each is for the quarter that starts then. The band is of the expectation: outcomes will range far wider."
    return Grid(
        "Policy path", "The expected short rate, in percent", ["years ahead", "expected", "forward rate"], rows, note
    )


def _bound_table(bound: dict[str, Any], floored: bool) -> Grid:
    level = f"within {bound['margin']:g} points of its floor" if floored else f"{bound['margin']:g}% or less"
    if not bound["at_bound"]:
        row = ["chance", *(Cell(each, ".0%") for each in bound["touched_bound"].values())]
        title = f"The chance that the short rate is {level} at some time, from {bound['date']}"
        return Grid("Bound", title, ["within", *bound["touched_bound"]], [row])
    median = bound["years_to_lift_off"]["median"]
    wait = f"{median:.1f}" if math.isfinite(median) else f"over {_LONGEST_WAIT}"
    note = f"The short rate is {level} on {bound['date']}. The median wait until it is higher is {wait} years."
    row = ["chance", *(Cell(each, ".0%") for each in bound["lifted_off"].values())]
    return Grid("Bound", "The chance of lift-off", ["within", *bound["lifted_off"]], [row], note)


def _benchmark_table(found: dict[str, Any]) -> Grid:
    ours = found["beside"] if " " in found["beside"] else f"{found['beside']} premium"
    row = [
        str(found["name"]),
        Cell(found["months"], ".0f"),
        *(Cell(found[key]) for key in ("mean_gap", "rmse", "correlation")),
    ]
    headings = ["series", "months", "ours less theirs", "RMSE", "correlation"]
    return Grid("Benchmark", f"Our {ours} beside the published one, in percentage points", headings, [row])


def tables(briefing: Briefing) -> list[Grid]:
    """Every table, in the order of reading."""
    found, model = rates_tables(briefing), briefing.lead.fit.model
    if len(briefing.entries) > 1:
        found.append(_runs_table(briefing))
    found += [_policy_table(briefing), quantities_table(briefing.quantities)]
    if len(briefing.surveys):
        found.append(_surveys_table(briefing.surveys))
    if briefing.bound:
        found.append(_bound_table(briefing.bound, has_floor(model)))
    if len(briefing.shadow_rates):
        found.append(_shadow_table(briefing))
    return found + ([_benchmark_table(briefing.against_benchmark)] if briefing.benchmark else [])


def has_floor(model: Any) -> bool:
    """Whether the model's short rate has a least value."""
    return jax.eval_shape(lambda date: model.floor(date), np.int32(-1)) is not None


def headline(briefing: Briefing) -> str:
    """The answer, in two or three sentences."""
    label = "10y" if "10y" in briefing.labels else briefing.labels[-1]
    level, change = (briefing.rates.loc[label, column] for column in ("estimate", "change"))
    premium = briefing.rates.loc[label, "premium"]
    band = Cell(0, band=(premium["q05"], premium["q95"])).band_text
    moves = {part: Cell(100 * change[part], "+.0f").text for part in change.index}
    return (
        f"The {label} term premium is {level['premium']:.2f} percentage points, "
        f"{f'with a 90% band from {band}' if band else 'and its band is withheld'}. The {label} rate of "
        f"{level['fitted']:.2f}% holds an average expected short rate of {level['expectations']:.2f}%. Since "
        f"{briefing.since} that rate has moved by {moves['fitted']} basis points: {moves['expectations']} from "
        f"expectations, and {moves['premium']} from the premium."
    )
