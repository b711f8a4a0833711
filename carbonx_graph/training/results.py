"""What a fine-tuning run reports, and what its model remembers of it."""

from __future__ import annotations

from typing import Any

from carbonx_graph.core.forecaster import Forecaster
from carbonx_graph.core.panel import format_hour, latest_hour
from carbonx_graph.training.finetuning import Task
from carbonx_graph.training.loop import Outcome

SUMMARY = ("metric", "before", "after", "gain_percent", "improved", "validation_start", "steps")


def summarise(
    metric: str, before: float, after: float, improved: bool, split: int, steps: int
) -> dict[str, Any]:
    """Give the `SUMMARY` of a run whose validation began at the hour number `split`."""
    gain = 100 * (1 - after / before) if before else 0.0
    return dict(zip(SUMMARY, (metric, before, after, gain, improved, format_hour(split), steps), strict=True))


def record_outcome(tuned: Forecaster, task: Task, outcome: Outcome) -> dict[str, Any]:
    """Note on the model where its data ended, if its weights changed, and give the run's summary."""
    if outcome.improved:
        tuned.trained_until = latest_hour([task.split, tuned.trained_until])
        tuned.validated_until = latest_hour([task.end, tuned.validated_until])
    before, after = outcome.errors[0], min(outcome.errors)
    return summarise(task.metric, before, after, outcome.improved, task.split, outcome.steps)
