"""Forecast from origins after the last usable value: from where the data ends, less the hours between."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import MAX_HORIZON
from carbonx_graph.core.messages import muted
from carbonx_graph.core.panel import DAY_HOURS, Integers, Mask, Panel
from carbonx_graph.pipeline.pipeline import Pipeline
from carbonx_graph.pipeline.result import Result, ResultBuilder
from carbonx_graph.pipeline.screening import Fault, find_recent_faults
from carbonx_graph.stages.reuse import GridMemo

# Runs a pipeline on a panel from a first origin, for a count of days.
Runner = Callable[[Pipeline, Panel, int, int], Result]


@dataclass(frozen=True)
class UsableData:
    """How far each grid's data can be used at each of the daily `origins`.

    Attributes:
        ends: The hour number after the last usable value, (origin, grid).
        known: Whether there is such a value, shaped alike.
        faults: The values set aside, by the position of the origin and the grid.
    """

    origins: Integers
    ends: Integers
    known: Mask
    faults: dict[tuple[int, int], list[Fault]]

    @classmethod
    def at(cls, panel: Panel, origins: Integers, delay: int = 0) -> UsableData:
        """Screen the values that lie at least `delay` hours before each origin."""
        ends, faults = np.empty((len(origins), len(panel.grids)), np.int64), {}
        for row, values in enumerate(panel.values):
            after_values = np.append(panel.start, panel.start + 1 + np.flatnonzero(~np.isnan(values)))
            ends[:, row] = _latest(after_values, origins - delay)
            for day, found in find_recent_faults(panel, row, ends[:, row]).items():
                faults[day, row] = found
                for fault in reversed(found):
                    if fault.end >= ends[day, row]:
                        ends[day, row] = (
                            max(fault.repaired, default=_latest(after_values, np.array(fault.start)) - 1) + 1
                        )
        return cls(origins, ends, ends > panel.start, faults)

    @property
    def ages(self) -> Integers:
        """The hours from each end to its origin."""
        return self.origins[:, None] - self.ends

    def without_faults(self, panel: Panel, rows: Integers, day: int | None) -> Panel:
        """Keep the grids in `rows`, without the values that the origin at position `day` set aside."""
        part = panel.select(rows)
        if day is not None:
            for values, row in zip(part.values, rows.tolist(), strict=True):
                for fault in self.faults.get((day, row), ()):
                    values[fault.start - panel.start : fault.end - panel.start] = np.nan
                    values[[hour - panel.start for hour in fault.repaired]] = list(fault.repaired.values())
        return part


def _latest(ascending: Integers, by: Integers) -> Integers:
    return ascending[np.maximum(np.searchsorted(ascending, by, "right") - 1, 0)]


class _Rerun(NamedTuple):
    """`days` daily ends from `first`.

    Attributes:
        screened: The position of the origin whose faults are blanked, if any.
        age: The hours after each end in which runs of weather still arrive.
    """

    first: int
    days: int
    screened: int | None
    age: int


def forecast_usable(
    pipelines: Callable[[int], Pipeline],
    panel: Panel,
    usable: UsableData,
    wanted: Mask,
    delay: int = 0,
    runner: Runner = Pipeline.run,
) -> Result:
    """Forecast each `wanted` grid (grid,) from each origin, as from the end of its usable data.

    Hours that lie more than 504 after that end come from the origin itself, and are not calibrated.

    Args:
        pipelines: Gives the pipeline that knows the weather published up to so many hours after an origin.
        delay: The hours by which all data is late; with the horizon, at most 504.
        runner: Does the one large run, of the origins whose data is no later than that.
    """
    pipeline = pipelines(0)
    origins, ages, horizon = usable.origins, usable.ages, pipeline.horizon
    groups = pipeline.groups(panel.grids)
    group_of = {row: number for number, group in enumerate(groups) for row in group}
    screened = np.zeros(ages.shape, bool)
    for day, row in usable.faults:
        screened[day, groups[group_of[row]]] = True
    apart = ((ages > delay) | screened) & usable.known & (ages < MAX_HORIZON) & wanted
    together = (~apart | (ages + horizon > MAX_HORIZON)) & wanted

    def with_neighbours(rows: Integers) -> Integers:
        return np.sort(np.concatenate([groups[number] for number in {group_of[row] for row in rows}]))

    memo = GridMemo() if apart.any() else None
    whole = ResultBuilder(panel.grids, origins, horizon, pipeline.adapter.name)
    if reported := bool(together.any()):
        rows = with_neighbours(np.flatnonzero(together.any(axis=0)))
        longer = replace(pipelines(delay), horizon=horizon + delay, memo=memo)
        result = runner(longer, panel.select(rows), int(origins[0]) - delay, len(origins))
        fresh = (ages[:, rows] == delay)[..., None]
        result = replace(result, calibrated=result.calibrated & fresh, data_age=ages[:, rows] - delay)
        if not delay and not apart.any() and len(rows) == len(panel.grids):
            return result
        whole.put((slice(None), rows), result, skip=delay)

    for run, cells in _plan(usable, apart, screened, group_of, pipeline):
        rows = with_neighbours(cells[:, 1])
        longer = replace(pipelines(run.age), horizon=min(MAX_HORIZON, horizon + int(ages[*cells.T].max())))
        longer = replace(longer, memo=memo if run.age == delay else None)
        try:
            with muted() if reported else nullcontext():
                result = longer.run(usable.without_faults(panel, rows, run.screened), run.first, run.days)
        except InputError:
            # A model that trains may have too little data by an earlier end. Such hours go unserved.
            if not together.any():
                raise
            whole.clear(tuple(cells.T))
            continue
        reported = reported or len(origins) > 1 or len(groups) < len(panel.grids)
        for day, row in cells:
            of = (usable.ends[day, row] - run.first) // DAY_HOURS, np.searchsorted(rows, row)
            whole.put((day, row), result, of, int(ages[day, row]))
    return whole.result()


def _plan(
    usable: UsableData, apart: Mask, screened: Mask, group_of: dict[int, int], pipeline: Pipeline
) -> Iterator[tuple[_Rerun, Integers]]:
    """Cover the cells `apart` with few runs, latest first, each with its (origin, grid) positions."""
    runs, alike = defaultdict(list), defaultdict(list)
    for day, row in np.argwhere(apart).tolist():
        end = int(usable.ends[day, row])
        age = 0 if pipeline.inputs.weather is None else int(usable.origins[day]) - end
        if screened[day, row]:
            runs[_Rerun(end, 1, day, age)].append((day, row))
        else:
            # Ends at one hour of the day share their replayed origins.
            alike[group_of[row], end % DAY_HOURS, age].append((day, row))
    for (_, _, age), positions in alike.items():
        cells = np.array(positions)
        cells = cells[np.argsort(usable.ends[*cells.T])]
        for near in np.split(
            cells, np.flatnonzero(np.diff(usable.ends[*cells.T]) > pipeline.calibration_days * DAY_HOURS) + 1
        ):
            first, last = usable.ends[*near[[0, -1]].T].tolist()
            runs[_Rerun(first, (last - first) // DAY_HOURS + 1, None, age)] += near.tolist()
    return ((run, np.array(runs[run])) for run in sorted(runs, key=lambda run: -run.first))
