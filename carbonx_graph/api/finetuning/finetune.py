"""Fine-tune a model on the caller's series."""

from __future__ import annotations

from pathlib import Path
from typing import Literal, Unpack

import pandas as pd

from carbonx_graph.adapters.registry import Model
from carbonx_graph.api.finetuning.request import TuningRequest
from carbonx_graph.api.finetuning.workflows import run_workflow
from carbonx_graph.core.arguments import FilePath, check_count
from carbonx_graph.core.messages import public
from carbonx_graph.data.arguments import Duration, Reading, Time
from carbonx_graph.data.clocks import LocalTime
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.pipeline.inputs import InputFiles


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
    if they are the original ones. A model of the mean or the median, such as the bundled one, is judged by
    MAE, and any other by MAPE. An interrupted run resumes from `OUTPUT.checkpoint` when called again.

    Args:
        data: Files, folders, a Series, or a wide, long or `unique_id, ds, y` frame.
        output: The folder to store the model in, for `model=` to name later.
        model: A model that `models()` lists as fine-tuning, or a stored one. An instance is changed in place.
        task: What to get better at: "forecast" or "impute".
        mode: Train only the output layers, or all weights. By default "head" to forecast, which
            overfits less, and "full" to impute or for an MLP.
        weather: Runs of weather forecasts, as `issued, time, grid` and a column for each variable. The model
            then stays as it is, and each grid's networks correct it.
        weather_delay: How long after its issue time a run is published, such as "5h".
        generation: MW by source, for those networks to read too.
        until: Use only the data before this time.
        steps: The most training steps: 500, or 2,000 for a new MLP (`model` "mlp" or "mlp:MEMBERS").
        seed: Fixes every random choice.
        target: The one grid to train for, on its own hours cleared of outliers.
        transfer: First learn from "all" other grids, or from the target's "cluster" among 4 ("cluster:N").
            The target then takes a quarter as many `steps`.
        trials: How many settings to try for a new MLP.
        local_time: The time zone of all grids, or of each, so that a target and its sources share a clock.
        per_grid: Train a copy of the model for each grid. One with too little data is named and skipped.
        cluster: The address of a Dask scheduler that you trust, to share out the grids of `per_grid` or
            of `weather`.
        workers: Or how many worker processes to start on this machine for those grids.
        column: The column that holds the values.
        grid: The grids to train on, or the name of a file's only one.
        timezone: The zone of times that state none, such as "Europe/Berlin".
        unit: The unit of the values in the data, such as "lb/MWh".
        date_order: "dmy" or "mdy", for dates such as 01/02/2024.
        decimal: The decimal mark of the series, "." or ",".
        encoding: The encoding of text files, such as "cp1250".
        layout: A TOML file that declares the roles of a file's columns, a mapping of the same, or a list.

    Returns:
        One row: the `metric`, the validation error `before` and `after`, `gain_percent`, whether the
        weights `improved`, `validation_start` and the `steps` taken. With `per_grid` or weather, a row for
        each `grid`. With weather, `before` is the weather stage that needs no training. With `transfer`,
        also the count of `sources` and the error `after_sources`.

    Raises:
        InputError: The data is too short or unusable, the model cannot be tuned for the task, `output`
            holds other files, the checkpoint is another run's, or the cluster cannot be used.

    Example:
        >>> times = pd.date_range("2024-01-01", periods=24 * 28, freq="h", tz="UTC")
        >>> series = pd.Series(300 + 5.0 * times.hour + times.day, times, name="grid")
        >>> finetune(series, "tuned", steps=2)[["metric", "validation_start"]]
          metric   validation_start
        0    MAE  2024-01-22T00:00Z
    """
    request = TuningRequest(
        data=data,
        options=ReadOptions(**reading),
        until=until,
        inputs=InputFiles(None, weather, weather_delay, generation),
        folder=Path(output).expanduser(),
        model=model,
        task=task,
        mode=mode,
        most_steps=None if steps is None else check_count(steps, "--steps"),
        seed=check_count(seed, "--seed", least=0),
        target=target,
        transfer=transfer,
        trials=check_count(trials, "--trials", least=0),
        local_time=local_time,
        per_grid=per_grid,
        cluster=cluster,
        workers=workers,
    )
    return run_workflow(request)
