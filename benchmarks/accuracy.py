"""Accuracy from history alone: thirteen grids, zero-shot and fine-tuned, and the world."""

import tempfile
import time
from pathlib import Path

import pandas as pd
from common import parse_arguments, print_table

from carbonx_graph import backtest, finetune, score

FIGURES = ["mape", "tail", "coverage", "lowest_coverage", "width"]
THIRTEEN = {"start": "2021-07-01", "end": "2021-12-28"}
WORLD = {"start": "2023-10-20", "end": "2024-12-28"}
CONTINENTS = {
    "Africa": ["KE"],
    "Asia": ["HK", "IL", "IN", "JP", "MY", "PH", "SG"],
    "Central America": ["CR", "NI", "PA"],
    "North America": ["US"],
    "Oceania": ["AU", "NZ"],
}


def thirteen_grids(data: Path, model: str) -> None:
    lifecycle, direct = data / "benchmark13/lifecycle.parquet", data / "benchmark13/direct.parquet"
    runs = {
        model: backtest(lifecycle, model=model, **THIRTEEN),
        f"{model}, the paper's intervals": backtest(lifecycle, model=model, intervals="paper", **THIRTEEN),
        f"{model}, direct factors": backtest(direct, model=model, **THIRTEEN),
        f"{model}, 21 days": backtest(lifecycle, 504, model=model, start=THIRTEEN["start"], end="2021-12-11"),
        "ewma:0.5": backtest(lifecycle, model="ewma:0.5", **THIRTEEN),
        "seasonal-naive": backtest(lifecycle, model="seasonal-naive", **THIRTEEN),
    }
    print_table(
        "Thirteen grids", pd.DataFrame({name: score(rows).iloc[0] for name, rows in runs.items()}).T[FIGURES]
    )
    by_grid = {name: score(rows, by="grid").set_index("grid") for name, rows in runs.items()}
    table = by_grid[model][["mape", "tail", "coverage", "width"]].assign(
        direct=by_grid[f"{model}, direct factors"]["mape"], days_21=by_grid[f"{model}, 21 days"]["mape"]
    )
    print_table("By grid", table)
    print_table("By lead day", score(runs[model], by="lead_day").set_index("lead_day")[FIGURES])


def fine_tuned(data: Path, model: str) -> None:
    source, rows, seconds = data / "benchmark13/lifecycle.parquet", [], []
    zero_shot = score(backtest(source, model=model, **THIRTEEN), by="grid").set_index("grid")
    for grid in zero_shot.index:
        with tempfile.TemporaryDirectory() as folder:
            started = time.process_time()
            finetune(source, folder, model=model, grid=grid, until=THIRTEEN["start"])
            seconds.append(time.process_time() - started)
            rows.append(backtest(source, model=folder, grid=grid, **THIRTEEN))
    table = score(pd.concat(rows), by="grid").set_index("grid")[["mape", "tail", "coverage", "width"]]
    table = table.assign(zero_shot=zero_shot["mape"], cpu_seconds=seconds)
    table.loc["mean"] = table.mean()
    print_table("Fine-tuned for each grid", table)


def continent(grid: str) -> str:
    return next((name for name, countries in CONTINENTS.items() if grid[:2] in countries), "Europe")


def world(data: Path, model: str) -> None:
    ours, ewma = (
        score(backtest(data / "world/test.parquet", model=name, **WORLD), by="grid").set_index("grid")
        for name in (model, "ewma")
    )
    table = ours[["mape", "tail", "coverage", "width"]].assign(ewma=ewma["mape"])
    seen = table.index.isin(
        pd.read_parquet(data / "world/pretrain.parquet", columns=["grid"])["grid"].unique()
    )
    groups = {"All": table, "Unseen in pretraining": table[~seen], **dict(list(table.groupby(continent)))}
    summary = pd.DataFrame({name: grids.mean() for name, grids in groups.items()}).T
    summary.insert(0, "grids", [len(grids) for grids in groups.values()])
    print_table("The world", summary.assign(below_ewma=100 * (1 - summary["mape"] / summary["ewma"])))
    print_table("The world by grid", table.assign(unseen=["" if known else "yes" for known in seen]))


if __name__ == "__main__":
    parts = {"thirteen": thirteen_grids, "fine-tuned": fine_tuned, "world": world}
    arguments = parse_arguments(__doc__, list(parts))
    for part in arguments.only:
        parts[part](arguments.data, arguments.model)
