"""Which stored grid a name or a pair of coordinates means, with the catalogue's help."""

from __future__ import annotations

import math

from carbonx_graph.grids.catalogue import EARTH_RADIUS_KM, Grid, ancestors, grid_at, lookup, unit_vectors
from carbonx_graph.service.config import Config
from carbonx_graph.service.store.database import Database, Span
from carbonx_graph.service.store.model_resolution import NotStoredError, find_series
from carbonx_graph.service.updates.downloads import catalogued_zone, place_of

_FARTHEST_KM = 200


def catalogued(config: Config, grid: str) -> Grid | None:
    """Find a stored grid in the catalogue, by its name or else by its `zone` in the settings."""
    table = config.grid(grid)
    return lookup(grid) or (catalogued_zone(table) if table else None)


def timezone_of_grid(config: Config, grid: str) -> str | None:
    """Give a stored grid's time zone, if it is known. A postcode has its country's."""
    table = config.grid(grid)
    known = catalogued(config, grid) or (place_of(table) if table else None)
    return known.timezone if known else None


def find_named(database: Database, config: Config, name: str, factors: str | None = None) -> Span:
    """Do as `find_series`, and also take any other name that the catalogue has for a stored grid."""
    try:
        return find_series(database, name, factors)
    except NotStoredError:
        known = lookup(name)
        if known is None or len(alike := _stored_as(database, config, known)) != 1:
            raise
    return find_series(database, alike[0], factors)


def find_located(
    database: Database, config: Config, latitude: float, longitude: float, factors: str | None = None
) -> Span:
    """Find the smallest stored grid that serves a place, in degrees.

    Failing that, a grid that the catalogue lacks answers within 200 km of its coordinates in the settings.

    Raises:
        NotStoredError: No stored grid serves the place.
    """
    smallest = grid_at(latitude, longitude)
    for known in [smallest, *ancestors(smallest)] if smallest else []:
        if stored := _stored_as(database, config, known):
            return find_series(database, stored[0], factors)
    here = unit_vectors(latitude, longitude)
    cosines = {
        table.name: float(here @ unit_vectors(table.latitude, table.longitude))
        for table in config.grids
        if table.latitude is not None and table.longitude is not None and not catalogued(config, table.name)
    }
    if max(cosines.values(), default=0) >= math.cos(_FARTHEST_KM / EARTH_RADIUS_KM):
        return find_series(database, max(cosines, key=cosines.__getitem__), factors)
    lies_in = f" It lies in {smallest.id!r}." if smallest else ""
    raise NotStoredError(f"No stored grid serves the place at {latitude:g}, {longitude:g}.{lies_in}")


def _stored_as(database: Database, config: Config, known: Grid) -> list[str]:
    grids = dict.fromkeys(span.grid for span in database.spans())
    return [grid for grid in grids if catalogued(config, grid) is known]
