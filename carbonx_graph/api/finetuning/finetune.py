"""Fine-tune a model on the caller's series."""

from __future__ import annotations

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Literal, Unpack, cast

import pandas as pd

from carbonx_graph.adapters.mlp.model import Mlp
from carbonx_graph.adapters.registry import Model, load_adapter, load_imputer
from carbonx_graph.api.finetuning.per_grid import Tuning, finetune_each
from carbonx_graph.core.arguments import FilePath, check_count
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import Forecaster
from carbonx_graph.core.messages import get_logger, public
from carbonx_graph.core.panel import format_hour
from carbonx_graph.data.arguments import Duration, Reading, Time, describe, parse_delay, parse_hour
from carbonx_graph.data.clocks import LocalTime
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.series import read_regular
from carbonx_graph.parallel.connection import open_executor
from carbonx_graph.pipeline.inputs import InputFiles, read_inputs, read_until
from carbonx_graph.training import finetuning
from carbonx_graph.training.checkpoints import checkpoint_beside, fingerprint
from carbonx_graph.training.results import record_outcome
from carbonx_graph.training.trainable import Trainable, Tunable, TunableImputer
from carbonx_graph.transfer.workflow import Plan, new_mlp, train_for_target

logger = get_logger(__name__)


@public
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
    steps: int | None = None,
    seed: int = 0,
    target: str | None = None,
    transfer: str | None = None,
    trials: int = 0,
    local_time: LocalTime | None = None,
    per_grid: bool = False,
    cluster: str | None = None,
    workers: int | None = None,
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """Train a pretrained model further on one grid or many, and store it in the folder `output`.

    The latest quarter of the data, up to 90 days, validates. The weights that do best there are kept, even
    if they are the original ones. An interrupted run resumes from `OUTPUT.checkpoint` when called again.

    Args:
        model: A model that `models()` lists as fine-tuning, or a stored one. An instance is changed in place.
        task: What to get better at.
        mode: Train only the output layers, or all weights. By default "head" to forecast, which
            overfits less, and "full" to impute or for an MLP.
        weather: As for `forecast`. The model then stays as it is, and each grid's networks correct it.
        generation: MW by source, for those networks to read too.
        until: Use only the data before this time.
        steps: The most training steps: 500, or 2,000 for a new MLP (`model` "mlp" or "mlp:MEMBERS").
        target: The one grid to train for, on its own hours cleared of outliers.
        transfer: First learn from "all" other grids, or from the target's "cluster" among 4 ("cluster:N").
            The target then takes a quarter as many `steps`.
        trials: How many settings to try for a new MLP.
        local_time: As for `cluster`.
        per_grid: Train a copy of the model for each grid. One with too little data is named and skipped.
        cluster: As for `backtest`, to share out the grids of `per_grid` or of `weather`.
        workers: Likewise.

    Returns:
        One row: the `metric`, the validation error `before` and `after`, `gain_percent`, whether the
        weights `improved`, `validation_start` and the `steps` taken. With `per_grid` or weather, a row for
        each `grid`. With weather, `before` is the weather stage that needs no training. With `transfer`,
        also the count of `sources` and the error `after_sources`.

    Raises:
        InputError: The data is too short or unusable, the model cannot be tuned for the task, `output`
            holds other files, the checkpoint is another run's, or the cluster cannot be used.
    """
    if task not in ("forecast", "impute"):
        raise InputError(f"--task {task}: no such task. Use forecast or impute.")
    with_weather = weather is not None or generation is not None
    if with_weather and (task != "forecast" or mode is not None):
        raise InputError("--weather trains networks that correct a forecast. Remove --task and --mode.")
    if with_weather and per_grid:
        raise InputError("--weather trains networks for each grid already. Remove --per-grid.")
    if parse_delay(weather_delay, "--weather-delay") and weather is None:
        raise InputError("--weather-delay counts from issue times. Add --weather FILE, or remove it.")
    if per_grid and task != "forecast":
        raise InputError("--per-grid trains models that forecast. Remove it, or --task impute.")
    if not (per_grid or with_weather) and (cluster is not None or workers is not None):
        raise InputError(
            "--cluster and --workers share out grids, but one model of all grids trains in one process. "
            "Remove them, or add --per-grid. For clusters of grids, write --transfer cluster:N."
        )
    settings, trials = new_mlp(model), check_count(trials, "--trials", least=0)
    targeted = bool(settings or trials) or any(given is not None for given in (target, transfer, local_time))
    if targeted and (per_grid or with_weather or task != "forecast"):
        raise InputError(
            "--model mlp, --target, --transfer, --trials and --local-time train one forecaster on history. "
            "Remove --per-grid, --weather, --generation and --task."
        )
    default_mode = mode is None
    if steps is None:
        steps = 2000 if settings else 500
    if mode is None:
        mode = "head" if task == "forecast" else "full"
    if mode not in ("head", "full"):
        raise InputError(f"--mode {mode}: no such mode. Use head or full.")
    steps, seed = check_count(steps, "--steps"), check_count(seed, "--seed", least=0)
    folder, options = Path(output).expanduser(), ReadOptions(**reading)
    checkpoint = checkpoint_beside(folder)
    if with_weather:
        from carbonx_graph.api.finetuning.weather import finetune_with_weather

        with open_executor(cluster, workers) as executor:
            panel = read_until(data, options, until)
            inputs = read_inputs(InputFiles(None, weather, weather_delay, generation), panel, options)
            return finetune_with_weather(
                panel, inputs, model, folder, steps=steps, seed=seed, executor=executor
            )
    if per_grid:
        with open_executor(cluster, workers) as executor:
            panel = read_until(data, options, until)
            return finetune_each(executor, Tuning(_tunable(model), mode, steps, seed), panel, folder)
    if task == "forecast":
        start = settings or _tunable(model)
        if settings or isinstance(start, Mlp):
            mode, targeted = "full" if default_mode else mode, True
        elif targeted and target is None and transfer is None and not trials:
            raise InputError("--local-time places a target and its sources. Add --target, or remove it.")
        if targeted:
            plan = Plan(target, transfer, steps, mode, trials, seed, local_time)
            return train_for_target(start, read_until(data, options, until), folder, plan)
        model = cast(Forecaster, start)
    prepare = _forecasting if task == "forecast" else _imputation
    tunable, job, digest = prepare(data, options, until, model)
    tuned = cast(Forecaster, tunable)

    identity = f"{tuned.name} {task} {mode} {digest}"
    outcome = finetuning.finetune(
        tunable, job, mode, steps=steps, seed=seed, checkpoint=checkpoint, identity=identity
    )
    summary = record_outcome(tuned, job, outcome)
    if not outcome.improved:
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
    panel, adapter = read_until(data, options, until), _tunable(model)
    return adapter, finetuning.forecasting_task(adapter, panel), fingerprint(panel)


def _tunable(model: Model) -> Tunable:
    adapter = load_adapter(model)
    if adapter.trains_as_it_goes:
        raise InputError(
            f"--model {adapter.name} cannot be fine-tuned: it trains as it forecasts. Give it to forecast."
        )
    if not isinstance(adapter, Tunable):
        raise InputError(f"--model {adapter.name} cannot be fine-tuned to forecast. See `carbonx models`.")
    return adapter


def _imputation(
    data: Source, options: ReadOptions, until: Time | None, model: Model
) -> tuple[Trainable, finetuning.Task, str]:
    end, (series, _) = parse_hour(until, "--until", options.timezone), read_regular(data, options)
    if end is not None:
        series = [
            replace(one, values=one.values[one.minutes < 60 * end]) for one in series if one.start < 60 * end
        ]
        if not series:
            raise InputError(f"{describe(data)} has nothing before {format_hour(end)}. Give a later --until.")
    imputer = load_imputer(model)
    if not isinstance(imputer, TunableImputer):
        raise InputError(f"--model {model} cannot be fine-tuned to impute. See `carbonx models`.")
    digest = hashlib.sha256(b"".join(one.values.tobytes() for one in series)).hexdigest()
    return imputer, finetuning.imputation_task(imputer, series), digest
