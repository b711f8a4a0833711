"""Build the data behind the headline figures and the bundled forecaster, from public repositories.

docs/results/data.md describes the files. Each is compared with the one that the published figures were
measured on. The exit code is 1 if any differs, and 2 if a source cannot be read.
"""

import argparse
import hashlib
import io
import json
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from data_zones import DIRECT_PRETRAIN, DIRECT_TEST, THIRTEEN_GRIDS, WORLD_PRETRAIN, WORLD_TEST
from repositories import Repository

from carbonx_graph import InputError
from carbonx_graph.data.output import atomic_path

CARBONX = Repository("codecexp/CarbonX", "542536f43ba2ad97e2a6f779db98fdeea3ac1c69")
OPENDC = Repository("atlarge-research/opendc-traces", "d46b15c4e2b9a99a950074f6fcbe976e5041f44f")
CARBONCAST = Repository("aamyli/CarbonCast", "fb8fe4f046a042a8c48e1ba9973930609b4d47ed")
FINGERPRINTS = Path(__file__).with_name("data_fingerprints.json")

# First and last days. Pretraining skips the second half of 2021, which the thirteen grids are tested on.
THIRTEEN_DAYS = [("2020-01-01", "2021-12-31")]
WEATHER_DAYS = [("2019-01-01", "2021-12-31")]
PRETRAIN_DAYS = [("2021-01-01", "2021-05-25"), ("2022-01-01", "2023-10-19")]
TEST_DAYS = [("2023-06-01", "2024-12-31")]
SUNDIAL_DAYS = [("2023-10-20", "2024-12-28")]

WEATHER_FILES = {
    "wind_speed": "WIND_SPEED",
    "temperature": "TEMP",
    "dewpoint": "DPT",
    "radiation": "DSWRF",
    "precipitation": "PCP",
}
_HORIZON_HOURS, _STEP_HOURS = 96, 3

Tables = list[pd.DataFrame]


def read_csv(repository: Repository, path: str, clones: Path | None) -> pd.DataFrame:
    return pd.read_csv(io.BytesIO(repository.read(path, clones)), low_memory=False)


def column(table: pd.DataFrame, words: str) -> pd.Series:
    """Give the first column whose name holds `words`, in any case."""
    for name in table:
        if words in name.lower():
            return table[name]
    raise InputError(f"A source file has no column {words!r}, only {', '.join(table)[:300]}.")


def utc(times: pd.Series) -> pd.Series:
    return pd.to_datetime(times, utc=True, format="mixed").dt.as_unit("us")


def within(rows: pd.DataFrame, days: list[tuple[str, str]], by: str = "time") -> pd.DataFrame:
    day = rows[by].dt.floor("D")
    return rows[np.any([day.between(first, last) for first, last in days], axis=0)]


def series(grid: str, times: pd.Series, values: pd.Series) -> pd.DataFrame:
    rows = pd.DataFrame({"time": utc(times), "grid": grid, "value": values.astype(np.float32)})
    return rows.dropna().drop_duplicates("time").sort_values("time")


def split(rows: pd.DataFrame, pretrain: bool, test: bool) -> Tables:
    return [
        within(rows, days)[: None if kept else 0]
        for days, kept in ((PRETRAIN_DAYS, pretrain), (TEST_DAYS, test))
    ]


def lifecycle(grid: str, clones: Path | None) -> Tables:
    table = read_csv(CARBONX, f"data/benchmark-data/{THIRTEEN_GRIDS[grid]}.csv", clones)
    return [within(series(grid, column(table, "utc"), column(table, "intensity")), THIRTEEN_DAYS)]


def world(zone: str, clones: Path | None) -> Tables:
    path = f"carbon/traces/electricity_maps/{zone}_2021-2024.parquet"
    table = pd.read_parquet(io.BytesIO(OPENDC.read(path, clones)))
    rows = series(zone, column(table, "timestamp"), column(table, "intensity"))
    return split(rows, zone in WORLD_PRETRAIN, zone in WORLD_TEST)


def world_direct(zone: str, clones: Path | None) -> Tables:
    table = read_csv(CARBONX, f"data/forecasting-data/{zone}.csv", clones)
    rows = series(zone, column(table, "utc"), column(table, "direct"))
    return split(rows, zone in DIRECT_PRETRAIN, zone in DIRECT_TEST)


def sundial(zone: str, clones: Path | None) -> Tables:
    """Give each block of 96 rows its first time as the origin. Blank forecasts keep their places."""
    table = read_csv(CARBONX, f"ci-forecasts/Sundial/{zone}.csv", clones)
    time = utc(column(table, "utc"))
    origin = time.groupby(table.index // _HORIZON_HOURS).transform("first")
    forecast = column(table, "forecast").round(1).astype(np.float32)
    rows = pd.DataFrame({"origin": origin, "time": time, "grid": zone, "forecast": forecast})
    return [within(rows.dropna(), SUNDIAL_DAYS, by="origin")]


def weather_variable(table: pd.DataFrame, variable: str) -> pd.Series:
    """Turn a row for each run and a column for each lead into values by issue time and lead in hours."""
    over_span = variable in ("radiation", "precipitation")
    leads = np.arange(_STEP_HOURS * over_span, _HORIZON_HOURS + 1, _STEP_HOURS)
    values = table.iloc[:, -len(leads) :].to_numpy(float, copy=True)
    if over_span:
        # Every second column covers six hours, of which the column before it covers the first three.
        values[:, 1::2] = (2 if variable == "radiation" else 1) * values[:, 1::2] - values[:, ::2]
        values = values.clip(0)
    runs = pd.DataFrame(values.round(2), utc(column(table, "datetime")), leads, dtype=np.float32)
    # Where runs are missing, the source repeats the last date with made-up values.
    return runs[~runs.index.duplicated()].stack().rename_axis(["issued", "lead"])


def weather(grid: str, clones: Path | None) -> Tables:
    variables = {
        name: weather_variable(
            read_csv(CARBONCAST, f"data/{grid}/weather_data/{grid}_AVG_{code}.csv", clones), name
        )
        for name, code in WEATHER_FILES.items()
    }
    rows = pd.concat(variables, axis=1).dropna(how="all").sort_index().reset_index()
    time = utc(rows["issued"] + pd.to_timedelta(rows["lead"], unit="h"))
    rows = rows.assign(time=time, grid=grid)[["issued", "time", "grid", *WEATHER_FILES]]
    return [within(rows, WEATHER_DAYS, by="issued")]


# The files that a step writes, what gives one grid's rows for each of them, and the grids.
STEPS: list[tuple[list[str], Callable[[str, Path | None], Tables], Iterable[str]]] = [
    (["benchmark13/lifecycle"], lifecycle, THIRTEEN_GRIDS),
    (["benchmark13/weather"], weather, THIRTEEN_GRIDS),
    (["world/pretrain", "world/test"], world, WORLD_TEST),
    (["world_direct/pretrain", "world_direct/test"], world_direct, sorted({*DIRECT_PRETRAIN, *DIRECT_TEST})),
    (["world_direct/sundial"], sundial, DIRECT_TEST),
]


def fingerprint(rows: pd.DataFrame) -> dict:
    """Give a digest of the grids, times and gaps in their order, and the sum of each column of values."""
    values, digest = rows.select_dtypes("floating"), hashlib.sha256()
    codes, grids = pd.factorize(rows["grid"])
    digest.update(" ".join([*rows.columns, *grids]).encode())
    times = (rows[name].array.asi8 for name in rows.select_dtypes("datetimetz"))
    for numbers in (codes, *times, values.isna().to_numpy()):
        digest.update(numbers.astype("<i8").tobytes())
    sums = values.astype(float).sum().round(2).tolist()
    return {"rows": len(rows), "digest": digest.hexdigest(), "sums": sums}


def is_as_published(data: Path, name: str) -> bool:
    """Tell whether a file is there and has the recorded fingerprint, give or take rounding in its sums."""
    try:
        found = fingerprint(pd.read_parquet(data / f"{name}.parquet"))
    except (OSError, ValueError, KeyError):
        return False
    recorded = json.loads(FINGERPRINTS.read_text())[name]
    return found["digest"] == recorded["digest"] and np.allclose(found["sums"], recorded["sums"], rtol=1e-6)


def build(data: Path, clones: Path | None) -> list[str]:
    """Write the files that are not yet as published, and name those that still are not."""
    differing = []
    for names, read_grid, grids in STEPS:
        if all(is_as_published(data, name) for name in names):
            print(f"Already there: {', '.join(names)}", flush=True)
            continue
        print(f"Building {', '.join(names)}", flush=True)
        (data / names[0]).parent.mkdir(parents=True, exist_ok=True)
        with ThreadPoolExecutor(4) as pool:
            by_grid = list(pool.map(partial(read_grid, clones=clones), grids))
        for name, parts in zip(names, zip(*by_grid, strict=True), strict=True):
            with atomic_path(data / f"{name}.parquet") as temporary:
                pd.concat(parts, ignore_index=True).to_parquet(temporary, index=False, compression="zstd")
        differing += [name for name in names if not is_as_published(data, name)]
    return differing


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder to write to")
    parser.add_argument(
        "--clones", type=Path, metavar="DIR", help="read git clones named owner+name, in place of downloads"
    )
    chosen = parser.parse_args(arguments)
    try:
        differing = build(chosen.data, chosen.clones)
    except (ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    if differing:
        print(f"error: written, but not as published: {', '.join(differing)}", file=sys.stderr)
    return 1 if differing else 0


if __name__ == "__main__":
    sys.exit(main())
