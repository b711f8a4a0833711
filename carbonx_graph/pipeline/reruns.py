"""Plan the extra runs that serve origins whose data is late or faulty."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from carbonx_graph.core.forecaster import MAX_HORIZON
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import DAY_HOURS, Integers, Mask, Panel
from carbonx_graph.pipeline.pipeline import Pipeline
from carbonx_graph.pipeline.usable_data import UsableData

logger = get_logger(__name__)

_MOST_RERUN_FORECASTS = 40_000
_MOST_RETRAININGS = 2


class Rerun(NamedTuple):
    """A run from `days` daily ends of data, the `first` of them an hour number.

    Attributes:
        screened: The position of the origin whose faults are blanked, if any.
        age: The hours after each end in which runs of weather still arrive.
        cells: The (origin, grid) positions that it serves, shape (cell, 2).
        alone: Whether it leaves out the neighbours, and the stages that read them.
    """

    first: int
    days: int
    screened: int | None
    age: int
    cells: Integers
    alone: bool = False


def plan_reruns(
    pipeline: Pipeline, panel: Panel, usable: UsableData, networks: Integers, wanted: Mask, delay: int
) -> list[Rerun]:
    """Cover the `wanted` grids wherever their network has faults, or their data is over `delay` hours late.

    Args:
        networks: A label for each grid, shared by those that must be forecast together.
    """
    faulty, screened = np.zeros((2, *usable.ends.shape), bool)
    for day, row in usable.faults:
        faulty[day, row] = screened[day, networks == networks[row]] = True
    late, servable = usable.ages > delay, usable.known & (usable.ages < MAX_HORIZON) & wanted
    reruns = _cover(pipeline, usable, (late | screened) & servable, screened, networks)

    days = min((panel.end - panel.start) // DAY_HOURS, pipeline.replayed_days + pipeline.calibration_days)
    work = days * sum(np.count_nonzero(networks == networks[run.cells[0, 1]]) for run in reruns)
    separable = not pipeline.adapter.joint and not all(stage.per_grid for stage in pipeline.stages)
    retrains = pipeline.adapter.trains_as_it_goes and len(reruns) > _MOST_RETRAININGS
    if not retrains and (work <= _MOST_RERUN_FORECASTS or not separable):
        return reruns
    # The last origin may be a live forecast, so it is always exact.
    last = (usable.origins == usable.origins[-1])[:, None]
    exact = _cover(pipeline, usable, (late | screened) & servable & last, screened, networks)
    if not (alone := (late | faulty) & servable & ~last).any():
        return exact
    if retrains:
        logger.warning(
            "%d forecasts read late or faulty data as it is after all, as each would train the model again.",
            alone.sum(),
        )
        return exact
    logger.warning(
        "%d forecasts from late or faulty data skip the head, as each would replay the whole network. "
        "Their neighbours read that data as it is.",
        alone.sum(),
    )
    singly = _cover(pipeline, usable, alone, faulty, np.arange(len(networks)))
    return exact + [run._replace(alone=True) for run in singly]


def _cover(
    pipeline: Pipeline, usable: UsableData, due: Mask, screened: Mask, networks: Integers
) -> list[Rerun]:
    """Serve the cells that are `due` with few runs, the latest first."""
    runs: dict[tuple[int, int, int | None, int], list[tuple[int, int]]] = defaultdict(list)
    alike = defaultdict(list)
    for day, row in np.argwhere(due).tolist():
        end = int(usable.ends[day, row])
        age = 0 if pipeline.inputs.weather is None else int(usable.origins[day]) - end
        if screened[day, row]:
            runs[end, 1, day, age].append((day, row))
        else:
            # Ends at one hour of the day share their replayed origins.
            alike[networks[row], end % DAY_HOURS, age].append((day, row))
    for (_, _, age), positions in alike.items():
        cells = np.array(positions)
        cells = cells[np.argsort(usable.ends[*cells.T])]
        far_apart = np.diff(usable.ends[*cells.T]) > pipeline.calibration_days * DAY_HOURS
        for near in np.split(cells, np.flatnonzero(far_apart) + 1):
            first, last = usable.ends[*near[[0, -1]].T].tolist()
            runs[first, (last - first) // DAY_HOURS + 1, None, age] += near.tolist()
    return sorted((Rerun(*run, np.array(cells)) for run, cells in runs.items()), key=lambda run: -run.first)
