"""The numbers of a briefing for a rates committee, from one fit or several."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from jaxts.analysis.comparison import compare
from jaxts.analysis.forecasts import forecast
from jaxts.analysis.inflation import inflation_part_names, liquidity_assumption
from jaxts.analysis.long_run import endpoint
from jaxts.analysis.parts import LEVELS, PARTS, split
from jaxts.analysis.policy_path import policy_path
from jaxts.analysis.published import SHADOW_RATE, read_benchmark
from jaxts.analysis.quantities import key_quantities
from jaxts.analysis.responses import row_of
from jaxts.analysis.surveys import has_surveys, survey_fit
from jaxts.data.surveys import moment
from jaxts.errors import InputError, listed, require_kind
from jaxts.files import plain
from jaxts.models.floored import FlooredModel
from jaxts.results.coverage import coverage_note
from jaxts.results.fit import Fit, require_yields
from jaxts.units import horizon_periods

_WITHIN = ("1y", "2y", "3y", "5y")  # the horizons of the chances of a low rate
_PATHS = 4000


def _rates_table(
    estimate: np.ndarray, draws: np.ndarray, weights: np.ndarray, labels: list[str], parts: tuple[str, ...] = PARTS
) -> pd.DataFrame:
    """From the parts by date (then and now), rate and part, at the estimate and at draws that have these weights."""
    columns: dict[str, np.ndarray] = {}
    levels = [each[..., 1, :, :] for each in (estimate, draws)]
    with np.errstate(invalid="ignore"):  # an explosive fit has infinite rates
        changes = [each[..., 1, :, :] - each[..., 0, :, :] for each in (estimate, draws)]
    for name, prefix, (point, drawn) in (("estimate", "", levels), ("change", "change_", changes)):
        ends = np.quantile(np.nan_to_num(drawn), LEVELS, axis=0, weights=weights, method="inverted_cdf")
        ends = np.where(np.isnan(drawn).any(), np.nan, ends)
        columns |= {name: point, f"{prefix}q05": ends[0], f"{prefix}q95": ends[1]}
    index = pd.MultiIndex.from_product([labels, parts], names=["rate", "part"])
    return pd.DataFrame({name: np.ravel(values).astype(float) for name, values in columns.items()}, index)


@dataclasses.dataclass(frozen=True, eq=False)
class Entry:
    """One run, and its rows for the two dates that are compared."""

    fit: Fit
    then: int
    now: int

    def values(self, labels: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """The parts of these rates on the two dates, at the estimate and at each draw."""
        found, rows = split(self.fit), [self.then, self.now]
        own, drawn = ([among.index(label) for label in labels] for among in (found.labels, found.headline))
        return found.estimate[rows][:, own], found.draws[:, rows][:, :, drawn].astype(float)

    def rates(self, labels: list[str]) -> pd.DataFrame:
        """As `Briefing.rates`, with the very bands of the run's `decomposition.csv`."""
        (estimate, draws), found = self.values(labels), split(self.fit)
        low, high = found.band[:, self.now, [found.labels.index(label) for label in labels]]
        table = _rates_table(estimate, draws, np.ones(len(draws)), labels, found.parts)
        return table.assign(q05=low.ravel(), q95=high.ravel())


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Briefing:
    """What `jaxts.brief` returns. Rates are in annual percent, and their changes in percentage points.

    `weights` are the runs' in the average, `by_evidence` or else equal among those that converged. The outlook is that
    of the first run. `benchmark` is a published series, whose name says what it is set beside.

    Args:
        entries: What was worked out for each run.
        weights: Each run's share in the average.
        by_evidence: Whether those shares come from the runs' evidence.
        benchmark: The published series, if one was given.

    Example:
        >>> jaxts.brief(fit).rates
    """

    entries: dict[str, Entry]
    weights: pd.Series
    by_evidence: bool
    benchmark: tuple[str, pd.Series] | None = None

    @property
    def lead(self) -> Entry:
        """The first run."""
        return next(iter(self.entries.values()))

    @property
    def date(self) -> str:
        """The date of the briefing."""
        return self.lead.fit.panel.iso_dates[self.lead.now]

    @property
    def since(self) -> str:
        """The date from which changes are measured."""
        return self.lead.fit.panel.iso_dates[self.lead.then]

    @functools.cached_property
    def labels(self) -> list[str]:
        """The headline rates that every run prices."""
        return min((split(entry.fit).headline for entry in self.entries.values()), key=len)

    @functools.cached_property
    def rates(self) -> pd.DataFrame:
        """By rate and part: the `estimate` and its `change`, each with a 90% band.

        Several runs give their weighted average, and the band of all their draws together.
        """
        if len(self.entries) == 1:
            return self.lead.rates(self.labels)
        weights = self.weights[self.weights > 0]
        estimates, draws = zip(*(self.entries[name].values(self.labels) for name in weights.index), strict=True)
        estimates, draws = (tuple(each[..., : len(PARTS)] for each in part) for part in (estimates, draws))
        shares = np.concatenate(
            [np.full(len(each), weight / len(each)) for each, weight in zip(draws, weights, strict=True)]
        )
        return _rates_table(np.tensordot(weights, estimates, axes=1), np.concatenate(draws), shares, self.labels)

    @functools.cached_property
    def inflation(self) -> tuple[str, pd.DataFrame] | None:
        """The name of the first run that describes inflation, and its `rates`, which have the inflation parts too."""
        names = [name for name, entry in self.entries.items() if inflation_part_names(entry.fit)]
        return (names[0], self.entries[names[0]].rates(self.labels)) if names else None

    @functools.cached_property
    def surveys(self) -> pd.DataFrame:
        """The first run's latest survey of each series, from the last year, with its window in years ahead."""
        if not has_surveys(fit := self.lead.fit):
            return pd.DataFrame()
        table, now = survey_fit(fit), fit.panel.dates[self.lead.now]
        table = table[table["date"].between(now - pd.DateOffset(years=1), now)]
        table = table[table["date"] == table.groupby(["kind", "series"])["date"].transform("max")]
        for name, edge in (("starts", "from"), ("ends", "to")):
            days = [moment(text, edge == "to", date) for text, date in zip(table[edge], table["date"], strict=True)]
            table = table.assign(**{name: [(day - now).days / 365.25 for day in days]})
        return table.sort_values(["variable", "ends"]).reset_index(drop=True)

    @functools.cached_property
    def premia(self) -> pd.DataFrame:
        """Each run's premia, by rate."""
        found = {
            name: entry.rates(self.labels)["estimate"].xs("premium", level="part")
            for name, entry in self.entries.items()
        }
        return pd.DataFrame(found).T[self.labels]

    @functools.cached_property
    def policy_path(self) -> pd.DataFrame:
        """The expected short rate beside the forward rate, by years ahead."""
        return policy_path(self.lead.fit, self.lead.now)

    @property
    def quantities(self) -> pd.DataFrame:
        """The long-run rate, the half-lives and the volatilities."""
        return key_quantities(self.lead.fit)

    @property
    def endpoint(self) -> pd.DataFrame:
        """The first run's long-run rate with its band, by date, up to the briefing's."""
        return endpoint(self.lead.fit).iloc[: self.lead.now + 1]

    @functools.cached_property
    def bound(self) -> dict[str, Any]:
        """From the first run's last date: the chances of touching the bound and of having left it, by horizon, and the
        years to lift-off. A model with no floor has zero as its bound.
        """
        fit = self.lead.fit
        try:
            found = forecast(fit, _WITHIN[-1], fit.panel.maturities[:1], (0.05, 0.5, 0.95), paths=_PATHS)
        except InputError:
            return {}
        rows = {name: horizon_periods(name, fit.model.frequency) - 1 for name in _WITHIN}
        chances = {
            name: {key: float(found[name][row]) for key, row in rows.items()}
            for name in ("touched_bound", "lifted_off")
        }
        waits = dict(zip(("q05", "median", "q95"), found["lift_off"].to_numpy().tolist(), strict=True))
        about = {"date": fit.panel.iso_dates[-1], "margin": found.attrs["margin"], "at_bound": waits["median"] > 0}
        return about | chances | {"years_to_lift_off": waits}

    @functools.cached_property
    def shadow_rates(self) -> pd.DataFrame:
        """For each run with a lower bound: that bound, the shadow rate, and the lowest that it has been."""
        rows = {}
        for name, (fit, now) in ((name, (entry.fit, entry.now)) for name, entry in self.entries.items()):
            if isinstance(fit.model, FlooredModel):
                rates = fit.shadow_rate.iloc[: now + 1]
                rows[name] = rates.iloc[-1][["lower_bound", "shadow_rate", "q05", "q95"]].to_dict()
                rows[name] |= {"lowest": rates["shadow_rate"].min(), "lowest_bound": rates["lower_bound"].min()}
                rows[name]["lowest_on"] = f"{rates['shadow_rate'].idxmin():%Y-%m-%d}"
        return pd.DataFrame.from_dict(rows, orient="index")

    def history(self, what: str) -> pd.DataFrame:
        """The first run's premium at one maturity, or its shadow rate, with the band."""
        fit = self.lead.fit
        if what == SHADOW_RATE:
            return fit.shadow_rate.iloc[:, :3].set_axis(["estimate", "q05", "q95"], axis=1)
        return pd.DataFrame(
            dict(zip(("estimate", "q05", "q95"), split(fit).of(what, "premium"), strict=True)), fit.panel.dates
        )

    @functools.cached_property
    def against_benchmark(self) -> dict[str, Any]:
        """How the first run compares with the published series, over the months that they share."""
        if self.benchmark is None:
            return {}
        what, series = self.benchmark
        months = [each.groupby(each.index.to_period("M")).last() for each in (self.history(what)["estimate"], series)]
        both = pd.concat(months, axis=1).dropna()
        if len(both) < 3:
            raise InputError(f"The benchmark {series.name!r} shares under three months with the run's sample.")
        gaps = both.iloc[:, 0] - both.iloc[:, 1]
        figures = {"months": len(both), "mean_gap": gaps.mean(), "rmse": (gaps**2).mean() ** 0.5}
        return {"name": series.name, "beside": what, "correlation": both.corr().iloc[0, 1]} | figures

    @property
    def cautions(self) -> list[str]:
        """What a reader must know before using the numbers."""
        said = []
        for name, (fit, now) in ((name, (entry.fit, entry.now)) for name, entry in self.entries.items()):
            own = [] if fit.converged else ["The fit did not converge, so do not rely on its figures."]
            if fit.panel.maturities[-1] < 10:
                own.append(
                    f"The longest yield in the data is {fit.panel.labels[-1]}, so longer rates are extrapolated."
                )
            if fit.panel.iso_dates[now][:7] != self.date[:7]:
                own.append(f"Its figures are for {fit.panel.iso_dates[now]}.")
            own += [*fit.warnings, *filter(None, [coverage_note(fit), liquidity_assumption(fit)])]
            said += [f"{name}: {line}" if len(self.entries) > 1 else line for line in own]
        return said

    def to_dict(self, outlook: bool = True) -> dict[str, Any]:
        """All of it in JSON's types, where a withheld band is None. The `outlook` takes some seconds to simulate."""

        def nested(table: pd.DataFrame) -> dict[str, Any]:
            found: dict[str, Any] = {}
            for label in self.labels:
                own = table.loc[label]
                found[label] = own["estimate"].to_dict()
                found[label] |= {f"{part}_{end}": own.at[part, end] for part in own.index for end in ("q05", "q95")}
                found[label]["change"] = own["change"].to_dict()
                found[label]["change_band"] = {part: own.loc[part, ["change_q05", "change_q95"]] for part in own.index}
            return found

        runs = {
            name: {"model": entry.fit.title, "converged": entry.fit.converged, "weight": self.weights[name]}
            | {"date": entry.fit.panel.iso_dates[entry.now], "rates": nested(entry.rates(self.labels))}
            for name, entry in self.entries.items()
        }
        found = {"date": self.date, "since": self.since, "rates": nested(self.rates), "cautions": self.cautions}
        found |= {"runs": runs, "weighted_by": "evidence" if self.by_evidence else "equal weights"}
        found["premium_range"] = {label: [each.min(), each.max()] for label, each in self.premia.items()}
        found |= {"shadow_rates": self.shadow_rates.to_dict(orient="index"), "benchmark": self.against_benchmark}
        rates = self.endpoint["estimate"]
        found["endpoint"] = self.endpoint.iloc[-1].to_dict() | {"change": rates.iloc[-1] - rates.iloc[self.lead.then]}
        if outlook:
            found |= {"policy_path": self.policy_path.reset_index().to_dict(orient="records"), "bound": self.bound}
            surveys = self.surveys.astype({"date": str}) if len(self.surveys) else self.surveys
            found["surveys"] = surveys.to_dict(orient="records")
            found["quantities"] = self.quantities.to_dict(orient="index")
        return plain(found)

    def __repr__(self) -> str:
        return f"<Briefing for {self.date}, from {listed(list(self.entries))}>"


def _entries(fits: Mapping[str, Fit], since: Any) -> dict[str, Entry]:
    """The briefing is for the latest date that every run has. Month-ends that differ by a day are the same date."""
    last = min(fit.panel.dates[-1] for fit in fits.values())
    if all(fit.panel.frequency in ("monthly", "quarterly") for fit in fits.values()):
        last += pd.offsets.MonthEnd(0)
    entries = {}
    for name, fit in fits.items():
        now = int(fit.panel.dates.searchsorted(last, side="right")) - 1
        if now < 1:
            raise InputError(f"{name} has under two dates up to {last:%Y-%m-%d}, where the earliest of the runs ends.")
        month_before = fit.panel.dates[now].to_period("M") - 1
        then = (
            max(int(fit.panel.dates.searchsorted(month_before.end_time)) - 1, 0)
            if since is None
            else row_of(fit.panel, since)
        )
        if then >= now:
            raise InputError(f"--since must be before the briefing's date, which is {fit.panel.iso_dates[now]}.")
        entries[name] = Entry(fit, then, now)
    return entries


def _weights(fits: Mapping[str, Fit]) -> tuple[pd.Series, bool]:
    """Evidence can be compared among posteriors on the same data with the same likelihood."""
    usable = {name: fit for name, fit in fits.items() if fit.converged} or fits
    kinds = ((fit.panel.fingerprint(), fit.forwards, fit.likelihood) for fit in usable.values())
    by_evidence = len(usable) > 1 and all(x.evidence is not None for x in usable.values()) and len(set(kinds)) == 1
    logs = compare(usable)["log_evidence"].to_numpy() if by_evidence else np.zeros(len(usable))
    by_evidence = by_evidence and bool(np.isfinite(logs).all())
    shares = softmax(logs if by_evidence else np.zeros(len(usable)))
    return pd.Series(shares, list(usable)).reindex(list(fits), fill_value=0.0), by_evidence


def brief(fits: Any, since: Any = None, *, benchmark: Any = None, benchmark_column: str | None = None) -> Briefing:
    """Today's rates, split into expectations and premium, with what has changed and what the model expects.

    Args:
        fits: A fit, a list of fits, or a mapping from names to fits. They may be of any methods and samples.
        since: The date from which changes are measured, as `"2025-06"`. By default the end of the month before.
        benchmark: A file or a frame with a published premium or shadow rate, in percent, to lay over the history.
        benchmark_column: Which of its series, if it is not plain which is the ten-year premium.

    Returns:
        A `Briefing`. `jaxts.report.write_briefing` saves it as a page, a workbook, LaTeX or JSON.

    Example:
        >>> briefing = jaxts.brief(fit)
    """
    require_kind("brief", fits, Fit | Iterable, "a fit, or several")
    require_kind("benchmark_column", benchmark_column, str | None, "the name of a series")
    several = [fits] if isinstance(fits, Fit) else fits
    named = dict(several) if isinstance(several, Mapping) else {f"run {n}": fit for n, fit in enumerate(several, 1)}
    for fit in list(named.values()) or [None]:
        require_yields("brief", fit, "fits, from jaxts.fit or jaxts.load")
    named = {str(name): fit for name, fit in named.items()}
    entries = _entries(named, since)
    published = None if benchmark is None else read_benchmark(benchmark, benchmark_column, next(iter(named.values())))
    return Briefing(entries, *_weights(named), published)
