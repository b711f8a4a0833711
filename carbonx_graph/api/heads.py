"""Train the graph head on the caller's network."""

from __future__ import annotations

from pathlib import Path
from typing import Unpack, cast

import pandas as pd

from carbonx_graph.adapters.base import Adapter
from carbonx_graph.adapters.registry import Model, load_adapter
from carbonx_graph.core import storage
from carbonx_graph.core.arguments import FilePath, check_count
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger, public
from carbonx_graph.core.panel import Flows
from carbonx_graph.data.arguments import Duration, Reading, Time
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.graph.building import graph_network
from carbonx_graph.graph.network import Network
from carbonx_graph.pipeline.inputs import InputFiles, read_inputs, read_until
from carbonx_graph.stages.corrections import metric_name
from carbonx_graph.stages.graph_head.examples import TrainingData, head_split
from carbonx_graph.stages.graph_head.head import Head
from carbonx_graph.stages.graph_head.network import HeadConfig
from carbonx_graph.stages.graph_head.training import train_networks
from carbonx_graph.training.results import summarise

logger = get_logger(__name__)

_TEACHERS = 6


@public
def train_head(
    data: Source,
    output: FilePath,
    *,
    flows: Source | None = None,
    graph: str | None = None,
    weather: Source | None = None,
    weather_delay: Duration = 0,
    model: Model = "bundled",
    head: FilePath | None = None,
    from_scratch: bool = False,
    until: Time | None = None,
    steps: int = 500,
    seed: int = 0,
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """Adapt a graph head to a network and a model, and store it in the folder `output`, for `head=`.

    Args:
        data: Files, folders, or a wide or long frame of the grids' series, for 28 days or more.
        output: The folder to store the head in.
        flows: Cross-border flows in MW.
        graph: In place of flows, where the borders come from: "borders", "borders:FILE", or a way to infer
            them from the training data, such as "correlation".
        weather: Runs of forecasts of any numbers, as `issued, time, grid` and a column for each. The head
            then learns to pass them across borders too.
        weather_delay: How long after its issue time a run is published, such as "5h".
        model: The model whose forecasts the head learns to refine. It is not changed.
        head: The head to start from; by default the bundled one.
        from_scratch: Start from untrained networks instead, which takes about five times as long.
        until: Use only the hours before this time.
        steps: The most training steps of each network. The weights that validate best are kept.
        seed: Seeds the training, which the same seed repeats.
        column: The column that holds the values.
        grid: The grids to train on. The others' series are left out.
        timezone: The zone of times that state none, such as "Europe/Berlin".
        unit: The unit of the values in the data, such as "lb/MWh".
        date_order: "dmy" or "mdy", for dates such as 01/02/2024.
        decimal: The decimal mark of the series, "." or ",".
        encoding: The encoding of text files, such as "cp1250".
        layout: A TOML file that declares the roles of a file's columns, a mapping of the same, or a list.

    Returns:
        One row. `before` is the day-ahead error on validation without a head, and `after` is with the stored
        one at full strength: the `metric`, averaged over grids. `gain_percent` compares them, `improved` says
        whether any weights changed, and `validation_start` and `steps` describe the run.

    Raises:
        InputError: The data is too short or unusable, `output` holds other files, or a new head learned
            nothing that helps.

    Example:
        >>> import pandas as pd
        >>> hours = pd.date_range("2024-01-01", periods=24 * 30, freq="h", tz="UTC")
        >>> history = pd.DataFrame({"FR": 50.0 + hours.hour, "ES": 150.0 + hours.day}, hours)
        >>> train_head(history, "my-head", graph="borders", model="ewma", steps=2)["steps"].tolist()
        [4]
    """
    steps, seed = check_count(steps, "--steps"), check_count(seed, "--seed", least=0)
    if (flows is None) == (graph is None):
        raise InputError("A head needs borders. Give either --flows FILE or --graph METHOD.")
    if from_scratch and head is not None:
        raise InputError("--head and --from-scratch both say where to start. Give one of them.")
    folder, options = Path(output).expanduser(), ReadOptions(**reading)
    storage.check_destination(folder, "head")
    panel, adapter = read_until(data, options, until), load_adapter(model)
    if not isinstance(adapter, Adapter):
        raise InputError(f"--model {adapter.name}: a head cannot be trained over this. Use another model.")
    if options.grids:
        logger.warning("--grid leaves the other grids' series out of the training. Remove it to use them.")
    inputs = read_inputs(InputFiles(flows, weather, weather_delay, None, graph), panel, options)
    if inputs.graph is not None:
        network = graph_network(inputs.graph, panel, inputs.weather, head_split(panel))
    else:
        network = Network.of(panel.grids, cast(Flows, inputs.flows))
    start = HeadConfig(flows=graph is None) if from_scratch else Head.load(head)
    examples = TrainingData.prepare(panel, network, inputs.weather, adapter)
    trained = train_networks([examples], start, steps, seed, _TEACHERS if from_scratch else 1)

    metric = metric_name(adapter.point or "median") + " a day ahead"
    errors = examples.validation_errors(trained.head)
    summary = summarise(metric, *errors, trained.improved, examples.split, trained.steps)
    if not trained.improved:
        if from_scratch:
            raise InputError("The new head did not help on validation, so none is stored. Give more data.")
        logger.warning("Training did not help on validation, so the stored head is the one it started from.")
    if summary["gain_percent"] <= 0:
        logger.warning("This head does not help on validation. Forecasts will leave it off while that lasts.")
    trained.head.save(folder, {**summary, "model": adapter.name, "grids": len(panel.grids), "seed": seed})
    return pd.DataFrame([summary])
