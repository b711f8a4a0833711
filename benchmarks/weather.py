"""Forecasts with weather: with no training step, trained, and passed across borders."""

import tempfile
from pathlib import Path

import pandas as pd
from accuracy import FIGURES, THIRTEEN
from cfcg import START
from common import best_seconds, parse_arguments, print_table
from head import compare, traced

from carbonx_graph import backtest, finetune, score

DAY_AHEAD_GRIDS = ["CISO", "PJM", "ERCO", "ISNE", "SE", "DE"]
WITH_WEATHER = ["DE", "ES", "NL", "PL", "SE"]


def report(title: str, runs: dict[str, pd.DataFrame]) -> None:
    print_table(title, pd.DataFrame({name: score(rows).iloc[0] for name, rows in runs.items()}).T[FIGURES])
    by_grid = {name: score(rows, by="grid").set_index("grid")["mape"] for name, rows in runs.items()}
    print_table(f"{title}: MAPE by grid", pd.DataFrame(by_grid))


def stage(data: Path, model: str) -> None:
    series, weather = data / "benchmark13/lifecycle.parquet", data / "benchmark13/weather.parquet"
    short = pd.read_parquet(series).query("time >= '2021-05-02T00:00Z'")
    options = {"model": model, "weather": weather, **THIRTEEN}
    runs = {
        "With weather": backtest(series, **options),
        "Runs published 5 hours late": backtest(series, weather_delay=5, **options),
        "60 days of history at the first origin": backtest(short, **options),
    }
    report("No training step", runs)


def speed(data: Path, model: str) -> None:
    series, weather = data / "benchmark13/lifecycle.parquet", data / "benchmark13/weather.parquet"
    without, with_weather = (
        best_seconds(lambda given=given: backtest(series, model=model, weather=given, **THIRTEEN))
        for given in (None, weather)
    )
    print(
        f"\nA backtest takes {with_weather:.1f} s with weather, {with_weather / without:.1f} times as long."
    )


def trained(data: Path, model: str) -> None:
    folder = data / "benchmark13"
    weather, generation = folder / "weather.parquet", folder / "generation.parquet"

    def run(factors: str, horizon: int, **options: object) -> pd.DataFrame:
        series = folder / f"{factors}.parquet"
        with tempfile.TemporaryDirectory() as stored:
            finetune(series, stored, model=model, until=THIRTEEN["start"], weather=weather, **options)
            return backtest(series, horizon, model=stored, weather=weather, **THIRTEEN, **options)

    report("Trained", {"Weather and generation": run("lifecycle", 96, generation=generation)})
    day_ahead = run("direct", 24, generation=generation, grid=DAY_AHEAD_GRIDS)
    report("Trained, a day ahead, direct factors", {"Weather and generation": day_ahead})


def borders(data: Path, model: str) -> None:
    series, flows = traced(data / "europe"), data / "europe/flows.parquet"
    weather = pd.read_parquet(data / "benchmark13/weather.parquet").query("grid in @WITH_WEATHER")
    plain = backtest(series, 24, model=model, start=START)
    refined = backtest(series, 24, model=model, start=START, flows=flows, weather=weather)
    groups = {"The five with weather": plain["grid"].isin(WITH_WEATHER)}
    groups["The other twelve"] = ~groups["The five with weather"]
    table = {
        name: {**compare(plain[rows], refined[rows]), "coverage": score(refined[rows])["coverage"][0]}
        for name, rows in groups.items()
    }
    print_table("Weather across borders", pd.DataFrame(table).T)
    before, after = (score(rows, by="grid").set_index("grid")["mape"] for rows in (plain, refined))
    print_table("By country", pd.DataFrame({"with both": after, "gain": 100 * (1 - after / before)}))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (stage, speed, trained, borders)}
    arguments = parse_arguments(__doc__, list(parts))
    for part in arguments.only:
        parts[part](arguments.data, arguments.model)
