"""Carbon intensity from generation by source and flows between grids."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Unpack

import numpy as np
import pandas as pd

from carbonx_graph.accounting.factors import choose_factors
from carbonx_graph.accounting.ledger import EVERY_GRID, settle
from carbonx_graph.accounting.tracing import SCHEMES
from carbonx_graph.core.arguments import FilePath
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.generation import Generation
from carbonx_graph.core.messages import get_logger, public
from carbonx_graph.core.panel import Flows, Panel, format_hour, times_of
from carbonx_graph.core.text import format_names
from carbonx_graph.data.arguments import Reading, describe
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.flows import read_flows
from carbonx_graph.data.readers.generation import read_generation
from carbonx_graph.data.readers.series import find_grid

logger = get_logger(__name__)


@public
def account(
    generation: Source,
    flows: Source | None = None,
    *,
    scheme: str = "direct",
    factors: FilePath | pd.DataFrame | Mapping[str, float] = "lifecycle",
    assume: float | Mapping[str, float] | None = None,
    by_origin: bool = False,
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """Work out the hourly carbon intensity of each grid's consumption, or without flows, its production.

    An hour's result depends on that hour and earlier ones only.

    Args:
        generation: MW by grid and source.
        flows: MW from grid to grid.
        scheme: How imports mix: `direct`, `aggregate`, `one-hop`, or `production` for not at all.
        factors: `lifecycle`, `direct`, a table of `source`, `factor` and optionally `grid`, or a mapping
            from source to gCO2eq/kWh.
        assume: gCO2eq/kWh of exports from neighbours without generation: one number, or one by grid, with
            `"*"` for the rest. By default, the hour's mean production intensity of the other grids.
        by_origin: Give what each grid consumed of each grid's generation instead.
        column: The column that holds the values.
        grid: The grids to keep once the whole network is traced, or the name of a file's only one.
        timezone: The zone of times that state none, such as "Europe/Berlin".
        unit: The unit of the values in the data, such as "GW" or "MWh".
        date_order: "dmy" or "mdy", for dates such as 01/02/2024.
        decimal: The decimal mark, "." or ",".
        encoding: The encoding of text files, such as "cp1250".
        layout: A TOML file that declares the roles of a file's columns, a mapping of the same, or a list.

    Returns:
        `time` (UTC, hour start), `grid`, `value` (gCO2eq/kWh; NaN where unknown), and the labels `basis`,
        `scheme` and `factors`; or `time`, `grid`, `origin_grid`, `mw` and `scheme`. `attrs["unknown"]`
        counts the network's unknown grid-hours by cause.

    Raises:
        InputError: A file or option cannot be used, generation and flows share no grid or hour, or over 1%
            of a grid's power is in columns whose role is not known.

    Example:
        >>> import pandas as pd
        >>> mix = pd.DataFrame({"time": ["2024-01-01T00:00Z"], "coal": 100, "wind": 300})
        >>> account(mix)["value"].round(2).tolist()
        [213.25]
    """
    if scheme not in SCHEMES:
        raise InputError(f"--scheme {scheme}: unknown scheme. Use one of {', '.join(SCHEMES)}.")
    options = ReadOptions(**reading)
    table, assumed = choose_factors(factors, options), _check_assumptions(assume)
    generated = read_generation(generation, options, rated=table.names)
    kept = [find_grid(describe(generation), generated.grids, name) for name in options.grids]
    exchanged = None
    if flows is None and scheme != "production":
        logger.info("With no --flows, this is the intensity of production.")
        scheme = "production"
    elif flows is not None and scheme != "production":
        exchanged = read_flows(flows, options, unit=options.unit)
        _check_overlap(describe(flows), generated, exchanged, assumed)
    ledger = settle(generated, exchanged, scheme, table, assumed)
    labels = {"basis": "production" if exchanged is None else "consumption", "scheme": scheme}
    if by_origin:
        frame = ledger.origins().assign(scheme=scheme)
    else:
        frame = _every_hour(ledger.intensity).assign(**labels, factors=table.label)
    if kept:
        frame = frame[frame["grid"].isin(kept)].reset_index(drop=True)
    frame.attrs.update(unit="MW" if by_origin else ledger.intensity.unit, unknown=ledger.unknown)
    return frame


def _every_hour(panel: Panel) -> pd.DataFrame:
    grid, hour = np.indices(panel.values.shape).reshape(2, -1)
    names = pd.array(panel.grids, dtype="str").take(grid)
    return pd.DataFrame({"time": times_of(hour + panel.start), "grid": names, "value": panel.values.ravel()})


def _check_assumptions(assume: float | Mapping[str, float] | None) -> dict[str, float]:
    if assume is None:
        return {}
    assumed = dict(assume) if isinstance(assume, Mapping) else {EVERY_GRID: assume}
    for value in assumed.values():
        if not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
            raise InputError(f"--assume {value}: give gCO2eq/kWh from 0 up, such as 450 or RU=450.")
    return assumed


def _check_overlap(name: str, generation: Generation, flows: Flows, assumed: Mapping[str, float]) -> None:
    connected = sorted({grid for border in flows.borders for grid in border})
    if not set(connected) & set(generation.grids):
        raise InputError(
            f"{name}: the flows join {format_names(connected)}, but the generation is of "
            f"{format_names(generation.grids)}. Use the same names in both; --grid names a file that "
            "states none."
        )
    spans = [(data.start, data.start + data.mw.shape[-1]) for data in (flows, generation)]
    if max(first for first, _ in spans) >= min(end for _, end in spans):
        flowing, generating = (" to ".join(map(format_hour, span)) for span in spans)
        raise InputError(
            f"{name}: the flows run {flowing}, and the generation {generating}. Give one period."
        )
    if strangers := sorted(map(str, set(assumed) - {EVERY_GRID, *connected})):
        raise InputError(
            f"--assume: {format_names(strangers)} has no flows. Name one of {format_names(connected, 20)}."
        )
    if islands := sorted(set(generation.grids) - set(connected)):
        logger.warning(
            "%s: there are no flows for %s, so they keep their own mix.", name, format_names(islands)
        )
