"""Several models mixed online: each member and the mixture."""

from pathlib import Path

import pandas as pd
from accuracy import FIGURES, THIRTEEN
from common import parse_arguments, print_table

from carbonx_graph import backtest, score
from carbonx_graph.pipeline.mixture import WEIGHT_PREFIX

BASELINES = ["ewma:0.5", "seasonal-naive"]


def compare(title: str, series: Path, models: list[str], **options: object) -> None:
    runs = {model: backtest(series, model=model, **THIRTEEN, **options) for model in models}
    runs["Mixture"] = mixed = backtest(series, model=models, **THIRTEEN, **options)
    table = pd.DataFrame({name: score(rows).iloc[0] for name, rows in runs.items()}).T[FIGURES]
    table["weight"] = [*(100 * mixed[WEIGHT_PREFIX + model].mean() for model in models), 100.0]
    print_table(title, table)


def history(data: Path, model: str) -> None:
    compare("History alone", data / "benchmark13/lifecycle.parquet", [model, *BASELINES])


def weather(data: Path, model: str) -> None:
    folder = data / "benchmark13"
    models = [model, *BASELINES]
    compare("With weather", folder / "lifecycle.parquet", models, weather=folder / "weather.parquet")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (history, weather)}
    arguments = parse_arguments(__doc__, list(parts))
    for part in arguments.only:
        parts[part](arguments.data, arguments.model)
