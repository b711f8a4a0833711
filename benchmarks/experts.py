"""Several models mixed online: each member and the mixture, and the choice of the window."""

from pathlib import Path

import pandas as pd
from accuracy import FIGURES, THIRTEEN
from common import parse_arguments, print_table

from carbonx_graph import backtest, score
from carbonx_graph.conformal.calibration import find_method
from carbonx_graph.core.forecaster import Inputs
from carbonx_graph.pipeline.assembly import assemble
from carbonx_graph.pipeline.mixture import WEIGHT_PREFIX, Mixture

BASELINES = ["ewma:0.5", "seasonal-naive"]
# The last of these forecasts ends before the first origin that is published.
VALIDATION = {"start": "2021-01-01", "end": "2021-06-27"}
WINDOWS = (14, 30, 60, 90, 180)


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


def windows(data: Path, model: str) -> None:
    series, method = data / "benchmark13/lifecycle.parquet", find_method("scaled")
    experts = [assemble(name, None, Inputs(), method, 96, 95) for name in (model, *BASELINES)]
    models = {f"{days} days": Mixture(experts, days) for days in WINDOWS} | {f"{model} alone": model}
    scores = {name: score(backtest(series, model=one, **VALIDATION)).iloc[0] for name, one in models.items()}
    print_table("The window, on validation origins", pd.DataFrame(scores).T[["mape", "tail"]], 3)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (history, weather, windows)}
    arguments = parse_arguments(__doc__, list(parts))
    for part in arguments.only:
        parts[part](arguments.data, arguments.model)
