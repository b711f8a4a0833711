"""Fine-tune a model on the caller's series."""

from __future__ import annotations

import hashlib
import logging
from dataclasses import replace
from pathlib import Path
from typing import Literal, Unpack, cast

import pandas as pd

from carbonx_graph.adapters.base import Forecaster, Trainable, Tunable, TunableImputer
from carbonx_graph.adapters.registry import Model, load_adapter, load_imputer
from carbonx_graph.api.arguments import Duration, FilePath, Reading, Time, check_count, describe, parse_hour
from carbonx_graph.api.inputs import Sources, read_inputs, read_until
from carbonx_graph.data.series import ReadOptions, Source, read_regular
from carbonx_graph.errors import InputError
from carbonx_graph.panel import spell_hour
from carbonx_graph.training import finetuning
from carbonx_graph.training.pretraining import checkpoint_beside, fingerprint

logger = logging.getLogger(__name__)


def finetune(
    data: Source,
    output: FilePath,
    *,
    model: Model = "bundled",
    task: Literal["forecast", "impute"] = "forecast",
    mode: Literal["head", "full"] | None = None,
    weather: Source | None = None,
    weather_delay: Duration = 0,
    generation: Source | None = None,
    until: Time | None = None,
    steps: int = 500,
    seed: int = 0,
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """Train a pretrained model further on one grid or many, and store it in the folder `output`.

    The latest quarter of the data, up to 90 days, validates. The weights that do best there are kept, even
    if they are the original ones. An interrupted run resumes from `OUTPUT.checkpoint` when called again.

    Args:
        model: A model that `models()` lists as fine-tuning, or a stored one. An instance is changed in place.
        task: What to get better at.
        mode: Train only the output layers, or all weights. By default "head" to forecast, which
            overfits less, and "full" to impute.
        weather: As for `forecast`. The model then stays as it is, and each grid's networks correct it.
        generation: MW by source, for those networks to read too.
        until: Use only the data before this time.
        steps: The most training steps.

    Returns:
        One row: the `metric`, the validation error `before` and `after`, `gain_percent`, whether the
        weights `improved`, `validation_start` and the `steps` taken. With weather, a row for each `grid`,
        whose `before` is the weather stage that needs no training.

    Raises:
        InputError: The data is too short or unusable, the model cannot be tuned for the task, `output`
            holds other files, or the checkpoint is another run's.
    """
    if task not in ("forecast", "impute"):
        raise InputError(f"--task {task}: no such task. Use forecast or impute.")
    with_weather = weather is not None or generation is not None
    if with_weather and (task != "forecast" or mode is not None):
        raise InputError("--weather trains networks that correct a forecast. Remove --task and --mode.")
    if mode is None:
        mode = "head" if task == "forecast" else "full"
    if mode not in ("head", "full"):
        raise InputError(f"--mode {mode}: no such mode. Use head or full.")
    steps, seed = check_count(steps, "--steps"), check_count(seed, "--seed", least=0)
    folder, options = Path(output).expanduser(), ReadOptions(**reading)
    checkpoint = checkpoint_beside(folder)
    if with_weather:
        from carbonx_graph.api.specialising import specialise

        panel = read_until(data, options, until)
        inputs = read_inputs(Sources(None, weather, weather_delay, generation), panel, options)
        return specialise(panel, inputs, model, folder, steps=steps, seed=seed)
    prepare = _forecasting if task == "forecast" else _imputation
    tunable, job, digest = prepare(data, options, until, model)
    tuned = cast(Forecaster, tunable)

    identity = f"{tuned.name} {task} {mode} {digest}"
    outcome = finetuning.finetune(
        tunable, job, mode, steps=steps, seed=seed, checkpoint=checkpoint, identity=identity
    )
    before, after = outcome.errors[0], min(outcome.errors)
    summary = {
        "metric": job.metric,
        "before": before,
        "after": after,
        "gain_percent": 100 * (1 - after / before) if before else 0.0,
        "improved": outcome.improved,
        "validation_start": spell_hour(job.split),
        "steps": outcome.steps,
    }
    if outcome.improved:
        tuned.trained_until = max(job.split, tuned.trained_until or job.split)
        tuned.validated_until = max(job.end, tuned.validated_until or job.end)
    else:
        logger.warning("Fine-tuning did not help on validation, so the original weights are kept.")
    record = {
        "from": tuned.name,
        "task": task,
        "mode": mode,
        "seed": seed,
        "validated_until": tuned.validated_until,
    }
    tunable.save(folder, record | summary)
    checkpoint.unlink(missing_ok=True)
    return pd.DataFrame([summary])


def _forecasting(
    data: Source, options: ReadOptions, until: Time | None, model: Model
) -> tuple[Trainable, finetuning.Task, str]:
    panel, adapter = read_until(data, options, until), load_adapter(model)
    if not isinstance(adapter, Tunable):
        raise InputError(f"--model {adapter.name} cannot be fine-tuned to forecast. See `carbonx models`.")
    return adapter, finetuning.forecasting_task(adapter, panel), fingerprint(panel)


def _imputation(
    data: Source, options: ReadOptions, until: Time | None, model: Model
) -> tuple[Trainable, finetuning.Task, str]:
    end, (series, _) = parse_hour(until, "--until", options.timezone), read_regular(data, options)
    if end is not None:
        series = [
            replace(one, values=one.values[one.minutes < 60 * end]) for one in series if one.start < 60 * end
        ]
        if not series:
            raise InputError(f"{describe(data)} has nothing before {spell_hour(end)}. Give a later --until.")
    imputer = load_imputer(model)
    if not isinstance(imputer, TunableImputer):
        raise InputError(f"--model {model} cannot be fine-tuned to impute. See `carbonx models`.")
    digest = hashlib.sha256(b"".join(one.values.tobytes() for one in series)).hexdigest()
    return imputer, finetuning.imputation_task(imputer, series), digest
