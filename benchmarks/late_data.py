"""Data as it really arrives: late, or ending in false zeros."""

from pathlib import Path

import pandas as pd
from common import parse_arguments, print_table

from carbonx_graph import backtest, forecast, score

FIGURES = ["mae", "mape", "coverage"]


def late(data: Path, model: str) -> None:
    series = pd.read_parquet(data / "world/test.parquet")
    # Every grid at every hour would take 24 times as long, so the grids share out the hours of the day.
    parts = dict(list(series.groupby(pd.factorize(series["grid"], sort=True)[0] % 24)))

    def rows(horizon: int, delay: int, earlier: int) -> pd.DataFrame:
        frames = []
        for hour, part in parts.items():
            start, end = pd.to_datetime(["2023-10-20", "2024-12-28"]) + pd.Timedelta(hours=hour - earlier)
            frames.append(backtest(part, horizon, model=model, start=start, end=end, data_delay=delay))
        return pd.concat(frames, ignore_index=True)

    scores = {f"{delay} h late": score(rows(1, delay, 0)).iloc[0] for delay in (0, 1, 3, 24)}
    fresh = rows(2, 0, 1)
    scores["Second hour, from the data's end"] = score(fresh[fresh["time"] > fresh["origin"]]).iloc[0]
    print_table("The first hour", pd.DataFrame(scores).T[FIGURES].astype(float))


def zeros(data: Path, model: str) -> None:
    series = pd.read_parquet(data / "subhourly/britain_30min.parquet")
    known = series[series["time"] < "2023-06-07 11:30Z"]
    cases = {"With four false zeros": known, "Without them": known[:-4]}
    options = {"model": model, "origin": "2023-06-07T12:00Z"}
    table = pd.DataFrame({name: forecast(one, 3, **options)["forecast"] for name, one in cases.items()})
    print_table("Great Britain, from 12:00 on 2023-06-07", table.T, 0)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (late, zeros)}
    arguments = parse_arguments(__doc__, list(parts))
    for part in arguments.only:
        parts[part](arguments.data, arguments.model)
