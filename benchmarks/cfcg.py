"""CFCG and its baselines on traced European intensity, 24 hours ahead."""

import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from common import parse_arguments, print_table

from carbonx_graph import account, backtest, score

START = "2021-05-26"
# Each run's model, and the accounting scheme of the history that it reads.
RUNS = {
    "seasonal-naive": ("seasonal-naive", "direct"),
    "arima": ("arima", "direct"),
    "lstm": ("lstm", "direct"),
    "lstm-one-hop": ("lstm", "one-hop"),
    "cfcg": ("cfcg", "direct"),
}


def backtests(data: Path, names: list[str]) -> Iterator[tuple[str, pd.DataFrame, float]]:
    """Yield each run's name, its rows with the fully traced intensity as `actual`, and its CPU seconds."""
    generation, flows = data / "europe/generation.parquet", data / "europe/flows.parquet"
    series = {scheme: account(generation, flows, scheme=scheme) for scheme in ("direct", "one-hop")}
    truth = series["direct"].set_index(["grid", "time"])["value"].rename("actual")
    for name in names:
        model, scheme = RUNS[name]
        started = time.process_time()
        rows = backtest(
            series[scheme], 24, model=model, start=START, flows=flows if model == "cfcg" else None
        )
        seconds = time.process_time() - started
        yield name, rows.drop(columns="actual").join(truth, on=["grid", "time"]), seconds


def report(results: list[tuple[str, pd.DataFrame, float]]) -> None:
    mape = pd.DataFrame({name: score(rows, by="grid").set_index("grid")["mape"] for name, rows, _ in results})
    mape.loc["mean"] = mape.mean()
    print_table("MAPE by country", mape)
    summary = pd.DataFrame({name: score(rows).iloc[0] for name, rows, _ in results}).T
    summary = summary[["mae", "mape", "tail", "coverage", "width"]].assign(
        origins=[rows["origin"].nunique() for _, rows, _ in results],
        cpu_seconds=[round(seconds) for *_, seconds in results],
    )
    print_table("Intervals, and the time to train and forecast", summary)


if __name__ == "__main__":
    arguments = parse_arguments(__doc__, list(RUNS))
    report(list(backtests(arguments.data, arguments.only)))
