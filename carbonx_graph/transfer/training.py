"""Train for a target: first on source grids, if there are any, then on the target's own hours."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Literal, cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from carbonx_graph.adapters.base import Adapter
from carbonx_graph.adapters.mlp.model import Mlp
from carbonx_graph.adapters.mlp.workdays import Calendar
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import MIN_OBSERVED_HOURS
from carbonx_graph.core.panel import DAY_HOURS, Integers, Panel, format_hour
from carbonx_graph.core.text import format_names
from carbonx_graph.data.clocks import local_hours
from carbonx_graph.imputation.faults import without_outliers
from carbonx_graph.training.finetuning import Task, finetune, forecast_validation, validation_metric
from carbonx_graph.training.loop import Outcome, Schedule, train
from carbonx_graph.training.trainable import Tunable

# After a warm start, the target takes this fraction of the steps.
_WARM_START_STEP_SHARE = 0.25
_WEIGHT_DECAY = 0.1


@dataclass(frozen=True)
class TransferData:
    """The target's and the sources' series for one run of transfer learning.

    Attributes:
        target: Trains before the hour number `split`, and from there on validates every stage, uncleaned.
        sources: Train before `split`. Their later hours are never read.
        zones: The local time of each grid.
        zone: The local time in which the trained model forecasts.
    """

    target: Panel
    sources: Panel | None
    split: int
    zones: Mapping[str, str]
    zone: str

    @cached_property
    def stages(self) -> list[Panel]:
        """The cleaned training hours of each stage, in order."""
        panels = [self.target] if self.sources is None else [self.sources, self.target]
        return [without_outliers(panel.before(self.split)) for panel in panels]

    def task(self, model: Tunable, stage: int) -> Task:
        """Give the loss and validation of one of `stages`. Raises `InputError` if it has too little data."""
        validate = forecast_validation(model, self.target, self.split)
        batch_loss = self._batch_loss(model, self.stages[stage])
        return Task("forecast", validation_metric(model), self.split, self.target.end, batch_loss, validate)

    def _batch_loss(self, model: Tunable, panel: Panel) -> Callable[[np.random.Generator], Tensor]:
        """Draw windows with their gaps open: filling them beforehand would read across their origins."""
        past, future = cast(Adapter, model).context_hours, model.tuning_horizon
        values = panel.between(panel.start - past, panel.end + future).astype(np.float32).clip(min=0)
        windows, hours = sliding_window_view(values, past + future, axis=1), np.arange(panel.start, panel.end)
        seen = np.cumsum(values[:, past - DAY_HOURS - 1 : past + len(hours) - 1] > 0, axis=1)
        recent: Integers = seen[:, DAY_HOURS:] - seen[:, :-DAY_HOURS]
        grids, columns = np.nonzero((recent >= MIN_OBSERVED_HOURS) & (panel.values > 0))
        if not len(grids):
            raise InputError(
                f"{format_names(panel.grids)}: too few positive values before {format_hour(self.split)}, "
                "where validation starts. Give earlier data."
            )
        zones = [self.zones[grid] for grid in panel.grids]
        if isinstance(model, Mlp):
            calendar = Calendar(zones, panel.start, panel.end)
        else:
            # Other models read UTC, so a source is moved until its local hours fall on the target's.
            shifts = np.array([local_hours(hours, zone) for zone in zones]) - local_hours(hours, self.zone)

        def batch_loss(random: np.random.Generator) -> Tensor:
            picks = random.integers(len(grids), size=model.tuning_batch)
            grid, column = grids[picks], columns[picks]
            if isinstance(model, Mlp):
                return model.loss(windows[grid, column], calendar.features(grid, hours[column]))
            return model.forecast_loss(windows[grid, column], hours[column] + shifts[grid, column], random)

        return batch_loss


@dataclass(frozen=True)
class TrainingRun:
    """How to train. `checkpoints` is a folder, and `identity` describes the data and settings."""

    mode: Literal["head", "full"]
    steps: int
    seed: int
    checkpoints: Path
    identity: str


def train_from_scratch(model: Mlp, task: Task, run: TrainingRun, checkpoint: Path | None = None) -> Outcome:
    """Train every layer of a new MLP in place, and keep the trained weights that validate best."""
    schedule = Schedule(
        run.steps,
        model.settings.learning_rate,
        _WEIGHT_DECAY,
        run.seed,
        check_every=max(1, run.steps // 10),
        patience=5,
    )
    return train(
        model.trainable("full", "forecast"),
        task.batch_loss,
        schedule,
        validate=task.validate,
        checkpoint=checkpoint,
        identity=run.identity,
        keep_initial=False,
    )


def transfer(
    model: Tunable, data: TransferData, run: TrainingRun, *, new: bool
) -> tuple[Task, list[Outcome]]:
    """Train `model` in place through every stage, and give the last task and each stage's outcome.

    Args:
        new: Whether the model is an MLP with random weights, all of which its first stage then trains.
    """
    tasks, outcomes = [data.task(model, stage) for stage in range(len(data.stages))], []
    for stage, task in enumerate(tasks):
        checkpoint = run.checkpoints / f"stage-{stage}"
        if new and stage == 0:
            outcome = train_from_scratch(cast(Mlp, model), task, run, checkpoint)
        else:
            outcome = finetune(
                model,
                task,
                run.mode,
                steps=run.steps,
                seed=run.seed,
                checkpoint=checkpoint,
                identity=run.identity,
            )
        outcomes.append(outcome)
        run = replace(run, steps=max(1, int(_WARM_START_STEP_SHARE * run.steps)))
    return tasks[-1], outcomes
