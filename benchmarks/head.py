"""Train the bundled graph head on the two European networks, before their benchmarks' test periods."""

import argparse
from functools import cache
from pathlib import Path

import pandas as pd

from carbonx_graph import account
from carbonx_graph.adapters.registry import load_adapter
from carbonx_graph.core.panel import hour_of
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.flows import read_flows
from carbonx_graph.data.readers.series import read_panel
from carbonx_graph.data.readers.weather import read_weather
from carbonx_graph.graph.building import graph_network, parse_graph
from carbonx_graph.graph.network import Network
from carbonx_graph.stages.graph_head.examples import TrainingData
from carbonx_graph.stages.graph_head.head import Head
from carbonx_graph.stages.graph_head.training import train_networks

EUROPE_UNTIL, DAY_AHEAD_UNTIL = "2021-05-26", "2023-10-20"
# Their errors neither train nor validate the head, so their scores show whether it carries over.
HELD_OUT = ("BE", "BG", "CZ", "FI", "LV", "SK")


@cache
def traced(folder: Path, scheme: str = "direct") -> pd.DataFrame:
    rows = account(folder / "generation.parquet", folder / "flows.parquet", scheme=scheme)
    return rows[["time", "grid", "value"]]


def training_data(data: Path) -> dict[str, TrainingData]:
    model, folder = load_adapter("bundled"), data / "europe_dayahead"
    europe = read_panel(traced(data / "europe")).before(hour_of(pd.Timestamp(EUROPE_UNTIL, tz="UTC")))
    flows = Network.of(europe.grids, read_flows(data / "europe/flows.parquet"))
    weather = read_weather(data / "benchmark13/weather.parquet")
    zones = read_panel(folder / "series.parquet").before(hour_of(pd.Timestamp(DAY_AHEAD_UNTIL, tz="UTC")))
    forecasts = read_weather(folder / "forecasts.parquet")
    graph = parse_graph(f"borders:{folder / 'borders.csv'}", ReadOptions())
    borders = graph_network(graph, zones, forecasts, zones.end)
    return {
        "europe": TrainingData.prepare(europe, flows, weather, model, HELD_OUT),
        "europe_dayahead": TrainingData.prepare(zones, borders, forecasts, model, HELD_OUT),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the data folder that docs/results/data.md describes")
    parser.add_argument("start", type=Path, help="a stored head, whose history network is trained further")
    parser.add_argument("output", type=Path, help="the folder to store the head in")
    parser.add_argument("--steps", type=int, default=2000)
    arguments = parser.parse_args()
    sets = training_data(arguments.data)
    start = Head(Head.load(arguments.start).history, None)
    trained = train_networks(list(sets.values()), start, arguments.steps, seed=0)
    record = {
        "networks": list(sets),
        "held_out": HELD_OUT,
        "steps": trained.steps,
        "model": "bundled",
        "seed": 0,
    }
    trained.head.save(arguments.output, record)
