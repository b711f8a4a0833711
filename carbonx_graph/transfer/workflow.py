"""The workflow behind `finetune --target` and `finetune --model mlp`: split, train and store."""

from __future__ import annotations

import shutil
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, cast

import numpy as np
import pandas as pd

from carbonx_graph.adapters.mlp.model import Mlp, Settings
from carbonx_graph.adapters.registry import Model
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import Forecaster
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Panel, format_hour
from carbonx_graph.core.text import format_names
from carbonx_graph.data.clocks import LocalTime, stated_zones, zones_of
from carbonx_graph.data.readers.series import find_grid
from carbonx_graph.training.checkpoints import checkpoint_beside, fingerprint, resuming
from carbonx_graph.training.finetuning import validation_start
from carbonx_graph.training.loop import Outcome
from carbonx_graph.training.results import record_outcome, summarise
from carbonx_graph.training.trainable import Tunable
from carbonx_graph.transfer.profiles import DEFAULT_CLUSTERS, Dendrogram, profiles
from carbonx_graph.transfer.search import search
from carbonx_graph.transfer.training import TrainingRun, TransferData, transfer

logger = get_logger(__name__)

_MOST_MEMBERS = 100


@dataclass(frozen=True)
class Plan:
    """How to train for a target grid. Raises `InputError` if the choices do not fit together.

    Attributes:
        target: The grid to train for, or None for all grids together.
        transfer: The grids to train on first: "all", "cluster", "cluster:N", or None for none.
        steps: The most steps of the first stage.
        mode: Whether fine-tuning trains the output layers or all of them.
        trials: How many sets of hyperparameters to try for a new MLP.
        local_time: The grids' time zones, where their names do not give them.
    """

    target: str | None
    transfer: str | None
    steps: int
    mode: Literal["head", "full"] = "full"
    trials: int = 0
    seed: int = 0
    local_time: LocalTime | None = None

    def __post_init__(self) -> None:
        if self.transfer not in (None, "all") and not self.clusters:
            raise InputError(f"--transfer {self.transfer}: use all, cluster, or a count such as cluster:6.")
        if self.transfer is not None and self.target is None:
            raise InputError("--transfer learns from other grids for one. Name that one with --target.")

    @property
    def clusters(self) -> int:
        """How many clusters `transfer` asks for; 0 for none."""
        name, colon, count = str(self.transfer).partition(":")
        if name != "cluster":
            return 0
        return DEFAULT_CLUSTERS if not colon else int(count) if count.isdecimal() else 0


def new_mlp(model: Model) -> Settings | None:
    """Give the settings that `mlp` or `mlp:MEMBERS` starts from, and None for any other model."""
    name, colon, members = model.partition(":") if isinstance(model, str) else ("", "", "")
    if name != "mlp" or (colon and not members.isdecimal()):
        return None
    if colon and not 1 <= int(members) <= _MOST_MEMBERS:
        raise InputError(f"--model {model}: give 1 to {_MOST_MEMBERS} members, such as mlp:20.")
    return Settings(members=int(members)) if colon else Settings()


def train_for_target(
    start: Tunable | Settings, panel: Panel, folder: Path, plan: Plan, split: int | None = None
) -> pd.DataFrame:
    """Train a model, or a new MLP of these settings, store it in `folder`, and give the row of results.

    Args:
        split: The hour number at which validation starts; by default the target's latest quarter validates.

    Raises:
        InputError: The target or its sources are missing or too short, or the checkpoint is another run's.
    """
    new = isinstance(start, Settings)
    if plan.trials and not new:
        raise InputError("--trials searches for the shape of a new network. Add --model mlp, or remove it.")
    if new and plan.mode == "head" and plan.transfer is None:
        raise InputError(
            "--mode head would leave a new MLP's other layers random. Add --transfer, or remove it."
        )
    name = "mlp" if new else cast(Forecaster, start).name
    if not new and cast(Forecaster, start).reads:
        raise InputError(f"--model {name}: --target trains on history alone. Remove covariates=yes.")
    if plan.target is not None:
        try:
            plan = replace(plan, target=find_grid("", panel.grids, plan.target))
        except InputError:
            raise InputError(
                f"--target {plan.target}: no such grid. Use one of {format_names(panel.grids)}."
            ) from None
    data, checkpoints = _split_data(panel, plan, split), checkpoint_beside(folder)
    identity = repr((start if new else name, replace(plan, local_time=data.zones), split, fingerprint(panel)))
    run = TrainingRun(plan.mode, plan.steps, plan.seed, checkpoints, identity)
    with resuming(checkpoints, identity):
        model = _starting_model(start, data, run, plan.trials)
        untrained = data.task(model, -1).validate() if new else None
        task, stages = transfer(model, data, run, new=new)
    outcome = Outcome(
        sum(stage.steps for stage in stages), [error for stage in stages for error in stage.errors]
    )
    if not outcome.improved:
        logger.warning("Fine-tuning did not help on validation, so the original weights are kept.")

    tuned = cast(Forecaster, model)
    summary = record_outcome(tuned, task, outcome)
    if untrained is not None:
        after = summary["after"]
        summary = summarise(task.metric, untrained, after, after < untrained, task.split, outcome.steps)
        if not summary["improved"]:
            logger.warning("The MLP is no better than a naive forecast on validation. Give more data.")
    sources = () if data.sources is None else data.sources.grids
    if sources:
        summary |= {"sources": len(sources), "after_sources": min(stages[0].errors)}
    record = {"from": name, "task": "forecast", "mode": plan.mode, "seed": plan.seed, "trials": plan.trials}
    record |= {"target": plan.target, "transfer": plan.transfer, "source_grids": sources}
    model.save(folder, record | {"validated_until": tuned.validated_until} | summary)
    shutil.rmtree(checkpoints, ignore_errors=True)
    return pd.DataFrame([summary])


def _starting_model(start: Tunable | Settings, data: TransferData, run: TrainingRun, trials: int) -> Tunable:
    if isinstance(start, Settings):
        return Mlp(search(start, data, run, trials) if trials else start, data.zone, run.seed)
    if isinstance(start, Mlp):
        start.zone = data.zone
    return start


def _split_data(panel: Panel, plan: Plan, split: int | None) -> TransferData:
    target = panel if plan.target is None else panel.own_hours(panel.grids.index(plan.target))
    split = validation_start(target.start, target.end) if split is None else split
    others = [grid for grid in panel.grids if plan.transfer and grid != plan.target]
    unused = set(panel.grids) - {*target.grids, *others}
    stated = {grid: zone for grid, zone in stated_zones(plan.local_time).items() if grid not in unused}
    zones = zones_of([*target.grids, *others], stated)
    (zone, count), *_ = Counter(zones[grid] for grid in target.grids).most_common()
    if count < len(target.grids):
        logger.warning(
            "An MLP forecasts in one local time, here %s. Tune it for a grid elsewhere with --target.", zone
        )
    if plan.transfer is None:
        return TransferData(target, None, split, zones, zone)

    early = panel.before(split)
    present = {grid for grid, row in zip(early.grids, early.values, strict=True) if (row > 0).any()}
    if not present.intersection(others):
        raise InputError(
            f"--transfer: no other grid has values before {format_hour(split)}, where the validation of "
            f"{plan.target!r} starts. Give the files of other grids too."
        )
    if absent := [grid for grid in others if grid not in present]:
        logger.warning("%s: no values before %s, so not a source.", format_names(absent), format_hour(split))
    others = [grid for grid in others if grid in present]
    if plan.clusters:
        # Grids are compared over the same hours, as a short target's profiles hold only its season.
        shared = replace(early, start=target.start, values=early.between(target.start, split))
        tree = Dendrogram.of(profiles(_select(shared, [*target.grids, *others]), zones))
        if plan.target not in tree.grids:
            raise InputError(f"{plan.target!r} has too few values to be clustered. Use --transfer all.")
        others = tree.cluster_members(plan.target, plan.clusters)
    logger.info("Learning from %s first.", format_names(others))
    return TransferData(target, _select(early, others), split, zones, zone)


def _select(panel: Panel, grids: list[str]) -> Panel:
    return panel.select(np.array([panel.grids.index(grid) for grid in grids]))
