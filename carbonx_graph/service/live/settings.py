"""Turn the names given to `--live` into the settings of a store: each grid's source, and the store's file."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import pandas as pd

from carbonx_graph.core.arguments import FilePath
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.grids.catalogue import Grid, ancestors, find_grid, lookup, normalise
from carbonx_graph.service.config import Config, GridConfig
from carbonx_graph.service.store.database import FACTORS
from carbonx_graph.service.updates.downloads import day_ahead_source, is_traced
from carbonx_graph.sources import neso
from carbonx_graph.sources.folders import VARIABLE, data_folder
from carbonx_graph.sources.keys import is_open, key_advice
from carbonx_graph.sources.registry import FETCHERS, WEATHER_SOURCE, sources_of

logger = get_logger(__name__)

BASES = ("production", "consumption")
MOST_GRIDS = 50


def find_live_grid(name: str) -> Grid:
    """Give the catalogue's grid, or the part of Britain that a postcode stands for. Raises `InputError`."""
    grid, code = lookup(name), neso.outward_code(name)
    if code is None:
        return find_grid(name)
    if grid is not None:
        logger.warning("%r is taken for %s. For the British postcode, write GB-%s.", name, grid.name, code)
        return grid
    label = f"GB-{code}" if lookup(code) else code
    return replace(
        find_grid(neso.NATION), id=label, name=f"postcode {code}", parent=None, codes={"neso": code}
    )


def live_config(
    config: Config,
    names: Sequence[str],
    *,
    basis: str | None = None,
    factors: str | None = None,
    db: FilePath | None = None,
    same_factors: bool = False,
) -> Config:
    """Give `config` with the named grids in place of its own, and a store in the user's data folder.

    A grid's table in `config` may choose its source, and switch its weather or day-ahead forecasts off.

    Args:
        db: The store, in place of the usual one.
        same_factors: Give all grids one kind of factors, so that they can be compared.

    Raises:
        InputError: A name or option is not known, or no source within the user's reach fits a grid.
    """
    for flag, value, known in (("--basis", basis, BASES), ("--factors", factors, FACTORS)):
        if value not in (None, *known):
            raise InputError(f"{flag} {value}: use {' or '.join(known)}.")
    if not 1 <= len(names) <= MOST_GRIDS or not all(isinstance(name, str) for name in names):
        raise InputError(f"--live takes the names of 1 to {MOST_GRIDS} grids, such as DE.")
    places = {
        place.id: (place, config.grid(place.id) or config.grid(name))
        for name in names
        for place in [find_live_grid(name)]
    }
    grids = [_choose(*pair, basis, factors) for pair in places.values()]
    if same_factors and len({grid.factors for grid in grids}) > 1:
        # Every source has these.
        logger.info("Direct factors are used for all grids, as not all of their sources have lifecycle ones.")
        grids = [_choose(*pair, basis, "direct") for pair in places.values()]
    usual = all(grid.source == sources_of(places[grid.name][0])[0] and not is_traced(grid) for grid in grids)
    path = Path(db).expanduser() if db is not None else store_path(None if usual else grids)
    return replace(config, grids=tuple(grids), db=path)


def store_path(grids: Sequence[GridConfig] | None = None) -> Path:
    """Give the shared store in the data folder, or that of some `grids` alone, and make the folder.

    A store has one series for each grid and kind of factors, so another source or basis needs another store.

    Raises:
        InputError: The folder cannot be made.
    """
    folder, name = data_folder(), "live"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: the data folder cannot be made ({error.strerror}). Set {VARIABLE} to another."
        ) from error
    if grids:
        parts = sorted(f"{grid.name}-{grid.source}-{grid.basis}" for grid in grids)
        name += "-" + (
            parts[0] if len(parts) == 1 else hashlib.sha256(" ".join(parts).encode()).hexdigest()[:12]
        )
    return folder / f"{name}.db"


def _choose(place: Grid, table: GridConfig | None, basis: str | None, factors: str | None) -> GridConfig:
    table = table or GridConfig(name=place.id)
    basis, factors = basis or table.basis, factors or table.factors
    covering = [source for source in sources_of(place) if table.source in (None, source)]
    if not covering:
        which = (
            f"{table.source}, which the settings name, does not cover" if table.source else "no source covers"
        )
        raise InputError(
            f"--live {place.id}: {which} {place.name}. Give a file of its history.{_wider(place)}"
        )
    fitting = [
        source
        for source in covering
        if basis in (None, *FETCHERS[source].bases) and factors in (None, *FETCHERS[source].factors)
    ]
    source = next((source for source in fitting if is_open(FETCHERS[source].service)), None)
    if source is None:
        raise InputError(_out_of_reach(place, covering, fitting, basis, factors))
    return GridConfig(
        name=place.id,
        source=source,
        zone=place.codes[source],
        factors=cast(Any, factors or FETCHERS[source].factors[0]),
        basis=cast(Any, basis or FETCHERS[source].bases[0]),
        model=table.model,
        weather=table.weather is not False,
        day_ahead=table.day_ahead is not False,
    )


def _out_of_reach(
    place: Grid, covering: Sequence[str], fitting: Sequence[str], basis: str | None, factors: str | None
) -> str:
    wanted = f"{basis} intensity" if basis else "intensity"
    wanted += f" of {place.name}" + (f" with {factors} factors" if factors else "")
    if fitting:
        text = f"no keyless source has the {wanted}. {key_advice(FETCHERS[fitting[0]].service)}"
    else:
        text = f"no source has the {wanted}."
    if open_one := next((FETCHERS[one] for one in covering if is_open(FETCHERS[one].service)), None):
        offer = f"{open_one.bases[0]} intensity with {' or '.join(open_one.factors)} factors"
        return f"--live {place.id}: {text} {open_one.service.name} has its {offer}."
    postcode = next(filter(None, map(neso.outward_code, map(normalise, place.aliases))), None)
    clash = f" For the British postcode, write GB-{postcode}." if postcode else ""
    return f"--live {place.id}: {text}{_wider(place)}{clash}"


def _wider(place: Grid) -> str:
    for wider in ancestors(place):
        if any(is_open(FETCHERS[source].service) for source in sources_of(wider)):
            return f" {wider.name} as a whole is available as {wider.id}."
    return ""


def credit(config: Config) -> str:
    """Credit all the publishers that the grids of `config` draw on."""
    sources = [grid.source for grid in config.grids if grid.source]
    sources += [found[0] for grid in config.grids if grid.day_ahead and (found := day_ahead_source(grid))]
    sources += [WEATHER_SOURCE for grid in config.grids if grid.weather or grid.latitude is not None]
    return credit_sources(sources)


def credit_sources(sources: Iterable[str]) -> str:
    """Join the attributions that these sources ask for."""
    year = pd.Timestamp.now("UTC").year
    return "; ".join(FETCHERS[source].credit.format(year=year) for source in dict.fromkeys(sources))
