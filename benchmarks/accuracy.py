"""Accuracy from history alone: thirteen grids, the world, Sundial's own forecasts, and marginal rates."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import parse_arguments, print_table

from carbonx_graph import backtest, finetune, score

FIGURES = ["mae", "rmse", "bias", "saving_captured", "mape", "coverage", "lowest_coverage", "width"]
THIRTEEN = {"start": "2021-07-01", "end": "2021-12-28"}
WORLD = {"start": "2023-10-20", "end": "2024-12-28"}
CONTINENTS = {
    "Africa": ["KE"],
    "Asia": ["HK", "IL", "IN", "JP", "MY", "PH", "SG"],
    "Central America": ["CR", "NI", "PA"],
    "North America": ["US"],
    "Oceania": ["AU", "NZ"],
}


def by_grid(rows: pd.DataFrame) -> pd.DataFrame:
    return score(rows, by="grid").set_index("grid")


def pretraining_grids(data: Path) -> set[str]:
    files = (data / folder / "pretrain.parquet" for folder in ("world", "world_direct"))
    return {grid for file in files for grid in pd.read_parquet(file, columns=["grid"])["grid"].unique()}


def thirteen_grids(data: Path, model: str) -> None:
    lifecycle, direct = data / "benchmark13/lifecycle.parquet", data / "benchmark13/direct.parquet"
    runs = {
        model: backtest(lifecycle, model=model, **THIRTEEN),
        f"{model}, median": backtest(lifecycle, model=model, point="median", **THIRTEEN),
        f"{model}, mape": backtest(lifecycle, model=model, point="mape", **THIRTEEN),
        f"{model}, the paper's intervals": backtest(lifecycle, model=model, intervals="paper", **THIRTEEN),
        f"{model}, direct factors": backtest(direct, model=model, **THIRTEEN),
        f"{model}, 21 days": backtest(lifecycle, 504, model=model, start=THIRTEEN["start"], end="2021-12-11"),
        **{
            name: backtest(lifecycle, model=name, **THIRTEEN)
            for name in ("bundled-v1", "ewma:0.5", "seasonal-naive")
        },
    }
    print_table(
        "Thirteen grids", pd.DataFrame({name: score(rows).iloc[0] for name, rows in runs.items()}).T[FIGURES]
    )
    table = by_grid(runs[model])[["mae", "bias", "mape", "tail", "coverage", "width"]]
    print_table("By grid", table.assign(mape_21_days=by_grid(runs[f"{model}, 21 days"])["mape"]))
    by_day = score(runs[model], by="lead_day").set_index("lead_day")
    print_table("By lead day", by_day[["mae", "rmse", "mape", "coverage", "width"]])


def fine_tuned(data: Path, model: str) -> None:
    source, rows, seconds = data / "benchmark13/lifecycle.parquet", [], []
    zero_shot = by_grid(backtest(source, model=model, **THIRTEEN))
    for grid in zero_shot.index:
        with tempfile.TemporaryDirectory() as folder:
            started = time.process_time()
            finetune(source, folder, model=model, grid=grid, until=THIRTEEN["start"])
            seconds.append(time.process_time() - started)
            rows.append(backtest(source, model=folder, grid=grid, **THIRTEEN))
    table = by_grid(pd.concat(rows))[["mae", "mape", "coverage", "width"]]
    table = table.assign(zero_shot_mae=zero_shot["mae"], cpu_seconds=seconds)
    table.loc["mean"] = table.mean()
    print_table("Fine-tuned for each grid", table)


def continent(grid: str) -> str:
    return next((name for name, countries in CONTINENTS.items() if grid[:2] in countries), "Europe")


def world(data: Path, model: str) -> None:
    ours, for_mape, ewma = (
        by_grid(backtest(data / "world/test.parquet", **options, **WORLD))
        for options in ({"model": model}, {"model": model, "point": "mape"}, {"model": "ewma"})
    )
    table = ours[["mae", "coverage"]].assign(
        ewma_mae=ewma["mae"], mape=for_mape["mape"], ewma_mape=ewma["mape"]
    )
    seen = table.index.isin(pretraining_grids(data))
    groups = {"All": table, "Unseen in pretraining": table[~seen], **dict(list(table.groupby(continent)))}
    summary = pd.DataFrame({name: grids.mean() for name, grids in groups.items()}).T
    summary.insert(0, "grids", [len(grids) for grids in groups.values()])
    print_table("The world", summary.assign(below_ewma=100 * (1 - summary["mape"] / summary["ewma_mape"])))
    print_table("The world by grid", table.assign(unseen=["" if known else "yes" for known in seen]))


def against_sundial(data: Path, model: str) -> None:
    keys, folder = ["grid", "origin", "time"], data / "world_direct"
    ours, theirs = (
        backtest(folder / "test.parquet", model=model, **WORLD),
        pd.read_parquet(folder / "sundial.parquet"),
    )
    theirs = theirs.dropna().astype(ours.dtypes[keys].to_dict()).rename(columns={"forecast": "sundial"})
    rows = ours[[*keys, "forecast", "lower", "upper", "actual"]].merge(theirs, on=keys)
    rival = rows.assign(forecast=rows["sundial"])
    table, rivals = by_grid(rows), by_grid(rival)
    ratios = (table / rivals)[["rmse", "mae", "first_hour_mae"]].add_prefix("relative_")
    seen, summary = table.index.isin(pretraining_grids(data)), {}
    for name, grids in {"All": table.index, "Unseen in pretraining": table.index[~seen]}.items():
        chosen = rows["grid"].isin(grids)
        own, other = score(rows[chosen]).iloc[0], score(rival[chosen]).iloc[0]
        summary[name] = {
            "grids": len(grids),
            **np.exp(np.log(ratios.loc[grids]).mean()),
            "worst_relative_rmse": ratios.loc[grids, "relative_rmse"].max(),
            "grids_ahead": (ratios.loc[grids, "relative_rmse"] < 1).sum(),
            **own[["bias", "worst_bias", "saving_captured"]],
            **other[["bias", "worst_bias", "saving_captured"]].add_prefix("sundial_"),
        }
    print_table("Against Sundial", pd.DataFrame(summary), 3)
    worst = table[["rmse", "bias"]].join(ratios).nlargest(6, "relative_rmse")
    print_table("The grids that do worst against Sundial", worst, 3)


def marginal_rates(data: Path, model: str) -> None:
    source, period = (
        data / "subhourly/california_marginal_5min.parquet",
        {"start": "2020-09-01", "end": "2021-08-30"},
    )
    runs = {
        name: score(backtest(source, 24, model=name, **period)).iloc[0]
        for name in (model, "bundled-v1", "ewma")
    }
    table = pd.DataFrame(runs).T[["mae", "rmse", "bias", "coverage_with_zeros"]]
    print_table("Marginal rates", table.assign(mae_over_ewma=table["mae"] / table.loc["ewma", "mae"]), 3)


if __name__ == "__main__":
    parts = {
        "thirteen": thirteen_grids,
        "fine-tuned": fine_tuned,
        "world": world,
        "sundial": against_sundial,
        "marginal": marginal_rates,
    }
    arguments = parse_arguments(__doc__, list(parts))
    for part in arguments.only:
        parts[part](arguments.data, arguments.model)
