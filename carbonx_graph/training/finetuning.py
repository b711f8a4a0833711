"""Fine-tune a pretrained model on the user's series, for forecasting or for imputation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple, cast

import numpy as np
from torch import Tensor

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import Forecaster, Inputs, PanelForecaster
from carbonx_graph.core.panel import DAY_HOURS, Panel
from carbonx_graph.data.regular import Regular
from carbonx_graph.training.corpus import Corpus, random_gaps
from carbonx_graph.training.imputation_data import hide_patches
from carbonx_graph.training.loop import Outcome, Schedule, train
from carbonx_graph.training.trainable import Trainable, Tunable, TunableImputer

FEWEST_DAYS = 21
_VALIDATION_FORECASTS, _MOST_VALIDATION_STEPS = (32, 400), 20_000
_IMPUTATION_STEPS_IN_A_BATCH = 32_000


class Task(NamedTuple):
    """What to train on, and how to judge it.

    Attributes:
        metric: What `validate` returns.
        split: The hour number at which training data ends and validation starts.
        end: The hour number at which validation ends.
    """

    name: Literal["forecast", "impute"]
    metric: str
    split: int
    end: int
    batch_loss: Callable[[np.random.Generator], Tensor]
    validate: Callable[[], float]


def validation_start(
    start: int, end: int, task: str = "Fine-tuning", fewest_days: int = FEWEST_DAYS, longest_days: int = 90
) -> int:
    """Hold out the latest quarter of the hours from `start` to `end`, up to `longest_days`.

    Raises:
        InputError: They span under `fewest_days`.
    """
    days = (end - start) // DAY_HOURS
    if days < fewest_days:
        raise InputError(f"{task} takes {fewest_days} days of data, not {days}. Give more.")
    return end - DAY_HOURS * min(days // 4, longest_days)


def validation_metric(model: Forecaster) -> str:
    """Name the error that judges a model's point: MAE, in the values' unit, for a mean or a median."""
    return "MAE" if model.point in ("mean", "median") else "MAPE"


def forecasting_task(model: Tunable, panel: Panel) -> Task:
    """Train on windows before the split, and validate from origins spread over the time after it.

    Raises:
        InputError: The data is too short, or has no value late enough to validate on.
    """
    split, metric = validation_start(panel.start, panel.end), validation_metric(model)
    corpus = Corpus(panel.before(split), model.context_hours, model.tuning_horizon, every_day=metric == "MAE")

    def batch_loss(random: np.random.Generator) -> Tensor:
        windows, starts = corpus.draw(random, model.tuning_batch)
        history = windows[:, : corpus.past]
        history[random_gaps(random, len(windows), corpus.past) & (random.random((len(windows), 1)) < 0.3)] = (
            np.nan
        )
        return model.forecast_loss(windows, starts, random)

    return Task("forecast", metric, split, panel.end, batch_loss, forecast_validation(model, panel, split))


def forecast_validation(model: Tunable, panel: Panel, split: int) -> Callable[[], float]:
    """Give a function that finds the model's current `validation_metric`, on the hours from `split`."""
    scored, in_percent = min(model.tuning_horizon, 96), validation_metric(model) == "MAPE"
    # A model with small batches is a slow one.
    count = max(2, int(np.clip(4 * model.batch_size, *_VALIDATION_FORECASTS)) // len(panel.grids))
    origins = np.unique(np.linspace(split, panel.end - scored, count).astype(int))
    actual = panel.windows(origins, scored)
    divisor = np.where(actual > 0, actual / 100, np.nan) if in_percent else 1

    def validate() -> float:
        forecasts = cast(PanelForecaster, model).replay(panel, Inputs(), origins, scored, 95)
        errors = np.abs(forecasts.point - actual) / divisor
        counts = np.count_nonzero(~np.isnan(errors), axis=(0, 2))
        if not counts.any():
            kind = "positive value" if in_percent else "value"
            raise InputError(f"The latest quarter of the data has no {kind} to validate on. Give more.")
        return float(np.mean(np.nansum(errors, axis=(0, 2))[counts > 0] / counts[counts > 0]))

    return validate


def imputation_task(model: TunableImputer, series: Sequence[Regular]) -> Task:
    """Train on hidden patches before the split, and validate on fixed ones after it, by RMSE in spreads.

    Raises:
        InputError: The data is too short, or no series varies both before and after the split.
    """
    end = -(-max(one.start + len(one.values) * one.step_minutes for one in series) // 60)
    split = validation_start(min(one.start for one in series) // 60, end)
    early = [(one.values[one.minutes < 60 * split], one.step_minutes) for one in series]
    late = [(one.values[one.minutes >= 60 * split], one.step_minutes) for one in series]
    early, late = (
        [part for part in parts if len(np.unique(part[0][~np.isnan(part[0])])) > 1] for parts in (early, late)
    )
    if not early or not late:
        raise InputError("No series varies both early and late in the data. Give more.")
    places = [np.flatnonzero(~np.isnan(values)) for values, _ in early]
    steps = np.array([step for _, step in early])

    def batch_loss(random: np.random.Generator) -> Tensor:
        step = int(random.choice(steps))
        length = model.imputation_window(step)
        windows = np.full(
            (min(model.tuning_batch, max(2, _IMPUTATION_STEPS_IN_A_BATCH // length)), length), np.nan
        )
        for window, row in zip(
            windows, random.choice(np.flatnonzero(steps == step), len(windows)), strict=True
        ):
            values = early[row][0]
            first = np.clip(random.choice(places[row]) - length // 2, 0, max(0, len(values) - length))
            window[: len(values) - first] = values[first : first + length]
        return model.imputation_loss(windows, hide_patches(random, *windows.shape, step), step)

    def validate() -> float:
        errors, random = [], np.random.default_rng(0)
        for values, step in late:
            values = values[-max(2000, _MOST_VALIDATION_STEPS // len(late)) :]
            # Patches of seven steps start at every time of day.
            hidden = (random.random(len(values) // 7 + 1) < 0.4).repeat(7)[: len(values)] & ~np.isnan(values)
            shown = np.where(hidden, np.nan, values)
            if hidden.any() and not np.isnan(shown).all() and np.nanstd(values) > 0:
                misses = model.estimate(shown, hidden, step) - values[hidden]
                errors.append(np.sqrt(np.mean(misses**2)) / np.nanstd(values))
        if not errors:
            raise InputError("The latest quarter of the data has too few values to validate on. Give more.")
        return float(np.mean(errors))

    return Task("impute", "RMSE in standard deviations", split, end, batch_loss, validate)


def finetune(
    model: Trainable,
    task: Task,
    mode: Literal["head", "full"],
    *,
    steps: int,
    seed: int,
    checkpoint: Path,
    identity: str,
) -> Outcome:
    """Train `model` in place, and leave it with the weights that validated best: maybe its original ones."""
    schedule = Schedule(
        steps, model.tuning_rates[mode], seed=seed, check_every=max(1, steps // 10), patience=5
    )
    network = model.trainable(mode, task.name)
    weights = [
        weight for weight in network.parameters() if weight.requires_grad and model.weight_interpolation
    ]
    original = [weight.detach().clone() for weight in weights]

    def interpolate() -> list[Tensor]:
        """Move the weights part of the way back to the original ones, and give them as they were."""
        trained = [weight.data for weight in weights]
        for weight, start in zip(weights, original, strict=True):
            weight.data = weight.data.lerp(start, model.weight_interpolation)
        return trained

    def validate() -> float:
        trained, error = interpolate(), task.validate()
        for weight, values in zip(weights, trained, strict=True):
            weight.data = values
        return error

    outcome = train(
        network, task.batch_loss, schedule, validate=validate, checkpoint=checkpoint, identity=identity
    )
    interpolate()
    return outcome
