"""Fetch data from public services, once or into a store."""

from __future__ import annotations

from contextlib import closing

import pandas as pd

from carbonx_graph.core.arguments import FilePath
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import public
from carbonx_graph.data.arguments import Time
from carbonx_graph.service.config import load_config
from carbonx_graph.service.store.database import Database
from carbonx_graph.service.updates.cycle import Update
from carbonx_graph.service.updates.fetching import carry_out, plan_request
from carbonx_graph.sources.checks import check_sources
from carbonx_graph.sources.registry import FETCHERS

_NOTHING = "There is nothing to update. List grids in carbonx.toml, or run `carbonx import` first."


@public
def fetch(
    source: str | None = None,
    zone: str | None = None,
    start: Time | None = None,
    end: Time | None = None,
    *,
    kind: str | None = None,
    factors: str | None = None,
    grid: str | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    url: str | None = None,
    check: bool = False,
) -> pd.DataFrame:
    """Fetch a zone's data from a service. Keys come from the environment; see `docs/reference/sources.md`.

    Args:
        source: `energy-charts`, `neso`, `elexon`, `entsoe`, `eia`, `electricity-maps` or `open-meteo`.
        zone: The service's name for the grid. NESO and Elexon need none, and NESO also takes a postcode.
            Open-Meteo takes a grid of the catalogue, or with a place, any name for the rows.
        start: A whole hour, UTC unless it says. By default 240 days before `end`, and at most 3,660. For
            forecasts, the period selects issue times.
        end: The first hour left out. By default, and at the latest, the next whole hour.
        kind: `series`, `generation`, `flows`, `weather`, or `day-ahead` for the operators' forecasts. By
            default the first that the source has. A source of generation gives the series of production.
        factors: `lifecycle` or `direct`. By default lifecycle, where the source has it.
        grid: The name that the rows get, in place of the zone's.
        latitude: Degrees north, for Open-Meteo's weather at one point.
        longitude: Degrees east, for the same.
        url: Replaces the scheme and host of the service. By default, as in `[urls]` of `carbonx.toml`.
        check: Only try the source, or every source if none is named, on the last three days.

    Returns:
        The columns that `convert` gives for that kind, with `factors` for a series. Times are UTC and start
        their interval. Unknown values have no row, so a period without data gives an empty frame.
        With `check`: `source, kind, zone`, a `status` of "ok", "failed" or "skipped", and the `detail`.

    Raises:
        InputError: An argument or the key is unusable, or the service failed other than in a check.

    Example:
        >>> fetch("energy-charts", "DE", kind="generation")  # doctest: +SKIP
        >>> fetch("neso", factors="lifecycle")
        Traceback (most recent call last):
        carbonx_graph.core.errors.InputError: factors=lifecycle: neso has direct. Leave it out.
    """
    if not check:
        request = plan_request(source, zone, start, end, factors, grid, latitude, longitude, url)
        return carry_out(str(source), request, kind)
    if any(option is not None for option in (start, end, kind, factors, grid, latitude, longitude)):
        raise InputError("--check takes only a source, its zone and --url. Leave out the other options.")
    if source is None and (zone, url) != (None, None):
        raise InputError("A zone or --url belongs to one source. Name it, or list addresses under [urls].")
    sources = list(FETCHERS) if source is None else [source]
    return check_sources(sources, zone, load_config().urls if url is None else {sources[0]: url})


@public
def update(config: FilePath | None = None, *, db: FilePath | None = None) -> pd.DataFrame:
    """Fetch, fill, forecast and store the grids of a TOML file, or every stored grid if it lists none.

    Args:
        config: The file of settings. By default `carbonx.toml`, if there is one.
        db: The store, in place of the file's own or `carbonx.db`.

    Returns:
        A row for each `grid` and `step`, with whether it went `ok`, and else its `error`.

    Raises:
        InputError: The settings or the store cannot be used, or there is no grid to update.

    Example:
        >>> from carbonx_graph import Store
        >>> hours = pd.date_range("2025-01-01", periods=240, freq="h", tz="UTC")
        >>> with Store("example.db") as store:
        ...     count = store.add(pd.Series(200.0 + hours.hour, hours, name="home"), factors="direct")
        ...     chosen = store.set_model("seasonal-naive")
        >>> update(db="example.db")[["grid", "step", "ok"]].to_numpy().tolist()
        [['home', 'forecast', True], ['home', 'impute', True]]
    """
    settings = load_config(config, db)
    if not settings.grids and not settings.db.exists():
        raise InputError(_NOTHING)
    with closing(Database(settings.db)) as database:
        if not settings.grids and not database.spans():
            raise InputError(_NOTHING)
        return Update(database, settings).run()
