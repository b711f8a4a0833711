"""CPU time of reading files, over that of another copy of the package."""

import argparse
import json
import logging
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import pandas as pd
from common import best_seconds, print_table

# A title, the file, and its kind. Files under `made/` are written from the others.
FILES = [
    ("Long series, Parquet", "benchmark13/lifecycle.parquet", "series"),
    ("Long series, CSV", "made/long.csv", "series"),
    ("Wide series, CSV", "made/wide.csv", "series"),
    ("Records, JSON", "made/records.json", "series"),
    ("Long generation, Parquet", "europe_zones/generation.parquet", "generation"),
    ("Wide generation, CSV", "made/mix.csv", "generation"),
    ("Flows, Parquet", "europe_zones/flows.parquet", "flows"),
    ("Electricity Maps' export", "formats/em_portal_2025-01_DE_2024_hourly.csv", "series"),
    ("ENTSO-E's export", "formats/entsoe_gui_generation_FR.csv", "generation"),
    ("RTE's export", "formats/eCO2mix_RTE_En-cours-TR_2025.xls", "generation"),
]


def write_files(data: Path, made: Path) -> None:
    series = pd.read_parquet(data / "benchmark13/lifecycle.parquet")
    series = series.assign(
        time=series["time"].dt.tz_convert(None).to_numpy().astype("M8[s]").astype(str) + "Z"
    )
    series.to_csv(made / "long.csv", index=False)
    series.pivot(index="time", columns="grid", values="value").to_csv(made / "wide.csv")
    series[:30_000].to_json(made / "records.json", orient="records")
    mix = pd.read_parquet(data / "europe_zones/generation.parquet").query("grid == grid.iloc[0]")
    mix = mix.pivot(index="time", columns="source", values="mw")
    mix.assign(Total=mix.sum(axis=1)).to_csv(made / "mix.csv")


def measure(data: Path, made: Path) -> dict[str, float]:
    """Give milliseconds for each file, and for this process's start, its imports and its first small file."""
    from carbonx_graph import convert

    logging.disable(logging.WARNING)
    convert(data / FILES[7][1])
    found = {"Start, and a first export": 1000 * time.process_time()}
    for title, name, kind in FILES:
        path = made / name.removeprefix("made/") if name.startswith("made/") else data / name
        found[title] = 1000 * best_seconds(partial(convert, path, kind=kind), 3, time.process_time)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the data folder that docs/results/data.md describes")
    parser.add_argument("other", type=Path, help="a checkout of the release to compare with")
    parser.add_argument("--made", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.made:
        print(json.dumps(measure(arguments.data, arguments.made)))
        return
    copies = {"other (ms)": arguments.other.resolve(), "this (ms)": Path(__file__).resolve().parents[1]}
    runs: dict[str, list[dict[str, float]]] = {name: [] for name in copies}
    with tempfile.TemporaryDirectory() as made:
        write_files(arguments.data, Path(made))
        for name in [*copies] * 3:
            command = [sys.executable, __file__, *sys.argv[1:], "--made", made]
            output = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(copies[name])})
            runs[name].append(json.loads(output))
    table = pd.DataFrame({name: pd.DataFrame(found).min() for name, found in runs.items()})
    print_table("CPU time of convert", table.assign(ratio=table["this (ms)"] / table["other (ms)"]))


if __name__ == "__main__":
    main()
