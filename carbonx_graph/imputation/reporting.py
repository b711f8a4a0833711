"""Say what imputation filled, what it found faulty, and what it left empty."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from carbonx_graph.core.gaps import runs
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.text import format_names

logger = get_logger(__name__)

_MOST_LISTED = 10
_TIME = "%Y-%m-%dT%H:%MZ"


def gaps_left(rows: pd.DataFrame, step_minutes: int) -> list[dict[str, Any]]:
    """List one grid's runs without a value: `grid`, `start` and `end` (ISO 8601), and `steps`."""
    step, gaps = pd.Timedelta(minutes=step_minutes), []
    for first, steps in zip(*runs(rows["value"].isna().to_numpy()), strict=True):
        start = rows["time"].iloc[first]
        edges = {"start": f"{start:{_TIME}}", "end": f"{start + steps * step:{_TIME}}"}
        gaps.append({"grid": rows["grid"].iloc[0], **edges, "steps": int(steps)})
    return gaps


def report(parts: Sequence[pd.DataFrame], gaps: Sequence[dict[str, Any]], max_gap_hours: int) -> None:
    """Log the outcome for the rows of each grid, with the `gaps` that were left."""
    filled, total = sum(part["imputed"].sum() for part in parts), sum(map(len, parts))
    logger.info("Filled %s of %s values.", f"{filled:,}", f"{total:,}")
    if gaps:
        _report_gaps(gaps, total, max_gap_hours)
    if unbounded := [
        part["grid"].iloc[0] for part in parts if (part["imputed"] & part["upper"].isna()).any()
    ]:
        logger.warning(
            "%s: too few values to calibrate on, so filled ones have no bounds.", format_names(unbounded)
        )
    faults = [line for part in parts if "fault" in part for line in _describe_faults(part)]
    for line in faults[:_MOST_LISTED]:
        logger.warning("%s", line)
    if len(faults) > _MOST_LISTED:
        logger.warning("The fault column lists these and %d more.", len(faults) - _MOST_LISTED)


def _report_gaps(gaps: Sequence[dict[str, Any]], total: int, max_gap_hours: int) -> None:
    empty = sum(gap["steps"] for gap in gaps)
    logger.warning(
        "Gaps of over %d hours are left empty: %d, with %s values (%.1f%% of all), so totals will be short. "
        "--max-gap sets that.",
        max_gap_hours,
        len(gaps),
        f"{empty:,}",
        100 * empty / total,
    )
    for gap in sorted(gaps, key=lambda gap: -gap["steps"])[:_MOST_LISTED]:
        logger.warning("%r: empty from %s to %s, steps: %d.", *gap.values())
    if len(gaps) > _MOST_LISTED:
        logger.warning("The rows without a value show these and %d more.", len(gaps) - _MOST_LISTED)


def _describe_faults(rows: pd.DataFrame) -> list[str]:
    """Give a line for each recurring glitch, and then one for each other run of faults."""
    grid, recurs = rows["grid"].iloc[0], (rows["fault"] == "glitch").to_numpy()
    lines = [
        f"{grid!r}: glitch of {value:g} from {times.iloc[0]:{_TIME}} to {times.iloc[-1]:{_TIME}}, "
        f"steps: {len(times)}."
        for value, times in rows[recurs].groupby("original")["time"]
    ]
    for first, steps in zip(*runs((rows["fault"] != "").to_numpy() & ~recurs), strict=True):
        fault, value, time = (rows[column].iloc[first] for column in ("fault", "original", "time"))
        lines.append(f"{grid!r}: {fault} of {value:g} at {time:{_TIME}}, steps: {steps}.")
    return lines
