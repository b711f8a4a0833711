"""The parts of an HTML report: one page with no scripts and no outside assets."""

from __future__ import annotations

import base64
import io
from collections.abc import Hashable, Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from carbonx_graph.core.arguments import FilePath
from carbonx_graph.core.panel import HOUR
from carbonx_graph.data.output import atomic_path
from carbonx_graph.plots.drawing import describe_basis, render

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Measure(NamedTuple):
    """How a page presents one column of the scores. A `unit` of None is the unit of the values."""

    label: str
    unit: str | None
    decimals: int
    meaning: str

    def unit_given(self, unit_of_values: str | None) -> str:
        """Give the unit to print."""
        return (unit_of_values or "") if self.unit is None else self.unit

    def format(self, value: float) -> str:
        """Write a figure, or a dash for NaN."""
        return "–" if pd.isna(value) else f"{value:z,.{self.decimals}f}"


MEASURES = {
    "mae": Measure("MAE", None, 1, "Mean absolute error. Zero actuals count."),
    "skill": Measure(
        "Skill", "%", 1, "How far MAE lies below that of seasonal naive, which repeats the latest day."
    ),
    "rmse": Measure("RMSE", None, 1, "Root mean squared error. Large misses weigh more."),
    "bias": Measure(
        "Bias", "%", 1, "The error of a grid’s total: positive if too high. Over grids, its mean size."
    ),
    "saving_captured": Measure(
        "Saving captured",
        "%",
        1,
        "Of what hindsight saves by choosing the cleanest 3 hours in 48, the share that the forecast saves.",
    ),
    "mape": Measure("MAPE", "%", 2, "Mean absolute error as a share of the actual, on positive actuals."),
    "tail": Measure("Tail", "%", 2, "The 90th percentile, across origins, of one forecast’s MAPE."),
    "mase": Measure(
        "MASE", "", 2, "Absolute error divided by the mean 24-hour change in the history before the origin."
    ),
    "coverage": Measure("Coverage", "%", 1, "Share of positive actuals that fell inside their interval."),
    "coverage_with_zeros": Measure("Coverage with zeros", "%", 1, "The same share of all known actuals."),
    "width": Measure("Width", "%", 1, "Mean of upper minus lower bound as a share of the actual."),
    "interval_score": Measure(
        "Interval score", None, 1, "Interval width plus a penalty for each miss by its size. Lower is better."
    ),
    "calibrated": Measure(
        "Calibrated", "%", 1, "Share of forecast hours whose interval was calibrated on past errors."
    ),
    "hours": Measure("Hours", "", 0, "Forecast hours with a positive actual, over all origins."),
    "zero_actuals": Measure("Zeros", "", 0, "Hours whose actual is zero or below, left out of percentages."),
}


def write_page(path: FilePath, title: str, summary: str, sections: Mapping[str, str]) -> None:
    """Write a page atomically. `sections` maps headings to HTML; an empty one is left out."""
    body = "\n".join(
        f"<section><h2>{escape(heading)}</h2>\n{html}</section>" for heading, html in sections.items() if html
    )
    style = files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>\n{style}</style></head>\n"
        f"<body><main><h1>{escape(title)}</h1>\n<p>{escape(summary)}</p>\n{body}\n</main></body></html>\n"
    )
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8")


def name_grids(grids: Sequence[str]) -> str:
    """Give a lone grid's name, or else their count."""
    return grids[0] if len(grids) == 1 else f"{len(grids):,} grids"


def protocol_facts(origins: pd.DatetimeIndex, horizon: int, grids: int, delay_hours: int) -> dict[str, str]:
    """Describe, in plain text, which forecasts were scored."""
    origins = origins.unique().sort_values()
    steps = ((origins[1:] - origins[:-1]) // HOUR).unique()
    return {
        "Horizon": f"{horizon} hour{'s' if horizon > 1 else ''}",
        "Grids": f"{grids:,}",
        "First origin": f"{origins[0]:%Y-%m-%d %H:%M} UTC",
        "Last origin": f"{origins[-1]:%Y-%m-%d %H:%M} UTC",
        "Origins": f"{len(origins):,}" + (f", every {steps[0]} h" if len(steps) == 1 else ""),
    } | ({"Data delay": f"{delay_hours} h"} if delay_hours else {})


def source_facts(attrs: Mapping[Hashable, Any]) -> dict[str, str]:
    """Describe fetched data, and credit its publishers, from a result's `attrs`."""
    described = {"Intensity": describe_basis(attrs), "Data": attrs.get("credit")}
    return {label: text for label, text in described.items() if text}


def notices(texts: Iterable[str]) -> str:
    """Set off sentences that qualify the scores."""
    return "".join(f'<p class="notice">{escape(text)}</p>' for text in texts)


def facts(entries: Mapping[str, str]) -> str:
    """Lay out short plain-text terms with their plain-text values."""
    return definition_list("facts", {term: escape(text) for term, text in entries.items()})


def glossary(measures: Iterable[Measure]) -> str:
    """Define the terms of a page."""
    terms = {"Origin": "The first hour forecast.", "Lead day": "Day 1 is the first 24 hours from the origin."}
    terms |= {measure.label: measure.meaning for measure in measures}
    return (
        "<p>Each figure but the saving is worked out per grid and then averaged, so every grid weighs the "
        "same. A dash marks a figure with no hours to stand on.</p>"
    ) + definition_list("terms", {term: escape(meaning) for term, meaning in terms.items()})


def definition_list(style: str, entries: Mapping[str, str]) -> str:
    """Lay out plain-text terms with their descriptions, which are already HTML."""
    items = "".join(f"<div><dt>{escape(term)}</dt><dd>{html}</dd></div>\n" for term, html in entries.items())
    return f'<dl class="{style}">\n{items}</dl>'


def table(scores: pd.DataFrame, key_label: str, measures: Mapping[str, Measure], unit: str | None) -> str:
    """Lay out the columns of `scores` that have a measure and a figure, with its index as the row heads.

    Each cell carries its column's label, which a narrow screen shows in place of the header.
    """
    shown = {name: one for name, one in measures.items() if name in scores and scores[name].notna().any()}
    labels = {name: (escape(one.label), escape(one.unit_given(unit))) for name, one in shown.items()}
    head = "".join(f'<th scope="col">{label}<small>{unit}</small></th>' for label, unit in labels.values())
    body = "".join(
        f'<tr><th scope="row">{escape(str(key))}</th>'
        + "".join(
            f'<td data-label="{", ".join(filter(None, labels[name]))}">{measure.format(row[name])}</td>'
            for name, measure in shown.items()
        )
        + "</tr>\n"
        for key, row in scores.to_dict("index").items()
    )
    return (
        f'<div class="table" tabindex="0"><table><thead><tr><th scope="col">{escape(key_label)}</th>{head}'
        f"</tr></thead>\n<tbody>\n{body}</tbody></table></div>"
    )


def figures(by_caption: Mapping[str, Figure]) -> str:
    """Embed charts side by side."""
    items = []
    for caption, figure in by_caption.items():
        image = io.BytesIO()
        render(figure, image, format="svg", metadata={"Date": None})
        # As images, the charts cannot clash over element ids or styles as inline SVG would.
        source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode("ascii")
        text = escape(caption)
        items.append(f'<figure><figcaption>{text}</figcaption><img alt="{text}" src="{source}"></figure>\n')
    return f'<div class="charts">\n{"".join(items)}</div>'
