"""Explain what the graph head or a regression does to a forecast."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from carbonx_graph.adapters.regression.model import Regression
from carbonx_graph.api.arguments import (
    Duration,
    FilePath,
    Reading,
    Time,
    check_plot,
    parse_hours,
)
from carbonx_graph.api.inputs import InputFiles
from carbonx_graph.api.job import Job, Setup
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import DAY_HOURS, Floats, format_hour, times_of
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.graph.network import Network
from carbonx_graph.pipeline.assembly import Models
from carbonx_graph.plots.effects import plot_effects
from carbonx_graph.plots.network import plot_explanation
from carbonx_graph.stages.graph_head.attribution import attribute
from carbonx_graph.stages.graph_head.stage import HeadStage

logger = logging.getLogger(__name__)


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
    panel, hour = job.panel, int(job.origins(origin)[0])
    wanted = job.wanted if job.options.grids else ()
    job.check_unseen(hour)
    stage = job.pipeline.stages[-1] if job.pipeline.stages else None
    if not isinstance(stage, HeadStage):
        if isinstance(job.pipeline.adapter, Regression):
            return _explain_regression(job, job.pipeline.adapter, hour, wanted, plot)
        if not job.pipeline.inputs.has_borders:
            raise InputError(
                "There are no neighbours to explain. Add --flows FILE or --graph METHOD, or give one --model "
                "of gam, gcn, sage and gat."
            )
        if graph is not None:
            raise InputError(f"--model {job.attrs['model']} has no head to explain. Give one --model.")
        raise InputError(f"--model {job.attrs['model']} reads the flows itself, with no head to explain.")
    before = replace(job.pipeline, stages=job.pipeline.stages[:-1], horizon=job.pipeline.working_horizon)
    forecasts, actual, _ = before.refined(panel, hour, 1, stage.replayed_days(before.horizon))
    actual[forecasts.origins < (stage.trained_until or forecasts.origins[0])] = np.nan
    last = len(actual) - 1
    job.check_served(
        {grid for grid, served in zip(panel.grids, forecasts.served[last], strict=True) if served}
    )

    _, strength, network, parts = stage.weigh(panel, forecasts, actual, last)
    alone, by_edge = attribute(stage.head, panel, network, forecasts.since(last), strength[0], parts)
    frame = _contributions(
        network, hour, forecasts.point[last, :, :hours], alone[:, :hours], by_edge[:, :hours]
    )
    frame.attrs = {"model": job.attrs["model"], "unit": panel.unit}
    if plot is not None:
        plot_explanation(frame, wanted, plot, unit=panel.unit)
    return frame[frame["grid"].isin(wanted)].reset_index(drop=True) if wanted else frame


def _explain_regression(
    job: Job, model: Regression, origin: int, wanted: tuple[str, ...], plot: FilePath | None
) -> pd.DataFrame:
    from carbonx_graph.adapters.regression.explanation import effect_table, neighbour_table

    panel, inputs, horizon = job.panel, job.pipeline.inputs, job.pipeline.horizon
    fitted = model.fit(panel, inputs, origin)
    points = fitted.serve(panel, inputs.weather, np.array([origin]), 1, job.pipeline.level)[0, 0, :, 0]
    served = set(np.array(panel.grids)[~np.isnan(points)].tolist())
    job.check_served(served)
    neighbours = neighbour_table(fitted, panel, inputs.weather, origin, horizon)
    if neighbours is not None and neighbours.empty:
        logger.warning("The graph has no edges, so only the effects of the inputs are shown.")
        neighbours = None
    frame = effect_table(fitted) if neighbours is None else neighbours
    if plot is not None:
        effects = frame if neighbours is None else effect_table(fitted)
        title = f"{model.family}, forecast from {format_hour(origin)}"
        plot_effects(effects, neighbours, wanted, plot, title=title, unit=panel.unit)
    frame = frame[frame["grid"].isin(served.intersection(job.wanted))].reset_index(drop=True)
    frame.insert(1, "origin", times_of(np.full(len(frame), origin)))
    frame.attrs = {"model": job.attrs["model"], "unit": panel.unit if neighbours is None else None}
    return frame


def _contributions(
    network: Network, origin: int, point: Floats, alone: Floats, by_edge: Floats
) -> pd.DataFrame:
    names, own = np.array(network.nodes), np.arange(len(point))
    inward = network.receivers < len(point)
    receivers = np.concatenate([own, network.receivers[inward]])
    imports = pd.DataFrame(network.inflows(origin - DAY_HOURS, origin)[inward]).mean(axis=1)
    moves = np.concatenate([alone, by_edge[inward]]).mean(axis=1, dtype=float)
    unrefined = point.mean(axis=1, dtype=float)[receivers]
    frame = pd.DataFrame(
        {
            "grid": names[receivers],
            "origin": times_of(np.full(len(receivers), origin)),
            "neighbour": names[np.concatenate([own, network.senders[inward]])],
            "contribution": moves,
            "contribution_percent": 100 * moves / np.where(unrefined > 0, unrefined, np.nan),
            "import_mw": np.concatenate([np.full(len(own), np.nan), imports]),
            "unrefined": unrefined,
            "forecast": unrefined + np.bincount(receivers, moves)[receivers],
        }
    )
    order = np.lexsort((-np.abs(moves), receivers))
    return frame.iloc[order].dropna(subset="unrefined").reset_index(drop=True)
