"""Explain what the graph head or a regression does to a forecast."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

import pandas as pd

from carbonx_graph.api.jobs import open_job
from carbonx_graph.core.arguments import FilePath
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import public
from carbonx_graph.core.panel import Point
from carbonx_graph.data.arguments import Duration, Reading, Time, parse_hours
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.pipeline.assembly import Models
from carbonx_graph.pipeline.inputs import InputFiles
from carbonx_graph.pipeline.job import Setup
from carbonx_graph.plots.effects import plot_effects
from carbonx_graph.plots.files import Plot, check_plot
from carbonx_graph.plots.network import plot_explanation


@public
def explain(
    data: Source | None = None,
    horizon: Duration = 24,
    *,
    live: str | Sequence[str] | None = None,
    basis: str | None = None,
    factors: str | None = None,
    flows: Source | None = None,
    graph: str | None = None,
    model: Models = "bundled",
    point: Point | None = None,
    head: FilePath | None = None,
    weather: Source | None = None,
    weather_delay: Duration = 0,
    generation: Source | None = None,
    origin: Time | None = None,
    plot: Plot | None = None,
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """Show which neighbours moved each grid's forecast, and by how much.

    Args:
        data: Files, folders, or a wide or long frame of the grids' series. None with `live`.
        horizon: Hours to explain, 1 to 504. Moves are averaged over them.
        live: The name of a grid, or several, whose data is fetched in place of `data`.
        basis: With `live`, "production" or "consumption" intensity. The latter brings the neighbours.
        factors: With `live`, "lifecycle" or "direct" emission factors.
        flows: Cross-border flows in MW, which say who the neighbours are.
        graph: In place of flows, where the borders come from: "borders", "borders:FILE", "correlation",
            "dtw", "splines", "gl3sr", "geography:FILE" or "fusion".
        model: A name from `models()`, a stored model's folder, or an `Adapter`. Several are mixed.
        point: What the forecast aims at: "mean", "median" or "mape". By default the model's own point.
        head: A folder from `train_head`, in place of the bundled head.
        weather: Runs of forecasts of any numbers, as `issued, time, grid` and a column for each, or "auto".
        weather_delay: How long after its issue time a run is published, such as "5h".
        generation: MW by source, for the models that read it.
        origin: The first hour of the forecast. By default the hour after the last value.
        plot: A PNG, SVG or PDF file to draw the network and the moves in, True to show them, or axes.
        column: The column that holds the values.
        grid: The grids to explain. The whole network is still read.
        timezone: The zone of times that state none, such as "Europe/Berlin".
        unit: The unit of the values in the data, such as "lb/MWh".
        date_order: "dmy" or "mdy", for dates such as 01/02/2024.
        decimal: The decimal mark of the series, "." or ",".
        encoding: The encoding of text files, such as "cp1250".
        layout: A TOML file that declares the roles of a file's columns, a mapping of the same, or a list.

    Returns:
        For each `grid` a row per `neighbour`, and one that names the grid itself for what it would have
        moved with none. `contribution` is the mean move over the horizon in the unit of the series, and
        `contribution_percent` that over `unrefined`. A grid's rows add up to `forecast` − `unrefined`.
        `import_mw` is the mean net import from the neighbour in the last day. With weather, a column
        `from_<variable>` gives each variable's part in the contribution, and `variable` names the largest.

        With no head in the pipeline, "gcn", "sage" and "gat" give each `neighbour` its `importance`, 0 to 1,
        and its `edge_weight`. "gam", and a network without edges, give the `effect` of each `input` `at` its
        values, in the unit of the series.

    Raises:
        InputError: The data or an option cannot be used, or there is nothing to explain.

    Example:
        >>> import pandas as pd
        >>> hours = pd.date_range("2024-01-01", periods=24 * 20, freq="h", tz="UTC")
        >>> history = pd.DataFrame({"FR": 50.0 + hours.hour, "ES": 150.0 + hours.day}, hours)
        >>> explain(history, graph="borders", model="ewma", grid="ES")["neighbour"].sort_values().tolist()
        ['ES', 'FR']
    """
    check_plot(plot)
    sources = InputFiles(flows, weather, weather_delay, generation, graph)
    setup = Setup(parse_hours(horizon, "--horizon"), 95, model, "scaled", head, sources, point)
    job = open_job(data, setup, reading, live=live, basis=basis, factors=factors, whole=True)
    hour = int(job.origins(origin)[0])
    job.check_unseen(hour)
    explanation = job.pipeline.explain(job.panel, hour)
    if explanation is None:
        if not job.inputs.has_borders:
            raise InputError(
                "There are no neighbours to explain. Add --flows FILE or --graph METHOD, or give one --model "
                "of gam, gcn, sage and gat."
            )
        if job.inputs.graph is not None:
            raise InputError(f"--model {job.attrs['model']} has no head to explain. Give one --model.")
        raise InputError(f"--model {job.attrs['model']} reads the flows itself, with no head to explain.")
    table, unit, figures, title = explanation
    job.check_served(set(table["grid"]))
    wanted = job.wanted if len(job.wanted) < len(job.panel.grids) else ()
    if plot and "effects" in figures:
        plot_effects(figures["effects"], figures.get("edges"), wanted, plot, title=title, unit=job.panel.unit)
    elif plot:
        plot_explanation(figures["contributions"], wanted, plot, unit=job.panel.unit)
    table = table[table["grid"].isin(job.wanted)].reset_index(drop=True)
    table.attrs = {key: value for key, value in job.attrs.items() if key not in ("level", "intervals")} | {
        "unit": unit
    }
    return table
