"""What an update asks the sources for, and how their answers become stored series."""

from __future__ import annotations

import time

import pandas as pd

from carbonx_graph.api.accounting import account
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import DAY_HOURS, EPOCH, HOUR
from carbonx_graph.core.text import format_names
from carbonx_graph.data.arguments import next_hour
from carbonx_graph.service.config import Config, GridConfig
from carbonx_graph.service.store.database import FACTORS, HOUR_SECONDS, Database
from carbonx_graph.service.store.importing import KINDS, import_fetched
from carbonx_graph.sources.base import Fetched, FetchError, Request

logger = get_logger(__name__)

WEATHER_SOURCE = "open-meteo"
# Publishers revise their values for a day or two, and flows often come as late.
_REFETCHED_DAYS = 3
_HOURS_BETWEEN_RUNS = 5.5
_ACCOUNTING_CONTEXT_HOURS = 35 * DAY_HOURS


def request_values(database: Database, config: Config, grid: GridConfig) -> Request:
    """Ask a grid's source for what is new, and for the last days again."""
    last = next((span.last for span in database.spans(grid.name) if span.factors == grid.factors), None)
    return _request(config, grid, str(grid.source), last, _REFETCHED_DAYS * DAY_HOURS)


def request_weather(database: Database, config: Config, grid: GridConfig) -> Request | None:
    """Ask for the runs since the last one stored, unless that is recent."""
    issued = database.last_run(grid.name)
    if issued is not None and time.time() - issued < _HOURS_BETWEEN_RUNS * HOUR_SECONDS:
        return None
    return _request(config, grid, WEATHER_SOURCE, None if issued is None else issued // HOUR_SECONDS, 0)


def _request(config: Config, grid: GridConfig, source: str, last: int | None, overlap: int) -> Request:
    end = next_hour()
    start = end - config.history_days * DAY_HOURS
    if last is not None:
        start = max(start, min(last, end - 1) - overlap)
    return Request(
        grid.name,
        grid.zone or grid.name,
        EPOCH + start * HOUR,
        EPOCH + end * HOUR,
        grid.factors or FACTORS[0],
        grid.latitude,
        grid.longitude,
        config.urls.get(source),
    )


def store_fetched(database: Database, config: Config, grid: GridConfig, fetched: Fetched) -> None:
    """Store one answer whole, with neighbours under their names in the settings.

    Raises:
        FetchError: It holds no value, though the last days were asked for again.
    """
    if fetched.flows is not None:
        names = {other.zone: other.name for other in config.grids if other.zone not in (None, grid.name)}
        fetched = fetched._replace(flows=fetched.flows.replace({"from_grid": names, "to_grid": names}))
    if all(rows is None or rows.empty for rows in (getattr(fetched, kind) for kind in KINDS)):
        raise FetchError(f"The source has no recent values of {grid.zone or grid.name!r}. Check the zone.")
    import_fetched(database, fetched)


def account_stored(database: Database, grids: list[str], factors: str, start: int) -> None:
    """Trace and store the intensity of `grids` from the hour number `start` on."""
    flows = database.flows(grids, start - _ACCOUNTING_CONTEXT_HOURS)
    network = sorted({*grids, *flows["from_grid"], *flows["to_grid"]})
    generation = database.generation(network, start - _ACCOUNTING_CONTEXT_HOURS)
    rows = account(
        generation, None if flows.empty else _carried_on(flows, generation["time"].max()), factors=factors
    )
    database.put_series(rows[rows["grid"].isin(grids) & (rows["time"] >= EPOCH + start * HOUR)], factors)


def _carried_on(flows: pd.DataFrame, until: pd.Timestamp) -> pd.DataFrame:
    """Let each border's last day stand in for late flows, for as long as a later update will revise them."""
    ends = flows[["from_grid", "to_grid"]]
    border = [ends.min(axis=1), ends.max(axis=1)]
    latest = flows[flows["time"] > flows.groupby(border)["time"].transform("max") - DAY_HOURS * HOUR]
    guessed = pd.concat(
        latest.assign(time=latest["time"] + day * DAY_HOURS * HOUR) for day in range(1, _REFETCHED_DAYS + 1)
    )
    guessed = guessed[guessed["time"].between(until - _REFETCHED_DAYS * DAY_HOURS * HOUR, until)]
    if not guessed.empty:
        late = sorted({*guessed["from_grid"], *guessed["to_grid"]})
        logger.warning(
            "Flows between %s are late, so their last day stands in until they come.", format_names(late)
        )
    return pd.concat([flows, guessed], ignore_index=True)
