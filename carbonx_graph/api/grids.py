"""List and search the catalogue of grids."""

from __future__ import annotations

import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import public
from carbonx_graph.grids.catalogue import Grid, all_grids, search_grids, unknown_grid
from carbonx_graph.sources.registry import sources_of


@public
def grids(search: str | None = None) -> pd.DataFrame:
    """List the grids that can be asked for by name. No service is contacted.

    Args:
        search: Keep the grid of this name or code, the grids inside it, and those with a word in one of
            their names that starts with it. Case, accents and punctuation are ignored.

    Returns:
        A row for each `grid`, with its `name`, its IANA `timezone`, the preferred `source` of its live data,
        the `latitude` and `longitude` of its centre in degrees, its `aliases` separated by semicolons, and
        the grids that it `borders`, separated by spaces. A grid that `search` names exactly comes first.

    Raises:
        InputError: Nothing matches. The message suggests the nearest names.

    Example:
        >>> from carbonx_graph import grids
        >>> grids("DE_LU")[["grid", "name", "timezone"]]
          grid     name       timezone
        0   DE  Germany  Europe/Berlin
    """
    if search is not None and not isinstance(search, str):
        raise InputError(f"The search must be text, such as 'Germany', not {type(search).__name__}.")
    found = search_grids(search) if search else all_grids()
    if search and not found:
        raise unknown_grid(search)
    return pd.DataFrame(map(_describe, found))


def _describe(grid: Grid) -> dict[str, object]:
    return {
        "grid": grid.id,
        "name": grid.name,
        "timezone": grid.timezone,
        "source": next(iter(sources_of(grid)), ""),
        "latitude": grid.latitude,
        "longitude": grid.longitude,
        "aliases": "; ".join(grid.aliases),
        "borders": " ".join(grid.borders),
    }
