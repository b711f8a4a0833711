"""The backtest report: one model's scores beside a naive baseline, with charts and example forecasts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

from carbonx_graph.core.arguments import FilePath
from carbonx_graph.core.panel import DAY_HOURS, Panel, hour_of
from carbonx_graph.eval import metrics
from carbonx_graph.eval.backtests import naive_backtest
from carbonx_graph.eval.frames import grid_numbers, hour_numbers, numbers, origins_and_leads
from carbonx_graph.pipeline.mixture import WEIGHT_PREFIX
from carbonx_graph.plots import charts, page
from carbonx_graph.plots.page import MEASURES

_CARDS = ("mae", "skill", "rmse", "bias", "saving_captured", "mape", "coverage", "width")
_BESIDE_BASELINE = ("mae", "rmse", "bias", "saving_captured", "mape", "tail", "mase")


@dataclass(frozen=True)
class ScoredBacktest:
    """A backtest, its protocol and its scores: what every section of the page draws on."""

    backtest: pd.DataFrame
    level: float
    unit: str | None
    delay_hours: int
    overall: pd.Series
    naive: pd.Series
    by_grid: pd.DataFrame
    by_lead_day: pd.DataFrame
    forecast_maes: pd.Series
    lead_maes: pd.DataFrame
    naive_lead_maes: pd.DataFrame
    caveats: Sequence[str]

    @property
    def members(self) -> list[str]:
        """The models of a mixture; none for a single model."""
        columns = map(str, self.backtest.columns)
        return [name.removeprefix(WEIGHT_PREFIX) for name in columns if name.startswith(WEIGHT_PREFIX)]

    @property
    def model(self) -> str:
        """What to call the model."""
        if self.members:
            return f"Mixture of {', '.join(self.members)}"
        return self.backtest.attrs.get("model") or "not stated"


def write_report(
    backtest: pd.DataFrame,
    path: FilePath,
    panel: Panel,
    *,
    delay_hours: int = 0,
    caveats: Sequence[str] = (),
) -> None:
    """Write the protocol, scores and charts of a backtest as one self-contained HTML page.

    Args:
        backtest: The rows to score; see `metrics.score`. Its `attrs` give the `level` in percent, the
            `model`, the method of the `intervals` and the `unit`.
        path: Where to write the page.
        panel: The series that were forecast, from which the baseline is made.
        delay_hours: How long before each origin the data ended.
        caveats: Sentences to show beside the scores.

    Raises:
        InputError: The backtest cannot be scored.
    """
    level = backtest.attrs.get("level", 95)
    totals = metrics.tally(backtest, level)
    naive = naive_backtest(backtest, panel, delay_hours)
    naive_totals = metrics.tally(naive, level)
    scored = ScoredBacktest(
        backtest=backtest,
        level=level,
        unit=backtest.attrs.get("unit"),
        delay_hours=delay_hours,
        overall=metrics.summarise_with_skill(totals, naive_totals).iloc[0],
        naive=metrics.summarise(naive_totals).iloc[0],
        by_grid=metrics.summarise_with_skill(totals, naive_totals, "grid"),
        by_lead_day=metrics.summarise_with_skill(totals, naive_totals, "lead_day"),
        forecast_maes=metrics.forecast_errors(totals),
        lead_maes=metrics.mae_by_lead(backtest),
        naive_lead_maes=metrics.mae_by_lead(naive),
        caveats=caveats,
    )
    page.write_page(
        path,
        f"Backtest of {page.name_grids(scored.by_grid['grid'].tolist())}",
        "Forecasts from past origins, scored by carbonx-graph against what then happened.",
        {heading: section(scored) for heading, section in SECTIONS.items()},
    )


def _headline(scored: ScoredBacktest) -> str:
    remarks = {
        "mae": scored.unit or "mean absolute error",
        "rmse": scored.unit or "root mean squared error",
        "skill": "lower MAE than seasonal naive",
        "bias": "error of the total",
        "saving_captured": "of hindsight’s, for 3 hours in 48",
        "mape": "mean percentage error",
        "coverage": f"aiming at {scored.level:g}%",
        "width": "of the actual value",
    }
    cards = {}
    for name in _CARDS:
        measure, value = MEASURES[name], scored.overall[name]
        figure = measure.format(value) + ("%" if measure.unit == "%" and pd.notna(value) else "")
        cards[measure.label] = f"{figure}<small>{escape(remarks[name])}</small>"
    return page.definition_list("cards", cards) + page.notices([*scored.caveats, *_notices(scored)])


def _notices(scored: ScoredBacktest) -> list[str]:
    overall = scored.overall
    left_out = {
        "zero_actuals": "Hours with a zero actual, left out of MAPE, coverage and width",
        "hours_without_forecast": "Hours without a forecast, left out",
        "hours_without_actual": "Hours without a known actual, left out",
    }
    notices = [f"{text}: {overall[name]:,.0f}." for name, text in left_out.items() if overall[name]]
    if overall["calibrated"] < 100:
        share = 100 - overall["calibrated"]
        amount = "Under 0.1%" if share < 0.1 else f"{share:.1f}%"
        notices.append(f"{amount} of the intervals are not calibrated. They are the model’s own quantiles.")
    if scored.members:
        notices.append("These are the scores of one mixture. carbonx compare scores each model by itself.")
    return notices


def _baseline(scored: ScoredBacktest) -> str:
    rows = pd.DataFrame([scored.overall, scored.naive], index=[scored.model, "Baseline: seasonal naive"])
    text = "<p>Seasonal naive repeats the latest day that was known. It is scored on the same hours.</p>"
    return text + page.table(rows, "Model", {name: MEASURES[name] for name in _BESIDE_BASELINE}, scored.unit)


def _protocol(scored: ScoredBacktest) -> str:
    origins = pd.DatetimeIndex(scored.forecast_maes.index.get_level_values("origin"))
    method = scored.backtest.attrs.get("intervals")
    facts = {
        "Model": scored.model,
        "Intervals": f"{scored.level:g}%" + (f", {method}" if method else ""),
        **page.protocol_facts(origins, len(scored.lead_maes), len(scored.by_grid), scored.delay_hours),
        "Hours scored": f"{scored.overall['hours']:,.0f}",
    }
    if "stages" in scored.backtest.columns:
        facts["Stages"] = ", ".join(sorted(map(str, scored.backtest["stages"].dropna().unique())))
    if point := scored.backtest.attrs.get("point"):
        facts["Point"] = point
    return page.facts(facts | page.source_facts(scored.backtest.attrs))


def _errors(scored: ScoredBacktest) -> str:
    if np.isnan(scored.overall["mae"]):
        return "<p>No forecast hour has a known actual, so there are no errors to chart.</p>"
    return page.figures(
        {
            "Error by lead": charts.error_by_lead(scored.lead_maes, scored.naive_lead_maes, scored.unit),
            "Error over time": charts.error_over_time(scored.forecast_maes, scored.unit),
        }
    )


def _coverage(scored: ScoredBacktest) -> str:
    if not scored.overall["hours"]:
        return ""
    figures = {"Coverage by lead day": charts.coverage_by_lead_day(scored.by_lead_day, scored.level)}
    if len(scored.by_grid) > 1:
        lowest = scored.by_grid.loc[scored.by_grid["coverage"].idxmin()]
        caption = f"Coverage by grid (lowest: {lowest['grid']}, {lowest['coverage']:.1f}%)"
        figures[caption] = charts.coverage_by_grid(scored.by_grid, scored.level)
    return page.figures(figures)


def _weights(scored: ScoredBacktest) -> str:
    if not scored.members:
        return ""
    origins, leads = origins_and_leads(scored.backtest)
    weights = pd.DataFrame({name: numbers(scored.backtest, WEIGHT_PREFIX + name) for name in scored.members})
    days, figures = leads // DAY_HOURS + 1, {}
    for day in sorted({days.min(), days.max()}):
        by_origin = weights[days == day].groupby(origins[days == day]).mean()
        figures[f"Weights on lead day {day}"] = charts.weights_over_time(by_origin)
    means = {str(name): f"{100 * mean:.1f}%" for name, mean in weights.mean().items()}
    text = "<p>Each model’s share of the mixture, averaged over the grids: overall, then by origin.</p>"
    return text + page.facts(means) + page.figures(figures)


def _examples(scored: ScoredBacktest) -> str:
    ranked = scored.forecast_maes.dropna().sort_values(kind="stable")
    if ranked.empty:
        return ""
    last = len(ranked) - 1
    # Later entries win, so that a short backtest shows each forecast once.
    picks = {int(last * 0.9): "90th percentile", 0: "Best", last: "Worst", last // 2: "Median"}
    grids, names = grid_numbers(scored.backtest)
    figures = {}
    for rank, label in sorted(picks.items()):
        grid, origin = ranked.index[rank]
        rows = scored.backtest[grids == names.get_loc(grid)]
        rows = rows[hour_numbers(rows, "origin") == hour_of(origin)]
        caption = f"{label}: {grid}, {origin:%Y-%m-%d}, MAE {ranked.iloc[rank]:,.1f}"
        figures[caption] = charts.example_forecast(rows, scored.level, scored.unit)
    return "<p>Single forecasts, ranked by their MAE. Times are in UTC.</p>" + page.figures(figures)


def _lead_days(scored: ScoredBacktest) -> str:
    days = scored.by_lead_day.set_index("lead_day").rename(index="Day {}".format)
    return page.table(days, "Lead day", MEASURES, scored.unit)


def _grids(scored: ScoredBacktest) -> str:
    return page.table(scored.by_grid.set_index("grid"), "Grid", MEASURES, scored.unit)


# In page order. A section returns HTML, or nothing to be left out.
SECTIONS: dict[str, Callable[[ScoredBacktest], str]] = {
    "Scores": _headline,
    "Against the baseline": _baseline,
    "Protocol": _protocol,
    "Errors": _errors,
    "Intervals": _coverage,
    "Mixture": _weights,
    "Example forecasts": _examples,
    "By lead day": _lead_days,
    "By grid": _grids,
    "Definitions": lambda _: page.glossary(MEASURES.values()),
}
