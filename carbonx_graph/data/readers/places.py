"""Read where grids are."""

from __future__ import annotations

from functools import partial

import numpy as np

from carbonx_graph.data.formats.header import split_at
from carbonx_graph.data.formats.tables import Source, read_tables
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.parsing.name_columns import check_spelling, find_grid_column, labels
from carbonx_graph.data.parsing.numbers import parse_numbers

_LATITUDE, _LONGITUDE = r"lat(itude)?( deg\w*)?", r"(lon|lng|long|longitude)( deg\w*)?"
_LAYOUT = "found no table of places. Give the columns grid, latitude and longitude."


def read_places(source: Source, options: ReadOptions) -> dict[str, tuple[float, float]]:
    """Give each grid's latitude and longitude, in degrees.

    Raises:
        InputError: A column is missing, a place is not on Earth, or a grid has two places.
    """
    places: dict[str, tuple[float, float]] = {}
    for table in read_tables(source, options.encoding, partial(split_at, _LATITUDE, _LAYOUT)):
        grid, columns = find_grid_column(table, ()), table.find(_LATITUDE)[:1] + table.find(_LONGITUDE)[:1]
        if grid is None or len(columns) < 2:
            raise table.error(_LAYOUT)
        codes, names = labels(table, grid)
        check_spelling(table, names)
        degrees = parse_numbers(table, columns, options.decimal).T.tolist()
        for row, (code, (latitude, longitude)) in enumerate(zip(codes, degrees, strict=True)):
            if names[code].startswith("#") or np.isnan([latitude, longitude]).all():
                continue
            if not (names[code] and abs(latitude) <= 90 and abs(longitude) <= 180):
                raise table.error("give a grid, a latitude within ±90 and a longitude within ±180.", row)
            if places.setdefault(names[code], (latitude, longitude)) != (latitude, longitude):
                raise table.error(f"{names[code][:60]!r} has two places. Remove one.", row)
    return places
