"""Forecasts with weather on the thirteen grids: with no training step, and trained."""

import tempfile
from pathlib import Path

import pandas as pd
from common import parse_arguments, print_table

from carbonx_graph import backtest, finetune, score

THIRTEEN = {"start": "2021-07-01", "end": "2021-12-28"}
FIGURES = ["mae", "mape", "saving_captured", "coverage", "lowest_coverage", "width"]
DAY_AHEAD_GRIDS = ["CISO", "PJM", "ERCO", "ISNE", "SE", "DE"]


def report(title: str, runs: dict[str, pd.DataFrame]) -> None:
    table = pd.DataFrame({name: score(rows).iloc[0] for name, rows in runs.items()}).T[FIGURES]
    table["first hour's mae"] = [
        score(rows[rows["time"] == rows["origin"]])["mae"][0] for rows in runs.values()
    ]
    print_table(title, table)
    by_grid = {name: score(rows, by="grid").set_index("grid")["mae"] for name, rows in runs.items()}
    print_table(f"{title}: MAE by grid", pd.DataFrame(by_grid))


def stage(data: Path, model: str) -> None:
    series, weather = data / "benchmark13/lifecycle.parquet", data / "benchmark13/weather.parquet"
    short = pd.read_parquet(series).query("time >= '2021-05-02T00:00Z'")
    options = {"model": model, "weather": weather, **THIRTEEN}
    runs = {
        "History only": backtest(series, model=model, **THIRTEEN),
        "With weather": backtest(series, **options),
        "Runs published 5 hours late": backtest(series, weather_delay=5, **options),
        "60 days of history at the first origin": backtest(short, **options),
    }
    report("No training step", runs)


def run_trained(folder: Path, model: str, factors: str, horizon: int, **options: object) -> pd.DataFrame:
    series = folder / f"{factors}.parquet"
    options |= {"weather": folder / "weather.parquet", "generation": folder / "generation.parquet"}
    with tempfile.TemporaryDirectory() as stored:
        finetune(series, stored, model=model, until=THIRTEEN["start"], **options)
        return backtest(series, horizon, model=stored, **THIRTEEN, **options)


def trained(data: Path, model: str) -> None:
    report("Trained", {"Weather and generation": run_trained(data / "benchmark13", model, "lifecycle", 96)})


def day_ahead(data: Path, model: str) -> None:
    rows = run_trained(data / "benchmark13", model, "direct", 24, grid=DAY_AHEAD_GRIDS)
    report("Trained, a day ahead, direct factors", {"Weather and generation": rows})


if __name__ == "__main__":
    parts = {part.__name__: part for part in (stage, trained, day_ahead)}
    arguments = parse_arguments(__doc__, list(parts))
    for part in arguments.only:
        parts[part](arguments.data, arguments.model)
