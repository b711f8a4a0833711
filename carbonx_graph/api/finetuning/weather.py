"""What `finetune` does when it is given weather."""

from __future__ import annotations

import hashlib
import shutil
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from carbonx_graph.adapters.base import Adapter
from carbonx_graph.adapters.registry import Model
from carbonx_graph.adapters.weather_tuned.fitting import Fitted, fit_grid, main_fuels
from carbonx_graph.adapters.weather_tuned.model import WeatherTunedModel
from carbonx_graph.adapters.weather_tuned.stage import TunedWeatherStage
from carbonx_graph.core import storage
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import Inputs
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Panel, format_hour, latest_hour
from carbonx_graph.core.text import format_names
from carbonx_graph.parallel.executor import Executor
from carbonx_graph.stages.corrections import metric_name
from carbonx_graph.training.checkpoints import checkpoint_beside, fingerprint, grids_due, resuming
from carbonx_graph.training.finetuning import validation_start
from carbonx_graph.training.results import summarise
from carbonx_graph.training.trainable import Trainable

logger = get_logger(__name__)


class _Terms(NamedTuple):
    """What the training of every grid has in common."""

    base: Adapter
    split: int
    steps: int
    seed: int


def finetune_with_weather(
    panel: Panel, inputs: Inputs, model: Model, folder: Path, *, steps: int, seed: int, executor: Executor
) -> pd.DataFrame:
    """Train networks for each grid that has weather, store them, and give a row of results for each.

    Finished grids gather in the folder `FOLDER.checkpoint`, from which an interrupted run resumes.

    Raises:
        InputError: The model does not suit, no grid has enough data with weather, or the checkpoint is
            another run's.
    """
    if inputs.weather is None:
        raise InputError("--generation is trained on together with the weather. Add --weather FILE.")
    tuned = WeatherTunedModel.over(model, inputs.weather.variables, main_fuels(inputs, panel))
    if inputs.generation is not None and not tuned.fuels:
        raise InputError(
            "--generation has no power in the hours of the series. Give the same period in both."
        )
    base, split = tuned.base, validation_start(panel.start, panel.end)
    stage, terms = tuned.stage(inputs, panel.grids), _Terms(base, split, steps, seed)
    checkpoint = checkpoint_beside(folder)
    need = f"a week of values with weather before {format_hour(split)}, and some after it"
    with resuming(checkpoint, _identity(terms, stage, panel)):
        fits = _fit_all(executor, terms, stage, panel, checkpoint)
        if not fits:
            raise InputError(f"No grid has {need}. Give more of both.")
    if skipped := sorted(set(panel.grids) - set(fits)):
        logger.warning("Skipped %s: training needs %s.", format_names(skipped), need)
    tuned.fuels = {
        grid: fuels for grid, fuels in tuned.fuels.items() if grid in fits and fits[grid].reads_mix
    }
    tuned.networks = {grid: fit.network for grid, fit in fits.items() if fit.network is not None}
    if unhelped := sorted(fits.keys() - tuned.networks.keys()):
        logger.warning(
            "Training did not help %s on validation, so no networks are kept there.", format_names(unhelped)
        )
    tuned.trained_until = latest_hour([split, base.trained_until])
    tuned.save(
        folder,
        {"seed": seed, "steps": steps, "validated_until": latest_hour([panel.end, base.validated_until])},
    )
    shutil.rmtree(checkpoint, ignore_errors=True)
    return pd.DataFrame(
        {"grid": grid}
        | summarise(metric_name(base.point), fit.before, fit.after, fit.network is not None, split, fit.steps)
        for grid, fit in fits.items()
    )


def _identity(terms: _Terms, stage: TunedWeatherStage, panel: Panel) -> str:
    """Hash the model, the settings and all the data."""
    base, *settings = terms
    series = [fingerprint(one) for one in (panel, *stage.mixes.values())]
    names = base.name, base.point, base.fingerprint, stage.weather.grids, stage.weather.variables
    digest = hashlib.sha256(repr((names, settings, series)).encode())
    if base.fingerprint is None and isinstance(base, Trainable):
        digest.update(base.files({})[storage.MANIFEST])  # It holds the checksum of the weights.
    for array in (stage.weather.keys, stage.weather.values):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()[:16]


def _fit_all(
    executor: Executor, terms: _Terms, stage: TunedWeatherStage, panel: Panel, checkpoint: Path
) -> dict[str, Fitted]:
    """Train the grids that the checkpoint lacks, and give all that had enough data."""
    parts = [storage.part_folder(checkpoint, row) for row in range(len(panel.grids))]
    due = grids_due(parts)
    tasks = ((_stage_of(stage, panel.grids[row]), panel.select(np.array([row]))) for row in due)
    for position, fit in executor.map(_fit, terms, tasks, len(due), "Training each grid"):
        if fit is not None:
            fit.save(parts[due[position]])
    return {grid: Fitted.load(part) for grid, part in zip(panel.grids, parts, strict=True) if part.exists()}


def _stage_of(stage: TunedWeatherStage, grid: str) -> TunedWeatherStage:
    """Keep one grid's weather and generation, which is all that its worker needs."""
    mixes = {grid: stage.mixes[grid]} if grid in stage.mixes else {}
    return replace(stage, weather=stage.weather.of_grids((grid,)), mixes=mixes)


def _fit(terms: _Terms, task: tuple[TunedWeatherStage, Panel]) -> Fitted | None:
    return fit_grid(terms.base, *task, terms.split, steps=terms.steps, seed=terms.seed)
