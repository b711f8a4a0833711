"""Check `--live` against files, and the levels that our accounting gives. No real service is contacted.

The imitations of the services are those of the tests, so this needs a checkout and the `dev` extra.
"""

import contextlib
import os
import runpy
import tempfile
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import time_machine
from common import parse_arguments, print_table

from carbonx_graph import account, backtest, forecast
from carbonx_graph.core.fuels import find_fuel
from carbonx_graph.service.updates.neighbours import MAJOR_SHARE, MINOR_SHARE, partners, suppliers
from carbonx_graph.sources import client
from carbonx_graph.sources.registry import FETCHERS

FAKES = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "sources" / "fake_services.py"))
NOW, HISTORY, LAG = pd.Timestamp("2024-12-20T17:20Z"), pd.Timedelta(days=240), pd.Timedelta(hours=3)
COUNTRIES = ("DE", "ES", "FR", "BE")
# Lifecycle gCO2eq/kWh of the two fuels whose mix is made to give each hour's recorded intensity.
COAL, WIND = 820, 11
NUMBERS = ["forecast", "lower", "upper"]


class Recorded(FAKES["Services"]):  # type: ignore[misc]
    """Energy-Charts, serving recorded series and day-ahead forecasts as they would have stood at `NOW`."""

    def __init__(self, series: pd.DataFrame, forecasts: pd.DataFrame) -> None:
        super().__init__()
        self.series, self.forecasts, self.tokens = series, forecasts, {}

    def power(self, country: str, start: datetime, end: datetime) -> tuple[Any, ...]:
        rows = _within(self.series, country, start, end)
        coal = 10_000 * (rows["value"].astype(float) - WIND) / (COAL - WIND)
        mix = {"Fossil hard coal": list(coal), "Wind onshore": list(10_000 - coal)}
        return rows["time"], "production_types", mix

    def day_ahead(self, country: str, kind: str, start: datetime, end: datetime) -> dict[str, Any]:
        rows = _within(self.forecasts, country, start, end).dropna(subset=kind)
        seconds = [int(time.timestamp()) for time in rows["time"]]
        return {"unix_seconds": seconds, "forecast_values": list(rows[kind].astype(float))}


def _within(rows: pd.DataFrame, country: str, start: datetime, end: datetime) -> pd.DataFrame:
    return rows[(rows["grid"] == country.upper()) & rows["time"].between(start, end, inclusive="left")]


@contextlib.contextmanager
def imitated(series: pd.DataFrame, forecasts: pd.DataFrame) -> Iterator[Recorded]:
    """Point every source at a loopback server, with an empty data folder and a clock that skips waits."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), time_machine.travel(NOW) as clock:
        os.environ["CARBONX_DATA"], client.sleep = folder, clock.shift
        with contextlib.closing(Recorded(series, forecasts)) as server:
            urls = "".join(f'{source} = "{server.url}"\n' for source in FETCHERS)
            grids = "".join(f"[grids.{country}]\nweather = false\n" for country in COUNTRIES)
            Path("carbonx.toml").write_text(f"[urls]\n{urls}{grids}")
            yield server


def compare_with_files(data: Path, model: str) -> None:
    """Forecast and backtest each country from its name, and from the same data as frames."""
    start = NOW.ceil("h") - HISTORY
    series = pd.read_parquet(data / "europe_dayahead" / "series.parquet").dropna()
    series = series[series["time"].between(start, NOW.floor("h") - LAG, inclusive="left")]
    forecasts = pd.read_parquet(data / "europe_dayahead" / "forecasts.parquet")
    forecasts = forecasts[forecasts["issued"].between(start, NOW)]
    past = {"model": model, "start": "2024-09-01 18:00", "data_delay": 4}
    table = {}
    with imitated(series, forecasts) as server:
        for country in COUNTRIES:
            own, runs = series[series["grid"] == country], forecasts[forecasts["grid"] == country]
            server.calls.clear()
            live = forecast(live=country, model=model), backtest(live=country, horizon=24, **past)
            files = (
                forecast(own, model=model, weather=runs, origin="now"),
                backtest(own, 24, weather=runs, **past),
            )
            gaps = [
                np.abs(one[NUMBERS] - other[NUMBERS]).max(axis=None, skipna=False)
                for one, other in zip(live, files, strict=True)
            ]
            errors = [
                (rows["forecast"] - rows["actual"]).abs().mean()
                for rows in (live[1], backtest(own, 24, **past))
            ]
            table[country] = len(server.calls), *gaps, live[1]["origin"].nunique(), *errors
    columns = [
        "requests",
        "forecast differs by",
        "backtest differs by",
        "origins",
        "MAE",
        "MAE, history only",
    ]
    rows = pd.DataFrame.from_dict(table, "index", columns=columns)
    print_table("--live against files, in gCO2eq/kWh", rows, 4)
    print(f"\nRequests refused for their rate: {server.refusals}")


def by_country(data: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Add up the generation and flows of bidding zones, as Energy-Charts does."""
    generation, flows = (
        pd.read_parquet(data / "europe_zones" / f"{kind}.parquet") for kind in ("generation", "flows")
    )
    generation["grid"] = generation["grid"].astype(str).str[:2]
    for end in ("from_grid", "to_grid"):
        flows[end] = flows[end].astype(str).str[:2]
    flows = flows[flows["from_grid"] != flows["to_grid"]]
    return (
        generation.groupby(["time", "grid", "source"], observed=True, as_index=False)["mw"].sum(),
        flows.groupby(["time", "from_grid", "to_grid"], as_index=False)["mw"].sum(),
    )


def _as_live(country: str, generation: pd.DataFrame, flows: pd.DataFrame) -> pd.Series:
    """Trace a country's consumption from only what `--live` fetches. Energy-Charts lacks Britain."""
    major = {*suppliers(country, generation, flows, MAJOR_SHARE)} - {"GB"}
    further = {other for one in major for other in suppliers(one, generation, flows, MINOR_SHARE)}
    fetched = generation[generation["grid"].isin({country, *partners(country, flows), *further} - {"GB"})]
    borders = flows[flows[["from_grid", "to_grid"]].isin([country, *major]).any(axis=1)]
    return account(fetched, borders, grid=country).set_index("time")["value"]


def compare_levels(data: Path) -> None:
    """Set our means for early 2026 beside Electricity Maps' for the same weeks of 2024."""
    generation, flows = by_country(data)
    traced = account(generation, flows).set_index(["grid", "time"])["value"]
    theirs = pd.read_parquet(data / "world" / "test.parquet")
    theirs = theirs[theirs["time"].between("2024-01-01", "2024-03-22")]
    fuels = generation["source"].astype(str).map(find_fuel)
    energy = generation["mw"].groupby([generation["grid"], fuels]).sum().unstack(fill_value=0)
    near = {
        country: (_as_live(country, generation, flows) - traced[country]).abs().mean()
        for country in energy.index.drop("GB")
    }
    table = pd.DataFrame(
        {
            "production": account(generation).groupby("grid")["value"].mean(),
            "consumption": traced.groupby("grid").mean(),
            "Electricity Maps": theirs.groupby("grid", observed=True)["value"].mean(),
            "other, %": 100 * energy["other"] / energy.sum(axis=1),
            "solar, %": 100 * energy["solar"] / energy.sum(axis=1),
            "MAE of --live": near,
        }
    ).dropna(subset="production")
    print_table("Mean lifecycle intensity, gCO2eq/kWh", table, 1)
    ratio = (table["consumption"] / table["Electricity Maps"]).dropna()
    print(
        f"\nMedian ratio {ratio.median():.2f}; {ratio.between(0.85, 1.15).sum()} of {len(ratio)} within 15%."
    )
    print(
        f"Median MAE of what --live traces, against the whole network: {table['MAE of --live'].median():.1f}"
    )


if __name__ == "__main__":
    arguments = parse_arguments(__doc__, ["files", "levels"])
    if "files" in arguments.only:
        compare_with_files(arguments.data.absolute(), arguments.model)
    if "levels" in arguments.only:
        compare_levels(arguments.data)
