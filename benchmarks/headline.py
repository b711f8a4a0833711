"""The README's table, from the files that get_data.py builds."""

from pathlib import Path

import pandas as pd
from accuracy import THIRTEEN, WORLD
from common import parse_arguments, print_table

from carbonx_graph import backtest, compare, score

FIGURES = ["mae", "rmse", "mape", "saving_captured", "coverage"]


def world(data: Path, model: str) -> None:
    folder = data / "world_direct"
    table = compare(folder / "test.parquet", model=[model, folder / "sundial.parquet"], **WORLD)
    print_table("102 grids, direct intensity", table.set_index("model")[FIGURES])


def thirteen(data: Path, model: str) -> None:
    series, weather = data / "benchmark13/lifecycle.parquet", data / "benchmark13/weather.parquet"
    runs = {
        "History": {},
        "History, --point mape": {"point": "mape"},
        "Weather from a fresh run": {"weather": weather},
        # A run that takes five hours to publish leaves a midnight forecast with the day before's.
        "Weather from a day-old run": {"weather": weather, "weather_delay": 5},
    }
    scores = {
        name: score(backtest(series, model=model, **THIRTEEN, **one)).iloc[0] for name, one in runs.items()
    }
    print_table("13 grids, lifecycle intensity", pd.DataFrame(scores).T[FIGURES].astype(float))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (world, thirteen)}
    arguments = parse_arguments(__doc__, list(parts))
    for part in arguments.only:
        parts[part](arguments.data, arguments.model)
