"""Training from Python."""

from __future__ import annotations

from pathlib import Path
from typing import Unpack

import pandas as pd

from carbonx_graph.adapters.bundled import pretraining
from carbonx_graph.adapters.cfcg.model import DEFAULT_STEPS, Cfcg, Lstm
from carbonx_graph.core import storage
from carbonx_graph.core.arguments import FilePath, check_count
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import public
from carbonx_graph.core.panel import format_hour
from carbonx_graph.data.arguments import Reading, Time
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.imputation.bundled.pretraining import pretrain_imputer
from carbonx_graph.pipeline.inputs import read_borders, read_until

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
        model: "bundled" or "bundled-imputer", which want a corpus of many grids; "cfcg" or "lstm".
        flows: Cross-border flows in MW. "cfcg" needs them, and the others take none.
        until: Use only the hours before this time.
        steps: By default 20,000 for the bundled ones. The others take at most 1,500, and stop early.

    Returns:
        One row: the `model`, the count of `grids`, and `trained_until`, where their values ended.

    Raises:
        InputError: The data or an option is unusable, `output` holds other files, or the checkpoint is
            another run's.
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
    panel = read_until(data, options, until)
    if recurrent:
        recurrent(steps, seed).train_into(
            folder, panel, None if flows is None else read_borders(flows, panel, options)
        )
    else:
        _PRETRAINED[model](panel, folder, steps=steps, seed=seed)
    end = storage.read_manifest(folder, "model")["trained_until"]
    return pd.DataFrame([{"model": model, "grids": len(panel.grids), "trained_until": format_hour(end)}])
