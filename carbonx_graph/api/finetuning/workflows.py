"""The five things that `finetune` can train, and the choice among them."""

from __future__ import annotations

import hashlib
from dataclasses import replace
from typing import Literal

import pandas as pd

from carbonx_graph.adapters.mlp.model import Mlp, Settings
from carbonx_graph.adapters.registry import load_imputer
from carbonx_graph.api.finetuning.per_grid import Tuning, finetune_each
from carbonx_graph.api.finetuning.request import TuningRequest
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import format_hour
from carbonx_graph.data.arguments import describe, parse_hour
from carbonx_graph.data.readers.series import read_regular
from carbonx_graph.parallel.connection import open_executor
from carbonx_graph.pipeline.inputs import read_inputs
from carbonx_graph.training import finetuning
from carbonx_graph.training.checkpoints import checkpoint_beside, fingerprint
from carbonx_graph.training.results import record_outcome
from carbonx_graph.training.trainable import Trainable, Tunable, TunableImputer
from carbonx_graph.transfer.workflow import Plan, new_mlp, train_for_target

logger = get_logger(__name__)


def run_workflow(request: TuningRequest) -> pd.DataFrame:
    """Train what the request asks for, store it, and give the rows of results."""
    checkpoint_beside(request.folder)  # Refuses an unusable folder before any work.
    if request.with_weather:
        return _with_weather(request)
    if request.per_grid:
        return _per_grid(request)
    if request.task == "impute":
        return _imputer(request)
    start = new_mlp(request.model) or request.load_tunable()
    if isinstance(start, Settings | Mlp):
        return _for_target(request, start, request.mode or "full")
    if not request.targeted:
        return _forecaster(request, start)
    if request.target is None and request.transfer is None and not request.trials:
        raise InputError("--local-time places a target and its sources. Add --target, or remove it.")
    return _for_target(request, start, request.mode or "head")


def _with_weather(request: TuningRequest) -> pd.DataFrame:
    from carbonx_graph.api.finetuning.weather import finetune_with_weather

    with open_executor(request.cluster, request.workers) as executor:
        panel = request.read_panel()
        inputs = read_inputs(request.inputs, panel, request.options)
        return finetune_with_weather(
            panel,
            inputs,
            request.model,
            request.folder,
            steps=request.steps,
            seed=request.seed,
            executor=executor,
        )


def _per_grid(request: TuningRequest) -> pd.DataFrame:
    with open_executor(request.cluster, request.workers) as executor:
        panel = request.read_panel()
        tuning = Tuning(request.load_tunable(), request.mode or "head", request.steps, request.seed)
        return finetune_each(executor, tuning, panel, request.folder)


def _for_target(
    request: TuningRequest, start: Settings | Tunable, mode: Literal["head", "full"]
) -> pd.DataFrame:
    plan = Plan(
        request.target,
        request.transfer,
        request.steps,
        mode,
        request.trials,
        request.seed,
        request.local_time,
    )
    return train_for_target(start, request.read_panel(), request.folder, plan)


def _forecaster(request: TuningRequest, model: Tunable) -> pd.DataFrame:
    panel = request.read_panel()
    task = finetuning.forecasting_task(model, panel)
    return _train_and_store(request, model, task, request.mode or "head", fingerprint(panel))


def _imputer(request: TuningRequest) -> pd.DataFrame:
    end = parse_hour(request.until, "--until", request.options.timezone)
    series, _ = read_regular(request.data, request.options)
    if end is not None:
        series = [
            replace(one, values=one.values[one.minutes < 60 * end]) for one in series if one.start < 60 * end
        ]
        if not series:
            raise InputError(
                f"{describe(request.data)} has nothing before {format_hour(end)}. Give a later --until."
            )
    imputer = load_imputer(request.model)
    if not isinstance(imputer, TunableImputer):
        raise InputError(f"--model {request.model} cannot be fine-tuned to impute. See `carbonx models`.")
    digest = hashlib.sha256(b"".join(one.values.tobytes() for one in series)).hexdigest()
    task = finetuning.imputation_task(imputer, series)
    return _train_and_store(request, imputer, task, request.mode or "full", digest)


def _train_and_store(
    request: TuningRequest,
    model: Trainable,
    task: finetuning.Task,
    mode: Literal["head", "full"],
    digest: str,
) -> pd.DataFrame:
    """Train one model on the data whose hash is `digest`, and give its row of results."""
    checkpoint, identity = checkpoint_beside(request.folder), f"{model.name} {task.name} {mode} {digest}"
    outcome = finetuning.finetune(
        model, task, mode, steps=request.steps, seed=request.seed, checkpoint=checkpoint, identity=identity
    )
    summary = record_outcome(model, task, outcome)
    if not outcome.improved:
        logger.warning("Fine-tuning did not help on validation, so the original weights are kept.")
    record = {"from": model.name, "task": task.name, "mode": mode, "seed": request.seed}
    model.save(request.folder, record | {"validated_until": model.validated_until} | summary)
    checkpoint.unlink(missing_ok=True)
    return pd.DataFrame([summary])
