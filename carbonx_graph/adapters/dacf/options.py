"""Parse the options after `dacf:`, a list of `OPTION=VALUE` and `FUEL=MODEL_OR_FILE`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from carbonx_graph.accounting.factors import Factors, choose_factors
from carbonx_graph.adapters.dacf.replacements import Replacement, load_replacement
from carbonx_graph.adapters.options import split_options
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.fuels import FUELS
from carbonx_graph.data.options import ReadOptions

_WEATHER_FUELS = {"renewables": ("hydro", "solar", "wind"), "all": FUELS}
_OPTIONS = ("factors", "weather")


@dataclass(frozen=True)
class DacfOptions:
    """The emission factors, the fuels whose networks read weather, and what replaces a fuel's network."""

    factors: Factors
    weather_fuels: tuple[str, ...]
    replacements: Mapping[str, Replacement]


def parse_options(source: str | None) -> DacfOptions:
    """Load the tables, models and files that `source` names.

    Raises:
        InputError: An option or source is unknown, repeated or empty, or what it names cannot be loaded.
    """
    given = split_options("dacf", source, _OPTIONS + FUELS)
    factors = choose_factors(given.pop("factors", "lifecycle"), ReadOptions(), "--model dacf:factors=")
    readers = given.pop("weather", "renewables")
    if readers not in _WEATHER_FUELS:
        raise InputError(
            f"--model dacf: weather={readers} should say which sources read --weather. "
            f"Use {' or '.join(_WEATHER_FUELS)}."
        )
    replacements = {fuel: load_replacement(fuel, label) for fuel, label in given.items()}
    return DacfOptions(factors, _WEATHER_FUELS[readers], replacements)
