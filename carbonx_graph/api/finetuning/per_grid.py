"""What `finetune` does when each grid is to have its own model."""

from __future__ import annotations

import copy
import hashlib
import json
import shutil
import tempfile
from pathlib import Path
from typing import Any, Literal, NamedTuple

import pandas as pd

from carbonx_graph.core import storage
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Panel, latest_hour
from carbonx_graph.core.text import format_names
from carbonx_graph.data.output import atomic_path
from carbonx_graph.parallel.executor import Executor
from carbonx_graph.training import finetuning
from carbonx_graph.training.checkpoints import checkpoint_beside, fingerprint, grids_due, resuming
from carbonx_graph.training.results import SUMMARY, record_outcome
from carbonx_graph.training.trainable import Tunable

logger = get_logger(__name__)


class Tuning(NamedTuple):
    """How to train every grid's copy of `base`."""

    base: Tunable
    mode: Literal["head", "full"]
    steps: int
    seed: int


def finetune_each(executor: Executor, tuning: Tuning, panel: Panel, folder: Path) -> pd.DataFrame:
    """Tune a copy of the base on each grid, store them all in `folder`, and give a row for each.

    They gather in the folder `FOLDER.checkpoint`, which becomes `folder` when all are there.

    Raises:
        InputError: No grid has enough data, training diverges, or the checkpoint is another run's.
    """
    base, checkpoint = tuning.base, checkpoint_beside(folder)
    if base.reads:
        raise InputError(f"--model {base.name}: --per-grid trains on history alone. Remove covariates=yes.")
    run = _identity(tuning, panel)
    with resuming(checkpoint, run):
        storage.write_files(
            storage.part_folder(checkpoint, storage.BASE_PART), tuning.base.files({"run": run})
        )
    numbers = {grid: storage.BASE_PART + 1 + row for row, grid in enumerate(panel.grids)}
    parts = {grid: storage.part_folder(checkpoint, number) for grid, number in numbers.items()}
    due = grids_due(parts.values())
    # Cut to its own values, each grid validates on its own latest quarter.
    tasks = (panel.own_hours(row) for row in due)
    skipped: dict[str, list[str]] = {}
    for position, outcome in executor.map(_tune, (tuning, run), tasks, len(due), "Training each grid"):
        grid = panel.grids[due[position]]
        if isinstance(outcome, str):
            skipped.setdefault(outcome, []).append(grid)
        else:
            storage.write_files(parts[grid], outcome)

    manifests = {grid: storage.read_manifest(part, "model") for grid, part in parts.items() if part.exists()}
    refusals = [f"{format_names(sorted(grids), 50)}: {reason}" for reason, grids in sorted(skipped.items())]
    if not manifests:
        shutil.rmtree(checkpoint)
        raise InputError(f"No grid can be fine-tuned. {refusals[0]}")
    for refusal in refusals:
        logger.warning("Skipped %s", refusal)
    with storage.opening(checkpoint):
        records = {grid: manifest["training"] for grid, manifest in manifests.items()}
        rows = [{"grid": grid} | {name: record[name] for name in SUMMARY} for grid, record in records.items()]
        trained_until = latest_hour([manifest.get("trained_until") for manifest in manifests.values()])
        validated_until = latest_hour([record["validated_until"] for record in records.values()])
    if unhelped := [row["grid"] for row in rows if not row["improved"]]:
        logger.warning(
            "Fine-tuning did not help %s on validation, so the original weights are kept there.",
            format_names(unhelped),
        )
    manifest = {
        "adapter": "per-grid",
        "grids": {grid: numbers[grid] for grid in manifests},
        "trained_until": trained_until,
        "training": _record(tuning, run) | {"validated_until": validated_until},
    }
    with atomic_path(checkpoint / storage.MANIFEST) as temporary:
        temporary.write_bytes(storage.manifest_bytes("model", manifest))
    storage.move_into_place(checkpoint, folder)
    return pd.DataFrame(rows)


def _identity(tuning: Tuning, panel: Panel) -> str:
    """Hash the model, the data and the settings."""
    files = tuning.base.files({})
    settings = json.dumps([fingerprint(panel), tuning.mode, tuning.steps, tuning.seed])
    digest = hashlib.sha256(settings.encode() + files[storage.MANIFEST])
    digest.update(files[storage.WEIGHTS])
    return digest.hexdigest()[:16]


def _tune(shared: tuple[Tuning, str], panel: Panel) -> storage.Files | str:
    """Give the stored model of a panel's one grid, or else why its data is too little."""
    tuning, run = shared
    model = copy.deepcopy(tuning.base)
    try:
        task = finetuning.forecasting_task(model, panel)
        task.validate()
    except InputError as error:
        return str(error)
    try:
        with tempfile.TemporaryDirectory() as scratch:
            outcome = finetuning.finetune(
                model,
                task,
                tuning.mode,
                steps=tuning.steps,
                seed=tuning.seed,
                checkpoint=Path(scratch, "checkpoint"),
                identity=run,
            )
    except InputError as error:
        raise InputError(f"{format_names(panel.grids)}: {error}") from error
    summary = record_outcome(model, task, outcome)
    return model.files(_record(tuning, run) | {"validated_until": model.validated_until} | summary)


def _record(tuning: Tuning, run: str) -> dict[str, Any]:
    return {
        "from": tuning.base.name,
        "task": "forecast",
        "mode": tuning.mode,
        "seed": tuning.seed,
        "run": run,
    }
