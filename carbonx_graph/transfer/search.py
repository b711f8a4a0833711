"""Search for an MLP's settings with Optuna: TPE proposes them, and successive halving stops the weak."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import Any

from carbonx_graph.adapters.mlp.model import Mlp, Settings
from carbonx_graph.core.errors import missing_extra
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import WEEK_HOURS
from carbonx_graph.data.output import atomic_path
from carbonx_graph.training.checkpoints import foreign_checkpoint
from carbonx_graph.transfer.training import TrainingRun, TransferData, train_from_scratch

logger = get_logger(__name__)

_RANDOM_TRIALS = 5


def search(defaults: Settings, data: TransferData, run: TrainingRun, trials: int) -> Settings:
    """Give the settings with which one network validates best after the first stage, `defaults` included.

    Finished trials are logged among the checkpoints. A resumed search reports their errors again instead of
    training, and so makes the same choices.

    Raises:
        InputError: Optuna is missing, or the log is damaged or of another run.
    """
    try:
        import optuna
    except ImportError as error:
        raise missing_extra("--trials", "research") from error
    log, curves, tried = run.checkpoints / "search.json", _finished_trials(run), []

    def objective(trial: Any) -> float:
        tried.append(settings := _suggest(trial))
        errors: list[float] = []

        def report(error: float) -> float:
            errors.append(error)
            trial.report(min(errors), len(errors) - 1)
            if trial.should_prune():
                raise optuna.TrialPruned
            return error

        if trial.number < len(curves):
            return min(map(report, curves[trial.number]))
        model = Mlp(settings, data.zone, run.seed)
        task = data.task(model, 0)
        try:
            train_from_scratch(model, task._replace(validate=lambda: report(task.validate())), run)
        except optuna.TrialPruned:
            log_trial(errors)
            raise
        log_trial(errors)
        return min(errors)

    def log_trial(errors: list[float]) -> None:
        curves.append(errors)
        logger.info("Trial %d of %d: MAPE %.2f.", len(curves), trials, min(errors))
        with atomic_path(log) as temporary:
            temporary.write_text(json.dumps({run.identity: curves}), encoding="utf-8")

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        study = optuna.create_study(
            sampler=optuna.samplers.TPESampler(n_startup_trials=_RANDOM_TRIALS, seed=run.seed),
            pruner=optuna.pruners.SuccessiveHalvingPruner(min_resource=2, reduction_factor=2),
        )
        study.enqueue_trial(_parameters(defaults))
        study.optimize(objective, trials)
    finally:
        optuna.logging.set_verbosity(verbosity)
    return replace(tried[study.best_trial.number], members=defaults.members)


def _suggest(trial: Any) -> Settings:
    layers = range(trial.suggest_int("layers", 2, 6))
    return Settings(
        tuple(trial.suggest_categorical(f"width {layer}", (64, 128, 256, 512)) for layer in layers),
        trial.suggest_int("look_back", WEEK_HOURS, 4 * WEEK_HOURS, step=WEEK_HOURS),
        trial.suggest_float("learning_rate", 3e-4, 1e-2, log=True),
        trial.suggest_categorical("batch", (128, 256, 512)),
        members=1,
    )


def _parameters(settings: Settings) -> dict[str, float]:
    widths = {f"width {layer}": width for layer, width in enumerate(settings.widths)}
    others = {name: getattr(settings, name) for name in ("look_back", "learning_rate", "batch")}
    return {"layers": len(widths), **widths, **others}


def _finished_trials(run: TrainingRun) -> list[list[float]]:
    log = run.checkpoints / "search.json"
    try:
        return json.loads(log.read_bytes())[run.identity] if log.exists() else []
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise foreign_checkpoint(run.checkpoints) from error
