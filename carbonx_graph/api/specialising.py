"""What `finetune` does when it is given weather."""

from __future__ import annotations

import logging
import os
from pathlib import Path

import numpy as np
import pandas as pd

from carbonx_graph.adapters.base import Forecaster, Inputs
from carbonx_graph.adapters.registry import Model, model_names
from carbonx_graph.data.text import listing
from carbonx_graph.errors import InputError
from carbonx_graph.panel import Panel, spell_hour
from carbonx_graph.progress import track
from carbonx_graph.training.finetuning import validation_start
from carbonx_graph.training.specialist import Specialist
from carbonx_graph.training.specialist_fitting import fit_grid, main_fuels

logger = logging.getLogger(__name__)


def specialise(
    panel: Panel, inputs: Inputs, model: Model, folder: Path, *, steps: int, seed: int
) -> pd.DataFrame:
    """Train networks for each grid that has weather, store them, and give a row of results for each.

    Raises:
        InputError: The model does not suit, or no grid has enough data with weather.
    """
    if inputs.weather is None:
        raise InputError("--generation is trained on together with the weather. Add --weather FILE.")
    specialist = Specialist.over(lasting_name(model), inputs.weather.variables, main_fuels(inputs, panel))
    stage, split = specialist.stage(inputs, panel.grids), validation_start(panel.start, panel.end)
    fits = {
        grid: fit_grid(specialist.base, stage, panel.select(np.array([row])), split, steps=steps, seed=seed)
        for row, grid in track(list(enumerate(panel.grids)), "Training each grid")
    }
    fitted = {grid: fit for grid, fit in fits.items() if fit is not None}
    need = f"a week of values with weather before {spell_hour(split)}, and some after it"
    if not fitted:
        raise InputError(f"No grid has {need}. Give more of both.")
    if len(fitted) < len(fits):
        logger.warning("Skipped %s: training needs %s.", listing(sorted(fits.keys() - fitted.keys())), need)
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
    rows = [
        {
            "grid": grid,
            "metric": "MAPE",
            "before": fit.before,
            "after": fit.after,
            "gain_percent": 100 * (1 - fit.after / fit.before) if fit.before else 0.0,
            "improved": fit.response is not None,
            "validation_start": spell_hour(split),
            "steps": fit.steps,
        }
        for grid, fit in fitted.items()
    ]
    return pd.DataFrame(rows)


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
