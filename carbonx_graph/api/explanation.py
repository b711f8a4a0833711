"""Explain what the graph head or a regression does to a forecast."""

from __future__ import annotations

from typing import Unpack

import pandas as pd

from carbonx_graph.core.arguments import FilePath
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import public
from carbonx_graph.data.arguments import Duration, Reading, Time, parse_hours
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.pipeline.assembly import Models
from carbonx_graph.pipeline.inputs import InputFiles
from carbonx_graph.pipeline.job import Job, Setup
from carbonx_graph.plots.effects import plot_effects
from carbonx_graph.plots.files import check_plot
from carbonx_graph.plots.network import plot_explanation


@public
def explain(
    data: Source,
    horizon: Duration = 24,
    *,
    flows: Source | None = None,
    graph: str | None = None,
    model: Models = "bundled",
    head: FilePath | None = None,
    weather: Source | None = None,
    weather_delay: Duration = 0,
    generation: Source | None = None,
    origin: Time | None = None,
    plot: FilePath | None = None,
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """Show which neighbours moved each grid's forecast, and by how much.

    Args:
        reading: As for `forecast`, but `grid` picks the grids to explain: the whole network is read.

    Returns:
        For each `grid` a row per `neighbour`, and one that names the grid itself for what it would have
        moved with none. `contribution` is the mean move over the horizon in the unit of the series, and
        `contribution_percent` that over `unrefined`. A grid's rows add up to `forecast` − `unrefined`.
        `import_mw` is the mean net import from the neighbour in the last day.

        With no head in the pipeline, "gcn", "sage" and "gat" give each `neighbour` its `importance`, 0 to 1,
        and its `edge_weight`. "gam", and a network without edges, give the `effect` of each `input` `at` its
        values, in the unit of the series.

    Raises:
        InputError: As `forecast`.
    """
    check_plot(plot)
    hours = parse_hours(horizon, "--horizon")
    sources = InputFiles(flows, weather, weather_delay, generation, graph)
    job = Job(data, Setup(hours, 95, model, "scaled", head, sources), reading, whole=True)
    hour = int(job.origins(origin)[0])
    job.check_unseen(hour)
    explanation = job.pipeline.explain(job.panel, hour)
    if explanation is None:
        if not job.pipeline.inputs.has_borders:
            raise InputError(
                "There are no neighbours to explain. Add --flows FILE or --graph METHOD, or give one --model "
                "of gam, gcn, sage and gat."
            )
        if graph is not None:
            raise InputError(f"--model {job.attrs['model']} has no head to explain. Give one --model.")
        raise InputError(f"--model {job.attrs['model']} reads the flows itself, with no head to explain.")
    table, unit, figures, title = explanation
    job.check_served(set(table["grid"]))
    wanted = job.wanted if job.options.grids else ()
    if plot is not None and "effects" in figures:
        plot_effects(figures["effects"], figures.get("edges"), wanted, plot, title=title, unit=job.panel.unit)
    elif plot is not None:
        plot_explanation(figures["contributions"], wanted, plot, unit=job.panel.unit)
    table = table[table["grid"].isin(job.wanted)].reset_index(drop=True)
    table.attrs = {"model": job.attrs["model"], "unit": unit}
    return table
