"""Read what comes with the series, and check that it is about the same grids."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import Inputs
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Flows, Panel, format_hour
from carbonx_graph.core.text import format_names
from carbonx_graph.data.arguments import Duration, Time, describe, parse_delay, parse_hour
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.series import find_grid, read_panel
from carbonx_graph.graph.building import parse_graph

logger = get_logger(__name__)


class InputFiles(NamedTuple):
    """Where the `Inputs` are. The weather may be a function that fetches it, if it can, for the series."""

    flows: Source | None = None
    weather: Source | Callable[[Panel], pd.DataFrame | None] | None = None
    weather_delay: Duration = 0
    generation: Source | None = None
    graph: str | None = None


def read_until(data: Source, options: ReadOptions, until: Time | None) -> Panel:
    """Read the hours before `until`, and raise `InputError` if there are none."""
    end, panel = parse_hour(until, "--until", options.timezone), read_panel(data, options)
    if end is not None and end <= panel.start:
        raise InputError(f"{describe(data)} starts at {format_hour(panel.start)}. Give a later --until.")
    return panel if end is None else panel.before(end)


def read_borders(source: Source, panel: Panel, options: ReadOptions) -> Flows:
    """Read flows, and raise `InputError` unless some border touches a grid of `panel`."""
    from carbonx_graph.data.readers.flows import read_flows

    flows = read_flows(source, _beside_the_series(options))
    _check_names(source, "flows join", {grid for border in flows.borders for grid in border}, panel)
    return flows


def read_inputs(sources: InputFiles, panel: Panel, options: ReadOptions) -> Inputs:
    """Read each source that was given, and raise `InputError` if one is about none of the panel's grids."""
    delay, weather, generation = parse_delay(sources.weather_delay, "--weather-delay"), None, None
    graph = None
    if sources.graph is not None:
        if sources.flows is not None:
            raise InputError("--graph stands in for --flows. Give one of them.")
        graph = parse_graph(sources.graph, options)
    flows = None if sources.flows is None else read_borders(sources.flows, panel, options)
    options = _beside_the_series(options)
    runs = sources.weather(panel) if callable(sources.weather) else sources.weather
    if runs is not None:
        from carbonx_graph.data.readers.weather import read_weather

        weather = read_weather(runs, options, delay)
        if weather.grids != ("",):
            _check_names(runs, "weather is of", weather.grids, panel)
        if not weather.dated:
            logger.warning(
                "%s has no issue times, so all of it counts as known in advance. A backtest on it is "
                "optimistic, and intervals are too narrow. Add a column named issued.",
                describe(runs),
            )
    if delay and not (weather and weather.dated):
        raise InputError("--weather-delay counts from issue times. Give --weather with an issued column.")
    if sources.generation is not None:
        from carbonx_graph.data.readers.generation import read_generation

        # Generation that names no grid is of the one asked for, spelled as in the series.
        named = [find_grid(describe(sources.generation), panel.grids, name) for name in options.grids]
        generation = read_generation(sources.generation, replace(options, grid=named or panel.grids))
        _check_names(sources.generation, "generation is of", generation.grids, panel)
    return Inputs(flows, weather, generation, graph)


def _beside_the_series(options: ReadOptions) -> ReadOptions:
    """Drop the options that describe the series' own file."""
    return replace(options, column=None, unit=None, decimal=None)


def _check_names(source: Source, subject: str, names: Collection[str], panel: Panel) -> None:
    if not set(names) & set(panel.grids):
        raise InputError(
            f"{describe(source)}: the {subject} {format_names(sorted(names))}, but the series are of "
            f"{format_names(panel.grids)}. Use the same grid names in both."
        )
