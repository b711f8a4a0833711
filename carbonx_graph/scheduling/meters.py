"""A meter's readings as energy over intervals."""

from __future__ import annotations

import datetime as dt
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Floats, Mask
from carbonx_graph.core.text import format_names
from carbonx_graph.data.parsing.units import POWER
from carbonx_graph.data.readings import HOUR_US, Readings, infer_durations
from carbonx_graph.scheduling.clock import DAY, HOUR, moments_of

logger = get_logger(__name__)

# A running total hardly ever falls, and it is either long or far above its own steps.
_MANY_RISES, _HIGH_START = 8, 10
_MOST_FALLS, _FEWEST_RISES = 0.01, 0.1
_LONGEST_DROPOUT = 10_000
# A step of up to this many usual ones is jitter, and no gap.
_JITTER = 1.5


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


def to_meter(readings: Readings, zone: dt.tzinfo, *, cumulative: bool | None) -> Meter:
    """Turn sorted, distinct readings of one series in MW into energy used. Exports count as no use.

    Args:
        readings: As the readers give them: energy has been divided by each reading's duration.
        zone: That of the readings' clock, whose days and months differ in length.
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
    known = ~np.isnan(readings.value)
    if known.sum() < 1 + bool(cumulative) or not readings.duration.all():
        raise InputError(f"{source} has too few readings to tell their interval. Give more of them.")

    start, end = readings.time[known] / 1e6, _ends(readings, zone)[known]
    is_energy = readings.file_unit is not None and readings.file_unit.is_energy
    hours = readings.duration[known] / HOUR_US if is_energy else (end - start) / HOUR
    kwh = 1000 * readings.value[known] * hours
    if cumulative and not is_energy:
        raise InputError(
            f"{source} holds power, which has no running total. Remove --cumulative, or give --unit."
        )
    if cumulative:
        meter = _differences(source, start, kwh)
    elif cumulative is None and is_energy and _is_running_total(kwh):
        raise InputError(
            f"{source}: the readings keep rising, like a meter's running total. "
            "Give --cumulative if that is what they are, or else --no-cumulative."
        )
    else:
        meter = Meter(start, end, kwh)
    if exported := -meter.kwh[meter.kwh < 0].sum():
        logger.warning(
            "%s: negative readings of %.4g kWh are taken for exports, and left out.", source, exported
        )
    if (step := np.median(meter.end - meter.start) / HOUR) > 1:
        logger.info("%s: each reading is spread evenly over its %.0f hours or so.", source, step)
    return meter._replace(kwh=np.maximum(meter.kwh, 0))


def _ends(readings: Readings, zone: dt.tzinfo) -> Floats:
    """Give the end of each reading. Unless the file states it, that is the next reading, but for gaps."""
    start = readings.time / 1e6
    following = np.append(start[1:], np.inf)
    end = np.minimum(start + readings.duration / 1e6, following)
    inferred = infer_durations(replace(readings, duration=np.zeros_like(readings.duration))).duration
    if not np.array_equal(inferred, readings.duration):
        return end
    steps = following - start
    usual = float(np.median(steps[:-1]))
    # A logger that writes whenever the power changes keeps to no step.
    is_even = np.mean(np.abs(steps[:-1] - usual) <= usual / 4) > 0.5
    end = np.where(steps <= max(_JITTER * usual, 0 if is_even else HOUR), following, end)
    if is_even and (days := round(usual / DAY)):
        length = pd.DateOffset(months=1) if 28 <= days <= 31 else pd.DateOffset(days=days)
        last = dt.datetime.fromtimestamp(start[-1], zone).replace(tzinfo=None)
        end[-1] = moments_of((last + length).to_pydatetime(), zone)[0]
    return end


def _is_running_total(kwh: Floats) -> bool:
    steps, noise = np.diff(kwh), 1e-9 * np.abs(kwh).max()
    rises = steps[steps > noise]
    if len(rises) < max(2, _FEWEST_RISES * len(steps)):
        return False
    steady = np.sum(steps < -noise) <= max(_MOST_FALLS * len(steps), len(rises) >= 3 * _MANY_RISES)
    return bool(steady and (len(rises) >= _MANY_RISES or kwh[0] > _HIGH_START * np.median(rises)))


def _strays(totals: Floats) -> Mask:
    """Mark readings that leave a running total and jump back to it. A reset climbs back slowly, if at all."""
    stray = np.zeros(len(totals), bool)
    for fall in np.flatnonzero(np.diff(totals) < -1e-9 * np.abs(totals).max()) + 1:
        if stray[fall]:
            continue
        before, later = totals[fall - 1], totals[fall : fall + _LONGEST_DROPOUT]
        back = int(np.argmax(later >= before))
        if back and later[back - 1] - later[0] <= (before - later[0]) / 2:
            stray[fall : fall + back] = True
        elif fall > 1 and 0 < totals[fall - 2] <= later[0]:
            stray[fall - 1] = True
    return stray


def _differences(source: str, times: Floats, totals: Floats) -> Meter:
    falls = np.mean(np.diff(totals) < -1e-9 * np.abs(totals).max())
    if falls <= 0.25 and (stray := _strays(totals)).any():
        logger.warning("%s: left out %d readings that stray from the running total.", source, stray.sum())
        times, totals = times[~stray], totals[~stray]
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
