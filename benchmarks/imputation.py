"""Imputation of hidden patches, and forecasts from histories with gaps."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy import FIGURES, THIRTEEN
from common import parse_arguments, print_table

from carbonx_graph import backtest, finetune, impute, score
from carbonx_graph.adapters.registry import load_imputer
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.data.readers.series import read_regular
from carbonx_graph.data.regular import Regular

SHARES = (0.125, 0.5, 0.75)
PATCH_STEPS = 8
TRAINING_SHARE = 0.7


def patches(length: int, share: float, seed: int) -> np.ndarray:
    hidden = np.random.default_rng(seed).random(-(-length // PATCH_STEPS)) < share
    return hidden.repeat(PATCH_STEPS)[:length]


def as_frame(series: Regular, steps: slice) -> pd.DataFrame:
    times = pd.to_datetime(series.minutes[steps], unit="m", utc=True)
    return pd.DataFrame({"time": times, "grid": series.grid, "value": series.values[steps]})


def errors(truth: pd.DataFrame, step_minutes: int, model: str, seed: int) -> dict[str, float]:
    """Give the RMSE at hidden points, in standard deviations of the series, for each share hidden."""
    imputer, values, found = load_imputer(model), truth["value"].to_numpy(), {}
    for share in SHARES:
        hidden = patches(len(values), share, seed) & ~np.isnan(values)
        misses = imputer.estimate(np.where(hidden, np.nan, values), hidden, step_minutes) - values[hidden]
        found[f"{share:.1%}"] = np.sqrt(np.mean(misses**2)) / np.nanstd(values)
    return found


def coverage(truth: pd.DataFrame, seed: int) -> dict[str, float]:
    found = {}
    for share in SHARES:
        rows = impute(truth.assign(value=truth["value"].mask(patches(len(truth), share, seed))))
        scored = rows["imputed"] & truth["value"].notna()
        found[f"{share:.1%}"] = 100 * truth["value"].between(rows["lower"], rows["upper"])[scored].mean()
    return found


def report(title: str, tests: list[tuple[pd.DataFrame, int]], models: dict[str, list[str]]) -> None:
    """Print linear interpolation's mean error over each model's; `models` has an entry for each series."""
    rmse = {
        name: pd.DataFrame(
            errors(*test, model, seed) for seed, (test, model) in enumerate(zip(tests, chosen, strict=True))
        )
        for name, chosen in {"linear": ["linear"] * len(tests), **models}.items()
    }
    table = pd.DataFrame({name: rmse["linear"].mean() / rmse[name].mean() for name in models}).T
    table.loc["RMSE of linear"] = rmse["linear"].mean()
    table.loc["Coverage"] = pd.DataFrame(coverage(test[0], seed) for seed, test in enumerate(tests)).mean()
    print_table(title, table)


def hourly(data: Path, model: str) -> None:
    series, _ = read_regular(data / "world/test.parquet", ReadOptions())
    frames = [as_frame(one, slice(None)).query("time.dt.year == 2024") for one in series]
    tests = [(frame.reset_index(drop=True), 60) for frame in frames if frame["value"].std() > 0]
    models = {name: [name] * len(tests) for name in (model, "nearest-day", "cubic-spline")}
    report(f"{len(tests)} hourly grids", tests, models)


def subhourly(data: Path, model: str) -> None:
    files = sorted((data / "subhourly").glob("*.parquet"))
    series = [one for file in files for one in read_regular(file, ReadOptions())[0]]
    with tempfile.TemporaryDirectory() as folder:
        tests, tuned = [], []
        for one in series:
            split = int(TRAINING_SHARE * len(one.values))
            tuned.append(f"{folder}/{len(tuned)}")
            finetune(as_frame(one, slice(split)), tuned[-1], model=model, task="impute")
            tests.append((as_frame(one, slice(split, None)), one.step_minutes))
        models = {name: [name] * len(tests) for name in (model, "nearest-day", "cubic-spline")}
        report(f"{len(tests)} sub-hourly series", tests, {**models, "fine-tuned": tuned})


def forecasts(data: Path, model: str) -> None:
    truth = pd.read_parquet(data / "benchmark13/lifecycle.parquet").sort_values(["grid", "time"])
    actual, scores = truth.astype({"grid": str}).set_index(["grid", "time"])["value"].rename("actual"), {}
    for share in (0.25, 0.5):
        rows = backtest(truth[~patches(len(truth), share, 0)], model=model, **THIRTEEN)
        scores[f"{share:.0%}"] = score(rows.drop(columns="actual").join(actual, on=["grid", "time"])).iloc[0]
    print_table("Forecasts with part of the history missing", pd.DataFrame(scores).T[FIGURES])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (hourly, subhourly, forecasts)}
    arguments = parse_arguments(__doc__, list(parts))
    for part in arguments.only:
        parts[part](arguments.data, arguments.model)
