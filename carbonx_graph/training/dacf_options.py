"""Read what follows `dacf:`, a list of `OPTION=VALUE` and `FUEL=MODEL_OR_FILE`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass

from carbonx_graph.accounting.factors import BUILT_IN, Factors
from carbonx_graph.covariates.source_replacements import Replacement, load_replacement
from carbonx_graph.data.factor_table import read_factors
from carbonx_graph.data.fuels import FUELS
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.errors import InputError

_WEATHER_READERS = {"renewables": ("hydro", "solar", "wind"), "all": FUELS}
_OPTIONS = ("factors", "weather")


@dataclass(frozen=True)
class DacfOptions:
    """The emission factors, the fuels whose networks read weather, and what replaces a fuel's network."""

    factors: Factors
    weather_readers: tuple[str, ...]
    replacements: Mapping[str, Replacement]


def parse_options(source: str | None) -> DacfOptions:
    """Load the tables, models and files that `source` names.

    Raises:
        InputError: An option or source is unknown, repeated or empty, or what it names cannot be loaded.
    """
    given: dict[str, str] = {}
    for piece in source.split(",") if source else []:
        name, _, value = (part.strip() for part in piece.partition("="))
        if name not in _OPTIONS + FUELS:
            raise InputError(
                f"--model dacf: no option or source {name!r}. The options are {', '.join(_OPTIONS)}; "
                f"the sources are {', '.join(FUELS)}."
            )
        if name in given or not value:
            raise InputError(f"--model dacf: write {name}=VALUE once, with a value.")
        given[name] = value
    factors, readers = _load_factors(given.pop("factors", "lifecycle")), given.pop("weather", "renewables")
    if readers not in _WEATHER_READERS:
        raise InputError(
            f"--model dacf: weather={readers} should say which sources read --weather. "
            f"Use {' or '.join(_WEATHER_READERS)}."
        )
    replacements = {fuel: load_replacement(fuel, label) for fuel, label in given.items()}
    return DacfOptions(factors, _WEATHER_READERS[readers], replacements)


def _load_factors(label: str) -> Factors:
    if label in BUILT_IN:
        return BUILT_IN[label]
    if not os.path.exists(os.path.expanduser(label)):  # noqa: PTH110, PTH111 - these never raise
        raise InputError(
            f"--model dacf: factors={label} is no table or file. Use lifecycle, direct or a path."
        )
    return Factors(label, read_factors(label, ReadOptions()))
