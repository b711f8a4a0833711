"""DACF: a day ahead on the paper's six grids, and 96 hours ahead on all thirteen."""

import tempfile
from pathlib import Path

import pandas as pd
from accuracy import THIRTEEN
from common import parse_arguments, print_table

from carbonx_graph import backtest, score
from carbonx_graph.accounting.factors import BUILT_IN

DAY_AHEAD_GRIDS = ["CISO", "PJM", "ERCO", "ISNE", "SE", "DE"]
FIGURES = ["mae", "mape", "tail", "coverage", "lowest_coverage", "width"]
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
    print_table(title, pd.DataFrame({name: score(rows).iloc[0] for name, rows in runs.items()}).T[FIGURES])
    by_grid = {name: score(rows, by="grid").set_index("grid")["mape"] for name, rows in runs.items()}
    print_table(f"{title}: MAPE by grid", pd.DataFrame(by_grid))


def day(data: Path) -> None:
    compare(
        "A day ahead, direct factors", data / "benchmark13/direct.parquet", "direct", 24, grid=DAY_AHEAD_GRIDS
    )


def thirteen(data: Path) -> None:
    rows = [("", fuel, factor) for (_, fuel), factor in BUILT_IN["lifecycle"].values.items()]
    factors = pd.DataFrame([*rows, ("SE", "other", SWEDISH_OTHER)], columns=["grid", "source", "factor"])
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder) / "factors.csv"
        factors.to_csv(table, index=False)
        compare("96 hours, lifecycle factors", data / "benchmark13/lifecycle.parquet", table, 96)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (day, thirteen)}
    arguments = parse_arguments(__doc__, list(parts))
    for part in arguments.only:
        parts[part](arguments.data)
