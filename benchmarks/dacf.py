"""DACF: a day ahead on the paper's six grids, and 96 hours ahead on all thirteen."""

import tempfile
from pathlib import Path

import pandas as pd
from accuracy import THIRTEEN
from common import parse_arguments
from weather import DAY_AHEAD_GRIDS, report

from carbonx_graph import backtest
from carbonx_graph.accounting.factors import BUILT_IN

# What Sweden's lifecycle series gives its unknown source, by least squares on the hours before July 2021.
SWEDISH_OTHER = 292.9


def compare(title: str, series: Path, factors: str | Path, horizon: int, **options: object) -> None:
    inputs = {name: series.with_stem(name) for name in ("weather", "generation")}
    runs = {
        f"weather={readers}": backtest(
            series,
            horizon,
            model=f"dacf:factors={factors},weather={readers}",
            **inputs,
            **THIRTEEN,
            **options,
        )
        for readers in ("renewables", "all")
    }
    report(title, runs)


def day(data: Path) -> None:
    compare(
        "A day ahead, direct factors", data / "benchmark13/direct.parquet", "direct", 24, grid=DAY_AHEAD_GRIDS
    )


def thirteen(data: Path) -> None:
    compare("96 hours, lifecycle factors", data / "benchmark13/lifecycle.parquet", "lifecycle", 96)


def sweden(data: Path) -> None:
    factors = {fuel: factor for (_, fuel), factor in BUILT_IN["lifecycle"].values.items()}
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder) / "factors.csv"
        pd.Series(factors | {"other": SWEDISH_OTHER}, name="factor").rename_axis("source").to_csv(table)
        compare("Sweden, by its own factors", data / "benchmark13/lifecycle.parquet", table, 96, grid="SE")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (day, thirteen, sweden)}
    arguments = parse_arguments(__doc__, list(parts))
    for part in arguments.only:
        parts[part](arguments.data)
