"""A meter's readings as energy over intervals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Floats
from carbonx_graph.core.text import format_names
from carbonx_graph.data.parsing.units import POWER
from carbonx_graph.data.readings import HOUR_US, Readings
from carbonx_graph.scheduling.clock import HOUR

logger = get_logger(__name__)

# A running total hardly ever falls, and it is either long or far above its own steps.
_FEWEST_READINGS, _MANY_READINGS, _HIGH_START = 5, 72, 30
_MOST_FALLS, _FEWEST_RISES = 0.01, 0.1


class Meter(NamedTuple):
    """The `kwh` used from each `start` to its `end`, in seconds since 1970, sorted and not overlapping."""

    start: Floats
    end: Floats
    kwh: Floats

    def used_between(self, edges: Floats) -> Floats:
        """Give the kWh between consecutive `edges`, with each reading spread evenly over its interval."""
        totals = np.concatenate([[0], np.cumsum(self.kwh)])
        knots = np.column_stack([self.start, self.end]).ravel()
        return np.diff(np.interp(edges, knots, totals.repeat(2)[1:-1]))

    def seconds_between(self, edges: Floats) -> Floats:
        """Give the time that readings cover between consecutive `edges`."""
        return self._replace(kwh=self.end - self.start).used_between(edges)


def to_meter(readings: Readings, *, cumulative: bool | None) -> Meter:
    """Turn sorted, distinct readings of one series in MW into energy used. Exports count as no use.

    Args:
        readings: As the readers give them: energy has been divided by each reading's duration.
        cumulative: Whether the values were a running total of energy. None refuses values that look so.

    Raises:
        InputError: The readings are not those of one meter, or their unit or their kind is unclear.
    """
    source = readings.source
    if len(readings.names) > 1:
        raise InputError(f"{source} holds {format_names(readings.names)}. Choose one meter with --column.")
    if readings.unit is None:
        raise InputError(f"{source} does not state its unit. Give --unit, such as kWh or W.")
    if readings.unit != POWER:
        raise InputError(f"{source} holds {readings.unit}, not energy or power. Give the meter's file first.")
    readings = readings.take(~np.isnan(readings.value))
    if len(readings.time) < 1 + bool(cumulative) or not readings.duration.all():
        raise InputError(f"{source} has too few readings to tell their interval. Give more of them.")

    start, kwh = readings.time / 1e6, 1000 * readings.value * (readings.duration / HOUR_US)
    if cumulative:
        meter = _differences(source, start, kwh)
    elif cumulative is None and _is_running_total(kwh):
        raise InputError(
            f"{source}: the readings keep rising, like a meter's running total. "
            "Give --cumulative if that is what they are, or else --no-cumulative."
        )
    else:
        end = np.minimum(start + readings.duration / 1e6, np.append(start[1:], np.inf))
        meter = Meter(start, end, kwh)
    if exported := -meter.kwh[meter.kwh < 0].sum():
        logger.warning(
            "%s: negative readings of %.4g kWh are taken for exports, and left out.", source, exported
        )
    if (step := np.median(meter.end - meter.start) / HOUR) > 1:
        logger.info("%s: each reading is spread evenly over its %.0f hours or so.", source, step)
    return meter._replace(kwh=np.maximum(meter.kwh, 0))


def _is_running_total(kwh: Floats) -> bool:
    steps, noise = np.diff(kwh), 1e-9 * np.abs(kwh).max()
    rises = steps[steps > noise]
    if len(kwh) < _FEWEST_READINGS or len(rises) < max(2, _FEWEST_RISES * len(steps)):
        return False
    steady = np.mean(steps < -noise) <= _MOST_FALLS
    return bool(steady and (len(kwh) >= _MANY_READINGS or kwh[0] > _HIGH_START * np.median(rises)))


def _differences(source: str, times: Floats, totals: Floats) -> Meter:
    # A logger that loses its meter writes 0, and then the old total again.
    dropouts = (totals == 0) & (np.maximum.accumulate(totals) > 0)
    times, totals = times[~dropouts], totals[~dropouts]
    used = np.diff(totals)
    kept = used >= -1e-9 * np.abs(totals).max()
    if not kept.any() or np.mean(~kept) > 0.25:
        raise InputError(
            f"{source}: the readings often fall, so they are no running total. Remove --cumulative."
        )
    if not kept.all():
        logger.warning(
            "%s: the total falls %d times. Those intervals count as unmetered.", source, (~kept).sum()
        )
    return Meter(times[:-1][kept], times[1:][kept], np.maximum(used[kept], 0))
