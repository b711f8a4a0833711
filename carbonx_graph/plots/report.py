"""The backtest report: one HTML page with no scripts and no outside assets."""

from __future__ import annotations

import base64
import io
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from carbonx_graph.core.panel import DAY_HOURS, HOUR, hour_of
from carbonx_graph.data.output import atomic_path
from carbonx_graph.eval import metrics
from carbonx_graph.eval.frames import grid_numbers, hour_numbers, numbers, origins_and_leads
from carbonx_graph.pipeline.mixture import WEIGHT_PREFIX
from carbonx_graph.plots import charts
from carbonx_graph.plots.drawing import render

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Measure(NamedTuple):
    """How the page presents one column of the scores. A `unit` of None is the unit of the values."""

    label: str
    unit: str | None
    decimals: int
    meaning: str


MEASURES = {
    "mape": Measure("MAPE", "%", 2, "Mean absolute error as a share of the actual, on positive actuals."),
    "tail": Measure("Tail", "%", 2, "The 90th percentile, across origins, of one forecast’s MAPE."),
    "coverage": Measure("Coverage", "%", 1, "Share of positive actuals that fell inside their interval."),
    "width": Measure("Width", "%", 1, "Mean of upper minus lower bound as a share of the actual."),
    "mae": Measure("MAE", None, 1, "Mean absolute error. Zero actuals count."),
    "rmse": Measure("RMSE", None, 1, "Root mean squared error. Large misses weigh more."),
    "mase": Measure(
        "MASE", "", 2, "Absolute error divided by the mean 24-hour change in the history before the origin."
    ),
    "interval_score": Measure(
        "Interval score", None, 1, "Interval width plus a penalty for each miss by its size. Lower is better."
    ),
}
TABLE_MEASURES = MEASURES | {
    "calibrated": Measure(
        "Calibrated", "%", 1, "Share of forecast hours whose interval was calibrated on past errors."
    ),
    "hours": Measure("Hours", "", 0, "Forecast hours with a positive actual, over all origins."),
    "zero_actuals": Measure("Zeros", "", 0, "Hours whose actual is zero or below, left out of percentages."),
}


@dataclass(frozen=True)
class Results:
    """A backtest, its protocol and its scores: what every section of the page draws on."""

    backtest: pd.DataFrame
    level: float
    model: str | None
    intervals: str | None
    unit: str | None
    overall: pd.Series
    by_grid: pd.DataFrame
    by_lead_day: pd.DataFrame
    forecast_mapes: pd.Series
    lead_mapes: pd.DataFrame
    caveats: Sequence[str]


def write_report(
    backtest: pd.DataFrame,
    path: str | os.PathLike[str],
    *,
    level: float,
    model: str | None,
    intervals: str | None,
    unit: str | None,
    caveats: Sequence[str] = (),
) -> None:
    """Write the protocol, scores and charts of a backtest as one self-contained HTML page.

    Args:
        backtest: The rows to score; see `metrics.score`.
        path: Where to write the page.
        level: The coverage that the intervals aim at, in percent.
        model: The name of the model.
        intervals: The name of the interval method.
        unit: The unit of the values, when known.
        caveats: Sentences to show beside the scores.

    Raises:
        InputError: The backtest cannot be scored.
    """
    totals = metrics.tally(backtest, level)
    results = Results(
        backtest=backtest,
        level=level,
        model=model,
        intervals=intervals,
        unit=unit,
        overall=metrics.summarise(totals).iloc[0],
        by_grid=metrics.summarise(totals, "grid"),
        by_lead_day=metrics.summarise(totals, "lead_day"),
        forecast_mapes=metrics.forecast_mapes(totals),
        lead_mapes=metrics.mape_by_lead(backtest),
        caveats=caveats,
    )
    page = _page(results)
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8")


def _page(results: Results) -> str:
    names = results.by_grid["grid"]
    title = escape(f"Backtest of {names.iloc[0] if len(names) == 1 else f'{len(names):,} grids'}")
    bodies = {heading: section(results) for heading, section in SECTIONS.items()}
    sections = "\n".join(
        f"<section><h2>{escape(heading)}</h2>\n{body}</section>" for heading, body in bodies.items() if body
    )
    style = files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title>\n<style>\n{style}</style></head>\n"
        f"<body><main><h1>{title}</h1>\n"
        "<p>Forecasts from past origins, scored by carbonx-graph against what then happened.</p>\n"
        f"{sections}\n</main></body></html>\n"
    )


def _headline(results: Results) -> str:
    cards = {}
    for name, measure in MEASURES.items():
        value, unit = results.overall[name], _unit(measure, results)
        figure = _number(value, measure.decimals) + ("%" if unit == "%" and pd.notna(value) else "")
        remarks = {
            "mape": "mean error",
            "tail": "9 in 10 forecasts do better",
            "coverage": f"aiming at {results.level:g}%",
            "width": "of the actual value",
            "mase": "of the usual 24-hour change",
        }
        cards[measure.label] = f"{figure}<small>{escape(remarks.get(name, unit))}</small>"
    texts = [*results.caveats, *_notices(results.overall)]
    notices = "".join(f'<p class="notice">{escape(text)}</p>' for text in texts)
    return _definition_list("cards", cards) + notices


def _notices(overall: pd.Series) -> list[str]:
    left_out = {
        "zero_actuals": "Hours with a zero actual, left out of the percentages but kept in MAE and RMSE",
        "hours_without_forecast": "Hours without a forecast, left out",
        "hours_without_actual": "Hours without a known actual, left out",
    }
    notices = [f"{text}: {overall[name]:,.0f}." for name, text in left_out.items() if overall[name]]
    if overall["calibrated"] < 100:
        share = 100 - overall["calibrated"]
        amount = "Under 0.1%" if share < 0.1 else f"{share:.1f}%"
        notices.append(f"{amount} of the intervals are not calibrated. They are the model’s own quantiles.")
    return notices


def _protocol(results: Results) -> str:
    origins = results.forecast_mapes.index.unique("origin").sort_values()
    steps = ((origins[1:] - origins[:-1]) // HOUR).unique()
    horizon = len(results.lead_mapes)
    facts = {
        "Model": results.model or "not stated",
        "Intervals": f"{results.level:g}%" + (f", {results.intervals}" if results.intervals else ""),
        "Horizon": f"{horizon} hour{'s' if horizon > 1 else ''}",
        "Grids": f"{len(results.by_grid):,}",
        "First origin": f"{origins[0]:%Y-%m-%d %H:%M} UTC",
        "Last origin": f"{origins[-1]:%Y-%m-%d %H:%M} UTC",
        "Origins": f"{len(origins):,}" + (f", every {steps[0]} h" if len(steps) == 1 else ""),
        "Hours scored": f"{results.overall['hours']:,.0f}",
    }
    if "stages" in results.backtest.columns:
        facts["Stages"] = ", ".join(sorted(map(str, results.backtest["stages"].dropna().unique())))
    return _definition_list("facts", {name: escape(text) for name, text in facts.items()})


def _errors(results: Results) -> str:
    if not results.overall["hours"]:
        return "<p>No forecast hour has a positive actual, so there are no percentage errors to chart.</p>"
    return _charts(
        {
            "Error by lead": charts.error_by_lead(results.lead_mapes),
            "Error over time": charts.error_over_time(results.forecast_mapes),
        }
    )


def _coverage(results: Results) -> str:
    if not results.overall["hours"]:
        return ""
    figures = {"Coverage by lead day": charts.coverage_by_lead_day(results.by_lead_day, results.level)}
    if len(results.by_grid) > 1:
        lowest = results.by_grid.loc[results.by_grid["coverage"].idxmin()]
        caption = f"Coverage by grid (lowest: {lowest['grid']}, {lowest['coverage']:.1f}%)"
        figures[caption] = charts.coverage_by_grid(results.by_grid, results.level)
    return _charts(figures)


def _weights(results: Results) -> str:
    rows = results.backtest
    columns = [name for name in map(str, rows.columns) if name.startswith(WEIGHT_PREFIX)]
    if not columns:
        return ""
    origins, leads = origins_and_leads(rows)
    weights = pd.DataFrame({name.removeprefix(WEIGHT_PREFIX): numbers(rows, name) for name in columns})
    days, figures = leads // DAY_HOURS + 1, {}
    for day in sorted({days.min(), days.max()}):
        by_origin = weights[days == day].groupby(origins[days == day]).mean()
        figures[f"Weights on lead day {day}"] = charts.weights_over_time(by_origin)
    means = {str(name): f"{100 * mean:.1f}%" for name, mean in weights.mean().items()}
    text = "<p>Each model’s share of the mixture, averaged over the grids: overall, then by origin.</p>"
    return text + _definition_list("facts", means) + _charts(figures)


def _examples(results: Results) -> str:
    ranked = results.forecast_mapes.dropna().sort_values(kind="stable")
    if ranked.empty:
        return ""
    last = len(ranked) - 1
    # Later entries win, so that a short backtest shows each forecast once.
    picks = {int(last * 0.9): "90th percentile", 0: "Best", last: "Worst", last // 2: "Median"}
    grids, names = grid_numbers(results.backtest)
    figures = {}
    for rank, label in sorted(picks.items()):
        grid, origin = ranked.index[rank]
        rows = results.backtest[grids == names.get_loc(grid)]
        rows = rows[hour_numbers(rows, "origin") == hour_of(origin)]
        caption = f"{label}: {grid}, {origin:%Y-%m-%d}, MAPE {ranked.iloc[rank]:,.1f}%"
        figures[caption] = charts.example_forecast(rows, results.level, results.unit)
    return "<p>Single forecasts, ranked by their MAPE. Times are in UTC.</p>" + _charts(figures)


def _lead_days(results: Results) -> str:
    return _table(results.by_lead_day.set_index("lead_day"), "Lead day", results)


def _grids(results: Results) -> str:
    return _table(results.by_grid.set_index("grid"), "Grid", results)


def _definitions(results: Results) -> str:
    terms = {
        "Origin": "The first hour forecast.",
        "Lead day": "Day 1 is the first 24 hours from the origin.",
    } | {measure.label: measure.meaning for measure in TABLE_MEASURES.values()}
    return (
        "<p>Each figure is worked out per grid and then averaged, so every grid weighs the same. "
        "A dash marks a figure with no hours to stand on.</p>"
    ) + _definition_list("terms", {term: escape(meaning) for term, meaning in terms.items()})


# In page order. A section returns HTML, or nothing to be left out.
SECTIONS: dict[str, Callable[[Results], str]] = {
    "Scores": _headline,
    "Protocol": _protocol,
    "Errors": _errors,
    "Intervals": _coverage,
    "Mixture": _weights,
    "By lead day": _lead_days,
    "By grid": _grids,
    "Example forecasts": _examples,
    "Definitions": _definitions,
}


def _unit(measure: Measure, results: Results) -> str:
    return (results.unit or "") if measure.unit is None else measure.unit


def _number(value: float, decimals: int) -> str:
    return "–" if np.isnan(value) else f"{value:,.{decimals}f}"


def _definition_list(style: str, entries: Mapping[str, str]) -> str:
    """Lay out plain-text terms with their descriptions, which are already HTML."""
    items = "".join(f"<div><dt>{escape(term)}</dt><dd>{html}</dd></div>\n" for term, html in entries.items())
    return f'<dl class="{style}">\n{items}</dl>'


def _table(scores: pd.DataFrame, key_label: str, results: Results) -> str:
    head = "".join(
        f'<th scope="col">{measure.label}<small>{escape(_unit(measure, results))}</small></th>'
        for measure in TABLE_MEASURES.values()
    )
    body = "".join(
        f'<tr><th scope="row">{escape(str(key))}</th>'
        + "".join(f"<td>{_number(row[name], each.decimals)}</td>" for name, each in TABLE_MEASURES.items())
        + "</tr>\n"
        for key, row in scores.to_dict("index").items()
    )
    return (
        '<div class="table" tabindex="0"><table>'
        f'<thead><tr><th scope="col">{key_label}</th>{head}</tr></thead>\n'
        f"<tbody>\n{body}</tbody></table></div>"
    )


def _charts(figures: Mapping[str, Figure]) -> str:
    items = []
    for caption, figure in figures.items():
        image = io.BytesIO()
        render(figure, image, format="svg", metadata={"Date": None})
        # As images, the charts cannot clash over element ids or styles as inline SVG would.
        source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode("ascii")
        text = escape(caption)
        items.append(f'<figure><figcaption>{text}</figcaption><img alt="{text}" src="{source}"></figure>\n')
    return f'<div class="charts">\n{"".join(items)}</div>'
