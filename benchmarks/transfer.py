"""Transfer between grids: day-ahead load, against the operators, and for a carbon grid with 30 days."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import pandas as pd
from accuracy import THIRTEEN
from common import parse_arguments, print_table

from carbonx_graph import backtest, score
from carbonx_graph.adapters.mlp.model import Settings
from carbonx_graph.adapters.registry import load_adapter
from carbonx_graph.core.panel import Panel, hour_of
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.pipeline.inputs import read_until
from carbonx_graph.training.trainable import Tunable
from carbonx_graph.transfer.workflow import Plan, train_for_target

MLP, STEPS, TRIALS = Settings(members=2), 1000, 15
SETUPS = {"Baseline": None, "All-but-One": "all", "Cluster-but-One": "cluster"}
ZONES = {
    "AUS_QLD": "Australia/Brisbane",
    "ERCO": "America/Chicago",
    **dict.fromkeys(["BPAT", "CISO"], "America/Los_Angeles"),
    **dict.fromkeys(["FPL", "ISNE", "NYISO", "PJM"], "America/New_York"),
}


def trained_backtest(
    start: Tunable | Settings,
    panel: Panel,
    plan: Plan,
    series: pd.DataFrame,
    period: dict,
    split: int | None = None,
) -> tuple[pd.DataFrame, float]:
    """Train on `panel`, and give the target's day-ahead backtest and the processor seconds of training."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, began = Path(scratch, "model"), time.process_time()
        train_for_target(start, panel, folder, plan, split)
        seconds = time.process_time() - began
        return backtest(series[series["grid"] == plan.target], 24, model=folder, **period), seconds


def mape(rows: pd.DataFrame) -> pd.Series:
    return score(rows, by="grid").set_index("grid")["mape"]


def report(title: str, errors: dict, seconds: dict) -> None:
    table = pd.DataFrame(errors)
    table.loc["mean"] = table.mean()
    table.loc["seconds to train"] = pd.DataFrame(seconds).mean()
    print_table(title, table)


def load_in_2018(title: str, data: Path, models: list[str], setups: dict[str, Plan], every: int = 1) -> None:
    """Score `models` as they are, and an MLP of each setup, on every so many countries."""
    series = pd.read_parquet(data / "load/europe_2016_2018.parquet").dropna()
    panel, split = read_until(series, ReadOptions(), "2018-01-01"), pd.Timestamp("2017-01-01", tz="UTC")
    period = {"start": "2018-01-01", "end": "2018-12-31"}
    hours = series[series["time"] < split].groupby("grid").size()
    # A country takes part if it has half the training year.
    targets = sorted(hours.index[hours >= 183 * 24])[::every]
    series = series[series["grid"].isin(targets)]
    errors, seconds = {name: mape(backtest(series, 24, model=name, **period)) for name in models}, {}
    for setup, plan in setups.items():
        runs = [
            trained_backtest(MLP, panel, replace(plan, target=target), series, period, hour_of(split))
            for target in targets
        ]
        errors[setup] = mape(pd.concat(rows for rows, _ in runs))
        seconds[setup] = [spent for _, spent in runs]
    report(title, errors, seconds)


def load(data: Path, model: str) -> None:
    setups = {setup: Plan("", transfer, STEPS) for setup, transfer in SETUPS.items()}
    load_in_2018("Day-ahead load in 2018: MAPE", data, ["weekly-naive", model], setups)


def search(data: Path, model: str) -> None:
    setups = {f"{trials} trials": Plan("", None, STEPS, trials=trials) for trials in (0, TRIALS)}
    load_in_2018("The Baseline after a search: MAPE", data, [], setups, every=6)


def operators(data: Path, model: str) -> None:
    table = pd.read_parquet(data / "load/europe_2022.parquet")
    series, period = table[["time", "grid", "value"]].dropna(), {"start": "2022-10-01", "end": "2022-12-30"}
    panel = read_until(series, ReadOptions(), period["start"])
    stated = table.query("time >= '2022-10-01T00:00Z' and value > 0 and operator_forecast > 0")
    # A country takes part if it has both figures for half the quarter.
    targets = [grid for grid, hours in stated.groupby("grid").size().items() if hours >= 46 * 24]
    plans = [Plan(target, "all", STEPS) for target in targets]
    runs = {
        model: backtest(series[series["grid"].isin(targets)], 24, model=model, **period),
        "All-but-One": pd.concat(trained_backtest(MLP, panel, plan, series, period)[0] for plan in plans),
    }
    shared = {name: rows.merge(stated, on=["grid", "time"]) for name, rows in runs.items()}
    shared["Operator"] = shared[model].assign(forecast=lambda rows: rows["operator_forecast"])
    errors = pd.DataFrame(
        {
            name: 100 * (rows["forecast"] / rows["actual"] - 1).abs().groupby(rows["grid"]).mean()
            for name, rows in shared.items()
        }
    )
    ahead = errors.lt(errors["Operator"], axis=0).sum()
    errors.loc["mean"], errors.loc["median"] = errors.mean(), errors.median()
    errors.loc[f"ahead of the operator, of {len(targets)}"] = ahead
    print_table("The last quarter of 2022: MAPE", errors)


def short(data: Path, model: str) -> None:
    series = pd.read_parquet(data / "benchmark13/lifecycle.parquet")
    recent = series["time"] >= pd.Timestamp(THIRTEEN["start"], tz="UTC") - pd.Timedelta(days=30)
    setups = {f"MLP, {setup}": (MLP, transfer, STEPS // 2, "full") for setup, transfer in SETUPS.items()}
    setups |= {
        f"{model}, {setup}": (None, SETUPS[setup], 60, "head") for setup in ("Baseline", "All-but-One")
    }
    errors = {
        name: mape(backtest(series[recent], 24, model=name, **THIRTEEN)) for name in ("seasonal-naive", model)
    }
    seconds = {}
    for target in sorted(series["grid"].unique()):
        panel = read_until(series[recent | (series["grid"] != target)], ReadOptions(), THIRTEEN["start"])
        for setup, (settings, transfer, steps, mode) in setups.items():
            plan = Plan(target, transfer, steps, mode, local_time=ZONES)
            rows, spent = trained_backtest(
                settings or load_adapter(model), panel, plan, series[recent], THIRTEEN
            )
            errors.setdefault(setup, {})[target] = mape(rows)[target]
            seconds.setdefault(setup, []).append(spent)
    report("Day-ahead intensity after 30 days of history: MAPE", errors, seconds)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (load, search, operators, short)}
    arguments = parse_arguments(__doc__, list(parts))
    for part in arguments.only:
        parts[part](arguments.data, arguments.model)
