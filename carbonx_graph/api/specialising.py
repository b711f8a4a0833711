"""What `finetune` does when it is given weather."""

from __future__ import annotations

import logging
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from carbonx_graph.adapters.base import Adapter, Forecaster, Inputs
from carbonx_graph.adapters.registry import Model, model_names
from carbonx_graph.api.tuning_results import summarise
from carbonx_graph.api.workers.crew import Crew
from carbonx_graph.covariates.specialist_stage import SpecialistStage
from carbonx_graph.data.text import listing
from carbonx_graph.errors import InputError
from carbonx_graph.panel import Panel, spell_hour
from carbonx_graph.training.finetuning import validation_start
from carbonx_graph.training.specialist import Specialist
from carbonx_graph.training.specialist_fitting import Fitted, fit_grid, main_fuels

logger = logging.getLogger(__name__)


def specialise(
    panel: Panel,
    inputs: Inputs,
    model: Model,
    folder: Path,
    *,
    steps: int,
    seed: int,
    crew: Crew | None = None,
) -> pd.DataFrame:
    """Train networks for each grid that has weather, store them, and give a row of results for each.

    Raises:
        InputError: The model does not suit, or no grid has enough data with weather.
    """
    if inputs.weather is None:
        raise InputError("--generation is trained on together with the weather. Add --weather FILE.")
    specialist = Specialist.over(lasting_name(model), inputs.weather.variables, main_fuels(inputs, panel))
    if inputs.generation is not None and not specialist.fuels:
        raise InputError(
            "--generation has no power in the hours of the series. Give the same period in both."
        )
    stage, split = specialist.stage(inputs, panel.grids), validation_start(panel.start, panel.end)
    tasks = ((_stage_of(stage, grid), panel.select(np.array([row]))) for row, grid in enumerate(panel.grids))
    shared = specialist.base, split, steps, seed
    done = dict((crew or Crew()).map(_fit, shared, tasks, len(panel.grids), "Training each grid"))
    fits = {grid: done[row] for row, grid in enumerate(panel.grids)}
    fitted = {grid: fit for grid, fit in fits.items() if fit is not None}
    need = f"a week of values with weather before {spell_hour(split)}, and some after it"
    if not fitted:
        raise InputError(f"No grid has {need}. Give more of both.")
    if len(fitted) < len(fits):
        logger.warning("Skipped %s: training needs %s.", listing(sorted(fits.keys() - fitted.keys())), need)
    for grid, fit in fitted.items():
        if fit.after > fit.before:
            specialist.fuels.pop(grid, None)
            fitted[grid] = fit._replace(response=None, after=fit.before)
    specialist.responses = {grid: fit.response for grid, fit in fitted.items() if fit.response is not None}
    if unhelped := sorted(fitted.keys() - specialist.responses.keys()):
        logger.warning(
            "Training did not help %s on validation, so no networks are kept there.", listing(unhelped)
        )

    base = specialist.base
    specialist.trained_until = max(split, base.trained_until or split)
    record = {
        "seed": seed,
        "steps": steps,
        "validated_until": max(panel.end, base.validated_until or panel.end),
    }
    specialist.save(folder, record)
    return pd.DataFrame(
        {"grid": grid} | summarise("MAPE", fit.before, fit.after, fit.response is not None, split, fit.steps)
        for grid, fit in fitted.items()
    )


def _stage_of(stage: SpecialistStage, grid: str) -> SpecialistStage:
    """Keep one grid's weather and generation, which is all that its worker needs."""
    mixes = {grid: stage.mixes[grid]} if grid in stage.mixes else {}
    return replace(stage, weather=stage.weather.of_grids((grid,)), mixes=mixes)


def _fit(shared: tuple[Adapter, int, int, int], task: tuple[SpecialistStage, Panel]) -> Fitted | None:
    base, split, steps, seed = shared
    return fit_grid(base, *task, split, steps=steps, seed=seed)


def lasting_name(model: Model) -> str:
    """Name a model so that it can be loaded again from any working directory."""
    if isinstance(model, Forecaster):
        raise InputError("A model trained on weather records its base by name. Give a name or a folder.")
    label = os.fspath(model)
    name, colon, source = label.partition(":")
    if not (isinstance(model, str) and name in model_names()):
        return str(Path(label).expanduser().absolute())
    location, comma, options = source.partition(",")
    if location and Path(location).expanduser().is_dir():
        location = str(Path(location).expanduser().absolute())
    return name + colon + location + comma + options
