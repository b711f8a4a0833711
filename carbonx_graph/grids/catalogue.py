"""Look grids up by name or by place. `scripts/catalogue` derives the data from the sources in CREDITS.md."""

from __future__ import annotations

import difflib
import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.text import fold

if TYPE_CHECKING:
    import numpy as np

CATALOGUE = Path(__file__).with_name("catalogue.json")
TOWNS = Path(__file__).with_name("towns.json")
EARTH_RADIUS_KM = 6371.0
_FARTHEST_TOWN_KM = 200.0
_LONGEST_NAME = 100


class WeatherPoint(NamedTuple):
    """A place whose weather stands for part of a grid. Each weight sums to 1 over the grid's points."""

    latitude: float
    longitude: float
    wind_weight: float
    solar_weight: float
    load_weight: float

    @property
    def offshore(self) -> bool:
        """Whether the point stands for wind farms at sea, which have neither solar nor load."""
        return self.solar_weight == self.load_weight == 0


@dataclass(frozen=True)
class Grid:
    """A country, bidding zone, balancing authority or region.

    Attributes:
        id: Electricity Maps' zone key where there is one, such as `DE` or `US-CAL-CISO`.
        name: The English name.
        aliases: Other names and codes that mean this grid.
        timezone: The IANA time zone that most of its people live in.
        latitude: Its centre, in degrees north.
        longitude: Its centre, in degrees east.
        parent: The id of the grid that contains it, if any.
        borders: The ids of the grids that it is connected to. They may overlap: Germany lists both
            Denmark and Denmark's bidding zones.
        codes: What each source of live data calls it, by the name of the source.
        weather_points: Where to read its weather.
    """

    id: str
    name: str
    aliases: tuple[str, ...]
    timezone: str
    latitude: float
    longitude: float
    parent: str | None
    borders: tuple[str, ...]
    codes: Mapping[str, str] = field(hash=False)
    weather_points: tuple[WeatherPoint, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """Everything that `lookup` takes for this grid."""
        return (self.id, self.name, *self.aliases)


@cache
def all_grids() -> tuple[Grid, ...]:
    """List the catalogue in order of id."""
    return tuple(
        Grid(
            **row
            | {
                "aliases": tuple(row["aliases"]),
                "borders": tuple(row["borders"]),
                "weather_points": tuple(WeatherPoint(*point) for point in row["weather_points"]),
            }
        )
        for row in json.loads(CATALOGUE.read_bytes())
    )


def normalise(name: str) -> str:
    """Drop case, accents, spaces and punctuation, so that `NO_2`, `no2` and `NO-2` are one name."""
    return re.sub(r"[\W_]+", "", name.lower() if name.isascii() else fold(name))


@cache
def _by_name() -> dict[str, Grid]:
    return {normalise(name): grid for grid in all_grids() for name in grid.names}


def lookup(name: str) -> Grid | None:
    """Give the grid with this id, name or alias, whatever its case and punctuation, or None."""
    return _by_name().get(normalise(name))


def find_grid(name: str) -> Grid:
    """Give the grid with this id, name or alias.

    Raises:
        InputError: No grid has the name. The message suggests the nearest ones.
    """
    if grid := lookup(name):
        return grid
    raise unknown_grid(name)


def unknown_grid(name: str) -> InputError:
    """Make the error for a name that is not in the catalogue, with up to five suggestions."""
    name = name[:_LONGEST_NAME]
    alike = difflib.get_close_matches(normalise(name), _by_name(), n=5, cutoff=0.66)
    near = list(dict.fromkeys([*search_grids(name), *(_by_name()[key] for key in alike)]))[:5]
    advice = f"Did you mean {' or '.join(f'{grid.id} ({grid.name})' for grid in near)}? " if near else ""
    return InputError(f"No grid is called {name!r}. {advice}`carbonx grids` lists them all.")


def search_grids(text: str) -> list[Grid]:
    """Give the grid that `text` names and the grids inside it, then those with a word that starts with it."""
    wanted, named = normalise(text), lookup(text)
    if not wanted:
        return []
    inside = [grid for grid in all_grids() if named in ancestors(grid)]
    # Two letters that name a country would also begin dozens of unrelated words.
    if named and len(wanted) <= 2:
        return [named, *inside]
    matching = [grid for grid in all_grids() if any(_has_word(name, wanted) for name in grid.names)]
    return list(dict.fromkeys([*([named] if named else []), *inside, *matching]))


def _has_word(name: str, start: str) -> bool:
    return any(normalise(name[word.start() :]).startswith(start) for word in re.finditer(r"[^\W_]+", name))


def ancestors(grid: Grid) -> list[Grid]:
    """List the grids that contain `grid`, smallest first."""
    if grid.parent is None:
        return []
    parent = find_grid(grid.parent)
    return [parent, *ancestors(parent)]


def borders_among(names: Iterable[str]) -> list[tuple[str, str]]:
    """List each border between the named grids once, in the caller's spelling. Unknown names have none."""
    known = [(name, grid) for name in dict.fromkeys(names) if (grid := lookup(name))]
    # Some data counts Calabria into South Italy. Where it stands apart, it takes over the border with Sicily.
    taken_over = {
        frozenset((grid.parent, other))
        for _, grid in known
        if grid.parent in grid.borders
        for other in grid.borders
    }
    return [
        (name, other_name)
        for index, (name, grid) in enumerate(known)
        for other_name, other in known[index + 1 :]
        if other.id in grid.borders and frozenset((grid.id, other.id)) not in taken_over
    ]


def grid_at(latitude: float, longitude: float) -> Grid | None:
    """Give the smallest grid that serves the town nearest to a place, or None if no town is within 200 km.

    Close to a border, and between US utilities whose areas interleave, it may give the neighbour.

    Raises:
        InputError: The coordinates, in degrees, are not on Earth.
    """
    if not (-90 <= latitude <= 90 and -180 <= longitude <= 180):
        raise InputError(
            f"{latitude}, {longitude} is no place. Give a latitude from -90 to 90 and a longitude "
            "from -180 to 180."
        )
    ids, directions = _towns()
    cosines = directions @ unit_vectors(latitude, longitude)
    nearest = cosines.argmax()
    return lookup(ids[nearest]) if cosines[nearest] >= math.cos(_FARTHEST_TOWN_KM / EARTH_RADIUS_KM) else None


def unit_vectors(latitude: float | np.ndarray, longitude: float | np.ndarray) -> np.ndarray:
    """Turn degrees into points on the unit sphere, shaped (..., 3), which have no seam at the date line."""
    import numpy as np

    north, east = np.radians(latitude), np.radians(longitude)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


@cache
def _towns() -> tuple[list[str], np.ndarray]:
    """Give each town's grid and unit vector. The file holds latitudes and longitudes in turn, times 100."""
    import numpy as np

    by_grid = json.loads(TOWNS.read_bytes())
    degrees = np.concatenate(list(by_grid.values())).reshape(-1, 2) / 100
    return [name for name, values in by_grid.items() for _ in values[::2]], unit_vectors(*degrees.T)
