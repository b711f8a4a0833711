"""Emission factors by source: the two built-in tables, and users' own."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.fuels import STORAGE, find_fuel, without_fuel
from carbonx_graph.core.panel import Floats
from carbonx_graph.core.text import format_names, words
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.factor_table import read_factors

# gCO2eq/kWh, lifecycle then direct, as CarbonCast and CFCG use them.
_PUBLISHED = {
    "biomass": (230, 0),
    "coal": (820, 760),
    "gas": (490, 370),
    "geothermal": (38, 0),
    "hydro": (24, 0),
    "nuclear": (12, 0),
    "oil": (650, 406),
    "other": (700, 575),
    "solar": (45, 0),
    "wind": (11, 0),
}


@dataclass(frozen=True)
class Factors:
    """A table of gCO2eq/kWh.

    Attributes:
        label: Names the table on results.
        values: By the `words` of a grid (`""` for every grid) and of a source or fuel.
    """

    label: str
    values: Mapping[tuple[str, str], float]

    @property
    def names(self) -> set[str]:
        """The `words` of the sources and fuels that have a factor."""
        return {name for _, name in self.values}

    def of(self, series: Sequence[tuple[str, str]]) -> Floats:
        """Give the factor of each grid and source; NaN for storage that the table does not list.

        A grid's own row beats a general one, and then a source's name beats its fuel.

        Raises:
            InputError: The table has no factor for a source.
        """
        factors = np.full(len(series), np.nan)
        lacking = set()
        for row, (grid, source) in enumerate(series):
            fuel = find_fuel(source)
            factor = self._find(grid, words(source), words(without_fuel(source)), fuel or "")
            if factor is not None:
                factors[row] = factor
            elif fuel != STORAGE:
                lacking.add(source)
        if lacking:
            raise InputError(
                f"{self.label}: there is no factor for {format_names(sorted(lacking), 20)}. "
                "Add a row for each source or its fuel, with no grid if it holds for all."
            )
        return factors

    def _find(self, grid: str, *names: str) -> float | None:
        keys = ((place, name) for place in (words(grid), "") for name in names)
        return next((self.values[key] for key in keys if key in self.values), None)


BUILT_IN = {
    label: Factors(label, {("", fuel): pair[number] for fuel, pair in _PUBLISHED.items()})
    for number, label in enumerate(("lifecycle", "direct"))
}


def choose_factors(
    factors: str | os.PathLike[str] | pd.DataFrame | Mapping[str, float],
    options: ReadOptions,
    flag: str = "--factors ",
) -> Factors:
    """Find a built-in table or read the user's, which `flag` gave. Raises `InputError` if it is neither."""
    if isinstance(factors, str) and factors in BUILT_IN:
        return BUILT_IN[factors]
    if isinstance(factors, Mapping):
        factors = pd.DataFrame(list(factors.items()), columns=["source", "factor"])
    if not isinstance(factors, str | os.PathLike):
        return Factors("custom", read_factors(factors, options))
    if not os.path.exists(os.path.expanduser(factors)):  # noqa: PTH110, PTH111 - these never raise
        raise InputError(f"{flag}{factors}: no such table or file. Use lifecycle, direct or a path.")
    return Factors(Path(factors).name, read_factors(factors, options))
