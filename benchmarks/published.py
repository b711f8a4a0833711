"""Accuracy of published models, through `compare`: on thirteen grids, tuned on them, and against Sundial."""

import argparse
import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_table

from carbonx_graph import InputError, compare, finetune

FIGURES = ["mae", "gap_lower", "gap_upper", "skill", "rmse", "bias", "saving_captured", "mape", "tail"]
FIGURES += ["coverage", "width", "seconds"]
THIRTEEN = {"start": "2021-07-01", "end": "2021-12-28"}
WORLD = {"start": "2023-10-20", "end": "2024-12-28"}
SUNDIAL = "Sundial, CarbonX's run"

Models = dict[str, str | Path]


def ranked(title: str, source: Path, models: Models, horizon: int = 96, **period: str) -> pd.DataFrame:
    """Print the overall ranking, and give the rows by grid and model."""
    rows = compare(source, horizon, model=models, by="grid", **period)
    for name, cause in rows.attrs["failed"].items():
        print(f"{name} was not measured: {cause}", file=sys.stderr)
    print_table(title, rows[rows["grid"] == "mean"].set_index("model")[FIGURES])
    return rows[rows["grid"] != "mean"].set_index(["model", "grid"])


def lifecycle(data: Path, models: Models) -> None:
    rows = ranked("Thirteen grids", data / "benchmark13/lifecycle.parquet", models, **THIRTEEN)
    print_table("MAE by grid", rows["mae"].unstack("model"))


def direct(data: Path, models: Models) -> None:
    ranked("Thirteen grids, direct factors", data / "benchmark13/direct.parquet", models, **THIRTEEN)


def three_weeks(data: Path, models: Models) -> None:
    period = THIRTEEN | {"end": "2021-12-11"}
    ranked("Thirteen grids, 21 days", data / "benchmark13/lifecycle.parquet", models, 504, **period)


def tuned(data: Path, models: Models) -> None:
    source, both = data / "benchmark13/lifecycle.parquet", dict(models)
    with tempfile.TemporaryDirectory() as scratch:
        for place, (name, model) in enumerate(models.items()):
            folder = Path(scratch, str(place))
            try:
                finetune(source, folder, model=model, until=THIRTEEN["start"])
            except InputError as error:
                print(f"{name} was not tuned: {error}", file=sys.stderr)
            else:
                both[f"{name}, tuned"] = folder
        rows = ranked("Thirteen grids, fine-tuned", source, both, **THIRTEEN)
    print_table("MAE by grid", rows["mae"].unstack("model"))


def world(data: Path, models: Models) -> None:
    with_rival = models | {SUNDIAL: data / "world_direct/sundial.parquet"}
    rows = ranked("The world, direct factors", data / "world_direct/test.parquet", with_rival, **WORLD)
    ratios = rows[["rmse", "mae", "first_hour_mae"]]
    ratios = ratios.div(ratios.loc[SUNDIAL], level="grid").drop(index=SUNDIAL, level="model")
    files = [data / folder / "pretrain.parquet" for folder in ("world", "world_direct")]
    seen = pd.concat(pd.read_parquet(file, columns=["grid"])["grid"].drop_duplicates() for file in files)
    unseen = ratios[~ratios.index.get_level_values("grid").isin(seen)]
    for title, part in (("all grids", ratios), ("grids outside the bundled model's pretraining", unseen)):
        rmse = part["rmse"].groupby("model")
        table = np.exp(np.log(part).groupby("model").mean()).assign(
            worst_rmse=rmse.max(),
            worst_bias=rows["worst_bias"][part.index].groupby("model").max(),
            grids_ahead=(part["rmse"] < 1).groupby("model").sum(),
            grids=rmse.size(),
        )
        print_table(f"Relative to Sundial: {title}", table, digits=3)


def main() -> None:
    parts = {"lifecycle": lifecycle, "direct": direct, "21-days": three_weeks, "tuned": tuned, "world": world}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the data folder that docs/results/data.md describes")
    parser.add_argument("--only", nargs="+", choices=list(parts), default=["lifecycle", "tuned", "world"])
    parser.add_argument("--models", nargs="+", default=["ttm"], help="anything that --model accepts")
    parser.add_argument("--options", help="for every model, such as device=cuda,batch-size=64")
    arguments = parser.parse_args()
    logging.getLogger("carbonx_graph").setLevel(logging.ERROR)

    models: Models = {}
    for name in arguments.models:
        # The data folder may hold TTM-R2's weights, so that no hub is needed.
        local = name == "ttm" and (arguments.data / "ttm-r2").is_dir()
        model = f"ttm:{arguments.data / 'ttm-r2'}" if local else name
        models[name] = (
            model + ("," if ":" in model else ":") + arguments.options if arguments.options else model
        )
    for part in arguments.only:
        parts[part](arguments.data, models)


if __name__ == "__main__":
    main()
