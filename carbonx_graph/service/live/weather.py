"""`--weather auto`: the weather of the catalogue's grids, for the series of a user's own file."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace

import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import DAY_HOURS, WEEK_HOURS, Panel, hour_of
from carbonx_graph.core.text import format_names
from carbonx_graph.data.arguments import Reading, next_hour
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.grids.catalogue import lookup
from carbonx_graph.pipeline.job import Job, Setup
from carbonx_graph.service.config import GridConfig, load_config
from carbonx_graph.service.live.jobs import LIVE_AGES, Failures
from carbonx_graph.service.live.notices import report_failures
from carbonx_graph.service.live.settings import credit_sources, store_path
from carbonx_graph.service.store.database import Database
from carbonx_graph.service.updates.ingest import Ingest
from carbonx_graph.sources.open_meteo import ARCHIVE_START, GRID_VARIABLES
from carbonx_graph.sources.registry import WEATHER_SOURCE

logger = get_logger(__name__)


def job_with_weather(data: Source, setup: Setup, reading: Reading, *, whole: bool) -> Job:
    """Give the job of a user's series, with the weather of those that are named after a grid."""
    job = Job(
        data, setup._replace(sources=setup.sources._replace(weather=_weather_for)), reading, whole=whole
    )
    if job.inputs.weather is not None:
        job.attrs["credit"] = credit_sources([WEATHER_SOURCE])
        logger.info("%s.", job.attrs["credit"])
    return job


def _weather_for(panel: Panel) -> pd.DataFrame | None:
    """Fetch the runs that bear on the end of a panel, under its own grid names; None if there are none.

    Raises:
        InputError: The catalogue has none of the grids, or the panel ends before the archive starts.
    """
    ids = {name: place.id for name in panel.grids if (place := lookup(name))}
    if unknown := [name for name in panel.grids if name not in ids]:
        advice = f"the catalogue has no grid called {format_names(unknown)}"
        if not ids:
            raise InputError(f"--weather auto: {advice}. Name the series with --grid.")
        logger.warning("There is no weather for some series: %s.", advice)
    if panel.end <= hour_of(ARCHIVE_START):
        raise InputError(
            f"--weather auto: Open-Meteo keeps forecasts from {ARCHIVE_START:%F} on, and the series end "
            "before that. Give a file of weather forecasts."
        )
    # A recent series may be forecast from now. An older one needs the run of the day on which it ends.
    end = None if panel.end > next_hour() - WEEK_HOURS else panel.end + DAY_HOURS
    config, failures = load_config(), Failures()
    # The weather stage compares each day with the four weeks before it, but errors start with the series.
    days = min(config.history_days, ((end or next_hour()) - panel.start) // DAY_HOURS + 29)
    grids = tuple(GridConfig(name=name, weather=True) for name in dict.fromkeys(ids.values()))
    config = replace(config, grids=grids, history_days=max(1, days), db=store_path())
    with closing(Database(config.db)) as database:
        ingest = Ingest(database, config, LIVE_AGES, failures.note)
        ingest.download(ingest.planner.weather(grid, LIVE_AGES.weather, end) for grid in grids)
        first = (end or next_hour()) - config.history_days * DAY_HOURS
        period = (first,) if end is None else (first, end)
        runs = pd.concat(database.weather([place], *period).assign(grid=name) for name, place in ids.items())
    report_failures(failures)
    # The store may also hold operators' forecasts, from `--live`.
    runs = runs.reindex(columns=["issued", "time", "grid", *GRID_VARIABLES])
    runs = runs.dropna(subset=list(GRID_VARIABLES), how="all", ignore_index=True)
    return None if runs.empty else runs
