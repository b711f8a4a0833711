"""Turn generation, and flows if there are any, into series of intensity."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext

import pandas as pd

from carbonx_graph.accounting.factors import BUILT_IN
from carbonx_graph.accounting.ledger import settle
from carbonx_graph.core.fuels import find_fuel, with_fuel
from carbonx_graph.core.messages import get_logger, muted
from carbonx_graph.core.panel import DAY_HOURS, EPOCH, HOUR
from carbonx_graph.core.text import format_names
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.flows import read_flows
from carbonx_graph.data.readers.generation import read_generation
from carbonx_graph.service.store.database import FACTORS, Database
from carbonx_graph.service.updates.downloads import REFETCHED_DAYS

logger = get_logger(__name__)

_CONTEXT_HOURS = 35 * DAY_HOURS


def intensity_of(generation: pd.DataFrame, flows: pd.DataFrame | None, factors: str) -> pd.DataFrame:
    """Give the known hours as `time, grid, value`, as `account` does with its default scheme."""
    # Publishers add types from time to time, which should not stop every forecast of the grid.
    unknown = {
        name: with_fuel(name, "other") for name in generation["source"].unique() if not find_fuel(name)
    }
    if unknown:
        logger.warning("The types %s are not known, and count as other fuels.", format_names(unknown))
    rows = generation[["time", "grid", "source", "mw"]].replace({"source": unknown})
    generated = read_generation(rows, ReadOptions())
    exchanged = None if flows is None else read_flows(flows, ReadOptions())
    ledger = settle(generated, exchanged, "production" if flows is None else "direct", BUILT_IN[factors], {})
    return ledger.intensity.to_frame()[["time", "grid", "value"]].dropna(ignore_index=True)


def mark_unaccounted(database: Database, grid: str, start: int) -> None:
    """Note that a grid's generation has changed from the hour number `start` on."""
    for factors in FACTORS:
        earlier = first_unaccounted(database, grid, factors)
        database.put_setting(_key(grid, factors), str(start if earlier is None else min(start, earlier)))


def first_unaccounted(database: Database, grid: str, factors: str) -> int | None:
    """Give the hour number from which a grid's series lags behind its generation, if it does."""
    return int(text) if (text := database.setting(_key(grid, factors))) else None


def _key(grid: str, factors: str) -> str:
    return f"unaccounted {factors} {grid}"


def account_stored(
    database: Database,
    grids: Sequence[str],
    factors: str,
    start: int,
    *,
    traced: bool = True,
    quiet: bool = False,
) -> None:
    """Store the intensity of `grids` from the hour number `start` on.

    Args:
        traced: Trace imports over the stored flows. Otherwise the series are of production.
        quiet: Drop the notices about single values and assumptions.
    """
    noted = [first_unaccounted(database, grid, factors) for grid in grids]
    flows = database.flows(grids if traced else (), start - _CONTEXT_HOURS)
    network = sorted({*grids, *flows["from_grid"], *flows["to_grid"]})
    generation = database.generation(network, start - _CONTEXT_HOURS)
    exchanged = None if flows.empty else _carried_on(flows, generation["time"].max())
    with muted() if quiet else nullcontext():
        rows = intensity_of(generation, exchanged, factors)
    with database.transaction():
        database.put_series(rows[rows["grid"].isin(grids) & (rows["time"] >= EPOCH + start * HOUR)], factors)
        for grid, first in zip(grids, noted, strict=True):
            # Another process may have stored earlier generation meanwhile.
            if first == first_unaccounted(database, grid, factors):
                database.put_setting(_key(grid, factors), "")


def _carried_on(flows: pd.DataFrame, until: pd.Timestamp) -> pd.DataFrame:
    """Let each border's last day stand in for late flows, for as long as a later update will revise them."""
    ends = flows[["from_grid", "to_grid"]]
    border = [ends.min(axis=1), ends.max(axis=1)]
    latest = flows[flows["time"] > flows.groupby(border)["time"].transform("max") - DAY_HOURS * HOUR]
    guessed = pd.concat(
        latest.assign(time=latest["time"] + day * DAY_HOURS * HOUR) for day in range(1, REFETCHED_DAYS + 1)
    )
    guessed = guessed[guessed["time"].between(until - REFETCHED_DAYS * DAY_HOURS * HOUR, until)]
    if not guessed.empty:
        late = sorted({*guessed["from_grid"], *guessed["to_grid"]})
        logger.warning(
            "Flows between %s are late, so their last day stands in until they come.", format_names(late)
        )
    return pd.concat([flows, guessed], ignore_index=True)
