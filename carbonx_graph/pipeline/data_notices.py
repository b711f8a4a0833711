"""Say which values were set aside, and how old the rest are."""

from __future__ import annotations

import logging
from collections import defaultdict

import numpy as np

from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Mask, format_hour
from carbonx_graph.core.text import format_names
from carbonx_graph.pipeline.usable_data import UsableData

logger = get_logger(__name__)

# Live data is usually an hour or two late, which is no cause for alarm.
_STALE_HOURS = 6
_MOST_LINES = 5


def report_last_origin(grids: tuple[str, ...], usable: UsableData, wanted: Mask) -> None:
    """Name the faults before the last origin, and the `wanted` grids whose data ends before it."""
    last = len(usable.origins) - 1
    faults = [(row, one) for (day, row), found in usable.faults.items() if day == last for one in found]
    for row, fault in faults[:_MOST_LINES]:
        logger.warning(
            "%s: set aside %s from %s, for %s. The forecast does without.",
            format_names([grids[row]]),
            fault.kind,
            format_hour(fault.start),
            _hours(fault.end - fault.start),
        )
    if more := sorted({grids[row] for row, _ in faults[_MOST_LINES:]}):
        logger.warning("%s: set aside faulty values too.", format_names(more))

    by_age = defaultdict(list)
    for row in np.flatnonzero(wanted & usable.known[last] & (usable.ages[last] > 0)).tolist():
        by_age[int(usable.ages[last, row])].append(grids[row])
    ages = sorted(by_age, reverse=True)
    for age in ages[:_MOST_LINES]:
        logger.log(
            logging.WARNING if age >= _STALE_HOURS else logging.INFO,
            "%s: the data ends %s before the origin, so the forecast is less certain than from fresh data.",
            format_names(by_age[age]),
            _hours(age),
        )
    if later := sorted(name for age in ages[_MOST_LINES:] for name in by_age[age]):
        logger.info("%s: the data ends before the origin too. See data_age.", format_names(later))


def report_all_origins(grids: tuple[str, ...], usable: UsableData, wanted: Mask) -> None:
    """Count the forecasts of a backtest before which values were set aside."""
    if faults := {cell: found for cell, found in usable.faults.items() if wanted[cell[1]]}:
        logger.warning(
            "%s: set aside %s before %d of the origins. The scores still count those hours.",
            format_names(sorted({grids[row] for _, row in faults})),
            " or ".join(sorted({one.kind for found in faults.values() for one in found})),
            len({day for day, _ in faults}),
        )


def _hours(count: int) -> str:
    return "1 hour" if count == 1 else f"{count:,} hours"
