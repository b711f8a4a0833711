"""The comparison report: a ranking of models, overall, by lead and by grid."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from carbonx_graph.core.arguments import FilePath
from carbonx_graph.eval.bootstrap import CONFIDENCE
from carbonx_graph.eval.comparison import RankedScores
from carbonx_graph.plots import charts, page
from carbonx_graph.plots.drawing import INK, MUTED, RULE, shortened
from carbonx_graph.plots.page import MEASURES, Measure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = {
    "mae": MEASURES["mae"],
    "gap": Measure("Gap", None, 2, "MAE less that of the best model."),
    "margin": Measure(
        "Margin of error",
        None,
        2,
        f"Half the {CONFIDENCE}% interval of the gap, from a paired block bootstrap of the origins. A gap "
        "within it may be chance.",
    ),
    **{
        name: MEASURES[name]
        for name in ("skill", "rmse", "bias", "saving_captured", "mape", "coverage", "width")
    },
    "pinball": Measure("Pinball", None, 1, "Mean pinball loss of the chosen quantiles."),
    "seconds": Measure("Time", "s", 1, "How long the backtest took, with its stages and intervals."),
}


def write_comparison(
    ranking: RankedScores, path: FilePath, *, delay_hours: int = 0, caveats: Sequence[str] = ()
) -> None:
    """Write a ranking as one self-contained HTML page.

    Args:
        ranking: The `attrs` of its overall table give the `level`, `intervals`, `point` and `unit`.
        path: Where to write the page.
        delay_hours: How long before each origin the data ended.
        caveats: Sentences to show beside the scores.
    """
    attrs, overall = ranking.overall.attrs, ranking.overall.set_index("model")
    unit, grids = attrs.get("unit"), ranking.by_grid["grid"].unique().tolist()
    facts = {
        **page.protocol_facts(ranking.origins, len(ranking.by_lead), len(grids), delay_hours),
        "Intervals": f"{attrs['level']:g}%, {attrs['intervals']}",
        "Point": attrs.get("point") or "each model’s own",
        **page.source_facts(attrs),
    }
    table = page.table(overall.assign(margin=overall["gap_upper"] - overall["gap"]), "Model", _COLUMNS, unit)
    figures = {
        f"Gap to the best model, with its {CONFIDENCE}% interval": _gaps(overall, unit),
        "Error by lead": _errors_by_lead(ranking.by_lead, unit),
    }
    page.write_page(
        path,
        f"Comparison on {page.name_grids(grids)}",
        _verdict(overall),
        {
            "Ranking": table + page.notices(caveats),
            "Errors": page.figures(figures),
            "By grid": _by_grid(ranking, unit) if len(grids) > 1 else "",
            "Protocol": "<p>Every model is scored on the same hours.</p>" + page.facts(facts),
            "Definitions": page.glossary(
                one for name, one in _COLUMNS.items() if name in {*overall, "margin"}
            ),
        },
    )


def _verdict(overall: pd.DataFrame) -> str:
    best, others = overall.index[0], overall.iloc[1:]
    if others.empty:
        return f"Only {best} was scored."
    if close := others.index[~(others["gap_lower"] > 0)].tolist():
        return f"{best} has the lowest MAE, but its lead over {', '.join(close)} may be chance."
    return f"{best} has the lowest MAE, by more than chance would explain."


def _by_grid(ranking: RankedScores, unit: str | None) -> str:
    models = ranking.overall["model"].tolist()
    maes, skills = (
        ranking.by_grid.pivot(index="grid", columns="model", values=name)[models] for name in ("mae", "skill")
    )
    wins = ranking.by_grid.drop_duplicates("grid")["model"].value_counts().reindex(models, fill_value=0)
    columns = {name: Measure(name, "", 1, "") for name in models}
    return (
        "<p>The number of grids in which each model has the lowest MAE.</p>"
        + page.facts({str(name): f"{count:,}" for name, count in wins.items()})
        + page.figures({"Skill over seasonal naive, a dot for each grid": _skills(skills)})
        + "<p>MAE in each grid.</p>"
        + page.table(maes, "Grid", columns, unit)
    )


def _gaps(overall: pd.DataFrame, unit: str | None) -> Figure:
    figure, axes = _model_rows(overall.index, f"Gap in {charts.mae_label(unit)}")
    places, colours = np.arange(len(overall)), [_colour(place) for place in range(len(overall))]
    axes.hlines(places, overall["gap_lower"], overall["gap_upper"], colors=colours, linewidth=2)
    axes.scatter(overall["gap"], places, c=colours, s=30, zorder=3)
    return figure


def _skills(skills: pd.DataFrame) -> Figure:
    figure, axes = _model_rows(skills.columns, "Skill, %")
    # A grid has the same height in every row.
    offsets = np.linspace(-0.25, 0.25, len(skills))
    for place, (_, values) in enumerate(skills.items()):
        axes.scatter(values, place + offsets, color=_colour(place), s=14, alpha=0.7, linewidths=0, zorder=3)
    return figure


def _errors_by_lead(maes: pd.DataFrame, unit: str | None) -> Figure:
    figure, axes = charts.new_chart("Hours from the origin", charts.mae_label(unit))
    marker, lines = "o" if len(maes) <= charts.MAX_MARKED_POINTS else "", []
    for place, (_, values) in enumerate(maes.items()):
        style = "--" if place >= len(charts.MODEL_COLOURS) else "-"
        lines += axes.plot(values, style, color=_colour(place), linewidth=1.3, marker=marker, markersize=3)
    axes.set_ylim(0, max(1.08 * axes.dataLim.ymax, 0.1))
    charts.label_leads(axes, len(maes))
    charts.add_model_legend(figure, lines, maes.columns)
    return figure


def _model_rows(models: pd.Index, xlabel: str) -> tuple[Figure, Axes]:
    """Make a chart with a row for each model, the first at the top, and a line at zero."""
    figure, axes = charts.new_chart(xlabel, "")
    names = [shortened(name, 20) for name in models]
    axes.set_yticks(range(len(names)), names, parse_math=False, color=MUTED)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(axis="y", visible=False)
    axes.grid(axis="x", color=RULE, linewidth=0.8)
    axes.axvline(0, color=INK, linewidth=1, linestyle="--")
    return figure, axes


def _colour(place: int) -> str:
    return charts.MODEL_COLOURS[place % len(charts.MODEL_COLOURS)]
