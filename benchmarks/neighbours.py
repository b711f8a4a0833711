"""The graph head and its rivals: on operators' forecasts, on traced flows, and on an inferred graph."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from common import parse_arguments, print_table
from head import EUROPE_UNTIL, HELD_OUT, traced

from carbonx_graph import backtest, score
from carbonx_graph.adapters.registry import load_adapter
from carbonx_graph.core.forecaster import Inputs
from carbonx_graph.core.panel import Forecasts, Panel, hour_of, times_of
from carbonx_graph.data.readers.series import read_panel
from carbonx_graph.data.readers.weather import read_weather
from carbonx_graph.graph.borders import Borders
from carbonx_graph.stages.chain import StageChain
from carbonx_graph.stages.graph_head.attention import Gates, HourlyAttention
from carbonx_graph.stages.graph_head.head import Head
from carbonx_graph.stages.graph_head.stage import HeadStage
from carbonx_graph.stages.weather.stage import WeatherStage

YEAR = {"start": "2024-01-01", "end": "2024-12-28"}
WORLD = {"start": "2023-10-20", "end": "2024-12-28"}
WITH_WEATHER = ["DE", "ES", "NL", "PL", "SE"]


class RegressionAlone(HourlyAttention):
    """Passes on the regression's messages as they are, and nothing else."""

    def forward(self, nodes: torch.Tensor, edges: torch.Tensor, receivers: torch.Tensor) -> Gates:
        return Gates(
            torch.tensor([0.0, 1, 0]).expand(*nodes.shape[:2], -1),
            torch.tensor([1.0, 1, 1, 0, 0]).expand(*edges.shape[:2], -1),
        )


def daily_errors(rows: pd.DataFrame) -> pd.DataFrame:
    """Sum the absolute errors of each forecast, with a row for each origin and a column for each grid."""
    return (rows["forecast"] - rows["actual"]).abs().groupby([rows["origin"], rows["grid"]]).sum().unstack()


def relative_mae(errors: pd.DataFrame, rival: pd.DataFrame) -> str:
    """Give the geometric mean over grids of the ratio of MAEs, and its 95% interval.

    The interval is a paired bootstrap that draws whole weeks, of all grids together.
    """
    days = len(errors)
    starts = np.random.default_rng(0).integers(days, size=(2000, -(-days // 7), 1))
    draws = [np.bincount((weeks + np.arange(7)).ravel() % days, minlength=days) for weeks in starts]
    weights = np.array([np.ones(days), *draws])
    ours, theirs = (weights @ table.reindex_like(errors).fillna(0).to_numpy() for table in (errors, rival))
    with np.errstate(invalid="ignore"):
        ratios = np.exp(np.nanmean(np.log(ours / theirs), axis=1))
    low, high = np.nanpercentile(ratios[1:], [2.5, 97.5])
    return f"{ratios[0]:.3f} ({low:.3f} to {high:.3f})"


def compare(errors: pd.DataFrame, rival: pd.DataFrame) -> dict[str, str]:
    ratios = errors.sum() / rival[errors.columns].sum()
    return {
        "Relative MAE": relative_mae(errors, rival),
        "Worst grid": f"{ratios.max():.3f} {ratios.idxmax()}",
    }


def residual_loads(forecasts: pd.DataFrame, borders: pd.DataFrame) -> pd.DataFrame:
    """Add to each zone's forecasts the residual load of each neighbour, of all of them, and of Europe."""
    table = forecasts.astype({"grid": str}).set_index(["grid", "issued", "time"])
    residual = (table["load"] - table.drop(columns="load").sum(axis=1)).unstack("grid")
    zones = []
    for zone in residual:
        near = residual[sorted(set(borders[(borders == zone).any(axis=1)].to_numpy().ravel()) - {zone})]
        totals = {"x_near": near.sum(axis=1), "x_europe": residual.sum(axis=1)}
        near = near.set_axis([f"x_{place:02}" for place in range(near.shape[1])], axis=1)
        zones.append(table.loc[zone].join(near.assign(**totals)).assign(grid=zone).reset_index())
    return pd.concat(zones)


def rivals(folder: Path, model: str) -> dict[str, pd.DataFrame]:
    """Give the daily errors of the head's rivals. They share one replay of the model, to save time."""
    panel, weather = read_panel(folder / "series.parquet"), read_weather(folder / "forecasts.parquet")
    borders, adapter, head = pd.read_csv(folder / "borders.csv"), load_adapter(model), Head.load()
    start, end = (hour_of(pd.Timestamp(day, tz="UTC")) for day in YEAR.values())
    days, additive = (end - start) // 24 + 1, adapter.point is not None
    plain, actual, _ = StageChain(adapter, 96, 95, Inputs()).refined(panel, start, days, 9999)
    own, first = WeatherStage(weather, additive).refine(panel, plain, actual, 0)[0], len(actual) - days

    def with_head(chosen: Head, listed: pd.DataFrame) -> Forecasts:
        stage = HeadStage(
            chosen, Inputs(weather=weather, graph=Borders(tuple(map(tuple, listed.to_numpy()))))
        )
        return stage.refine(panel, own.first_hours(24), actual[..., :24], first)[0]

    shuffled = dict(zip(weather.grids, np.random.default_rng(0).permutation(weather.grids), strict=True))
    wider = read_weather(residual_loads(pd.read_parquet(folder / "forecasts.parquet"), borders))
    runs = {
        "History only": plain.since(first),
        "Neighbours' residual loads in the weather stage": WeatherStage(wider, additive).refine(
            panel, plain, actual, first
        )[0],
        "The head with shuffled edges": with_head(head, borders.map(shuffled.get)),
        "The head's regression alone": with_head(replace(head, attention=RegressionAlone()), borders),
    }
    return {name: first_day_errors(panel, forecasts) for name, forecasts in runs.items()}


def first_day_errors(panel: Panel, forecasts: Forecasts) -> pd.DataFrame:
    errors = np.nansum(np.abs(forecasts.point[..., :24] - panel.windows(forecasts.origins, 24)), axis=2)
    return pd.DataFrame(errors, times_of(forecasts.origins), panel.grids)


def day_ahead(data: Path, model: str) -> None:
    folder, runs, seconds = data / "europe_dayahead", {}, []
    options = {"model": model, "weather": folder / "forecasts.parquet", **YEAR}
    for name, graph in {
        "Own forecasts, no graph": None,
        "The head": f"borders:{folder / 'borders.csv'}",
    }.items():
        begun = time.process_time()
        runs[name] = backtest(folder / "series.parquet", 24, graph=graph, **options)
        seconds.append(time.process_time() - begun)
    print_table("Scores", pd.DataFrame({name: score(rows).iloc[0] for name, rows in runs.items()}).T)
    print(
        f"\nThe backtest takes {seconds[0]:.1f} CPU seconds without the head, and {seconds[1]:.1f} with it."
    )
    own, head = map(daily_errors, runs.values())
    print(compare(head, own), flush=True)

    errors = {"Own forecasts, no graph": own, **rivals(folder, model), "The head": head}
    history = errors.pop("History only")
    table = {
        name: {
            "Over history only": relative_mae(table, history),
            **compare(table, own),
            "The head over it": relative_mae(head, table),
        }
        for name, table in errors.items()
    }
    print_table("Operators' forecasts, relative to a zone's own", pd.DataFrame(table).T)
    held_out = list(HELD_OUT)
    groups = {"Held out": head[held_out], "The others": head.drop(columns=held_out)}
    print_table("Carrying over", pd.DataFrame({name: compare(part, own) for name, part in groups.items()}).T)
    by_zone = pd.DataFrame({name: table.sum() / own.sum() for name, table in errors.items()}).iloc[:, 1:-1]
    by_zone.insert(0, "Own over history", own.sum() / history.sum())
    by_zone["The head"] = [relative_mae(head[[zone]], own) for zone in by_zone.index]
    print_table("By zone", by_zone, 3)


def flows(data: Path, model: str) -> None:
    weather = pd.read_parquet(data / "benchmark13/weather.parquet").query("grid in @WITH_WEATHER")
    table = {}
    for name, start in {"europe": EUROPE_UNTIL, "europe_zones": "2026-01-15"}.items():
        series, options = traced(data / name), {"horizon": 24, "start": start, "model": model}
        plain = daily_errors(backtest(series, **options))
        options["flows"] = data / name / "flows.parquet"
        runs = {name: backtest(series, **options)}
        if name == "europe":
            rows = backtest(series, weather=weather, **options)
            runs["europe, the 12 without weather"] = rows[~rows["grid"].isin(WITH_WEATHER)]
        for label, rows in runs.items():
            table[label] = (
                compare(daily_errors(rows), plain)
                | score(rows).iloc[0][["mae", "mape", "coverage"]].to_dict()
            )
    print_table("Flows", pd.DataFrame(table).T)


def percentage_error(data: Path, model: str) -> None:
    """Score the head as CFCG is scored."""
    options = {"start": EUROPE_UNTIL, "model": model, "point": "mape", "flows": data / "europe/flows.parquet"}
    print_table(
        "Aiming at MAPE", score(backtest(traced(data / "europe"), 24, **options))[["mape", "coverage"]]
    )


def inferred(data: Path, model: str) -> None:
    plain, refined = (
        backtest(data / "world/test.parquet", model=model, graph=graph, **WORLD)
        for graph in (None, "correlation")
    )
    first_day = plain["time"] - plain["origin"] < pd.Timedelta(days=1)
    table = {
        name: compare(daily_errors(refined[rows]), daily_errors(plain[rows]))
        for name, rows in {"96 hours": slice(None), "The first 24": first_day}.items()
    }
    print_table("An inferred graph", pd.DataFrame(table).T)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (day_ahead, flows, percentage_error, inferred)}
    arguments = parse_arguments(__doc__, list(parts))
    for part in arguments.only:
        parts[part](arguments.data, arguments.model)
