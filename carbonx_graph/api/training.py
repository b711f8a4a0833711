"""Training from Python."""

from __future__ import annotations

from itertools import combinations
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from carbonx_graph.adapters.bundled import pretraining
from carbonx_graph.adapters.cfcg.model import DEFAULT_STEPS, Cfcg, Lstm
from carbonx_graph.core import storage
from carbonx_graph.core.arguments import FilePath, check_count
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger, muted, public
from carbonx_graph.core.panel import WEEK_HOURS, Panel, format_hour
from carbonx_graph.data.arguments import Reading, Time
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.imputation.bundled.pretraining import pretrain_imputer
from carbonx_graph.pipeline.inputs import read_borders, read_until

logger = get_logger(__name__)

_RECURRENT = {model.family: model for model in (Cfcg, Lstm)}
_PRETRAINED = {"bundled": pretraining.pretrain, "bundled-imputer": pretrain_imputer}
_BUNDLED_STEPS = 20_000


@public
def train(
    data: Source,
    output: FilePath,
    *,
    model: str = "bundled",
    flows: Source | None = None,
    until: Time | None = None,
    steps: int | None = None,
    seed: int = 0,
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """Train a model from scratch, and store it in the folder `output`.

    An interrupted run resumes from `OUTPUT.checkpoint` when called again with the same arguments.

    Args:
        data: Files, folders, a Series, or a wide, long or `unique_id, ds, y` frame. For the bundled
            models, files that give different values for the same grids and hours count as separate series.
        output: The folder to store the model in, for `model=` to name later.
        model: "bundled" or "bundled-imputer", which want a corpus of many grids; "cfcg" or "lstm".
        flows: Cross-border flows in MW. "cfcg" needs them, and the others take none.
        until: Use only the hours before this time.
        steps: By default 20,000 for the bundled ones. The others take at most 1,500, and stop early.
        seed: Fixes every random choice.
        column: The column that holds the values.
        grid: The grids to train on, or the name of a file's only one.
        timezone: The zone of times that state none, such as "Europe/Berlin".
        unit: The unit of the values in the data, such as "lb/MWh".
        date_order: "dmy" or "mdy", for dates such as 01/02/2024.
        decimal: The decimal mark of the series, "." or ",".
        encoding: The encoding of text files, such as "cp1250".
        layout: A TOML file that declares the roles of a file's columns, a mapping of the same, or a list.

    Returns:
        One row: the `model`, the count of `grids`, and `trained_until`, where their values ended.

    Raises:
        InputError: The data or an option is unusable, `output` holds other files, or the checkpoint is
            another run's.

    Example:
        >>> times = pd.date_range("2024-01-01", periods=24 * 28, freq="h", tz="UTC")
        >>> series = pd.Series(300 + 5.0 * times.hour + times.day, times, name="grid")
        >>> train(series, "trained", steps=2)
             model  grids      trained_until
        0  bundled      1  2024-01-29T00:00Z
    """
    if model not in (names := [*_PRETRAINED, *_RECURRENT]):
        raise InputError(
            f"--model {model}: this cannot be trained here. Use {', '.join(names)}; "
            "`carbonx finetune` trains mlp."
        )
    recurrent = _RECURRENT.get(model)
    if flows is not None and not (recurrent and recurrent.reads):
        raise InputError(f"--model {model} reads no flows. Remove --flows, or use --model cfcg.")
    if steps is None:
        steps = DEFAULT_STEPS if recurrent else _BUNDLED_STEPS
    steps, seed = check_count(steps, "--steps"), check_count(seed, "--seed", least=0)
    folder, options = Path(output).expanduser(), ReadOptions(**reading)
    panel = read_until(data, options, until) if recurrent else _read_corpus(data, options, until)
    if recurrent:
        recurrent(steps, seed).train_into(
            folder, panel, None if flows is None else read_borders(flows, panel, options)
        )
    else:
        _PRETRAINED[model](panel, folder, steps=steps, seed=seed)
    end = storage.read_manifest(folder, "model")["trained_until"]
    return pd.DataFrame([{"model": model, "grids": len(panel.grids), "trained_until": format_hour(end)}])


def _read_corpus(data: Source, options: ReadOptions, until: Time | None) -> Panel:
    """Read series to pretrain on. Files that disagree, as direct and lifecycle intensity do, stay apart."""
    if not isinstance(data, list | tuple) or len(data) < 2:
        return read_until(data, options, until)
    try:
        with muted():
            panels = [read_until(source, options, until) for source in data]
    except InputError:  # A file may lack the grids or the hours that the options choose.
        return read_until(data, options, until)
    if not any(_disagree(one, other) for one, other in combinations(panels, 2)):
        return read_until(data, options, until)
    logger.info(
        "The files give different values for the same grids and hours, so each is a series of its own."
    )
    start, end = min(panel.start for panel in panels), max(panel.end for panel in panels)
    grids = tuple(f"{grid} ({number})" for number, panel in enumerate(panels, 1) for grid in panel.grids)
    return Panel(grids, start, np.concatenate([panel.between(start, end) for panel in panels]))


def _disagree(one: Panel, other: Panel) -> bool:
    """Tell whether most of the grid-hours that both hold differ, as a revision's would not."""
    shared = sorted(set(one.grids) & set(other.grids))
    ours = one.values[[one.grids.index(grid) for grid in shared]]
    theirs = other.between(one.start, one.end)[[other.grids.index(grid) for grid in shared]]
    both = ~np.isnan(ours + theirs)
    return 2 * int((ours[both] != theirs[both]).sum()) > max(int(both.sum()), WEEK_HOURS)
