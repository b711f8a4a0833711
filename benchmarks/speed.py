"""CPU time on one thread, as ratios to other work on the same machine, and memory."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy import WORLD
from common import best_seconds, parse_arguments, print_table
from threadpoolctl import threadpool_limits

from carbonx_graph.adapters.registry import load_adapter
from carbonx_graph.adapters.replay import replay
from carbonx_graph.conformal.calibration import find_method
from carbonx_graph.data.readers.series import read_panel
from carbonx_graph.data.simulator import simulate

Rows = Iterator[tuple[str, float]]
CARBONX = [sys.executable, "-m", "carbonx_graph"]
# A child starts out with its parent's peak memory, so a small launcher does the measuring.
LAUNCHER = (
    "import resource, subprocess, sys;"
    "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL);"
    "used = resource.getrusage(resource.RUSAGE_CHILDREN);"
    "print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1e3)"
)
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    return best_seconds(work, repeats, time.process_time)


def run(*command: object, repeats: int = 1) -> tuple[float, float]:
    """Give a command's least CPU seconds and its peak memory in MB."""
    launch = [sys.executable, "-c", LAUNCHER, *map(str, command)]
    seconds, memory = min(tuple(map(float, subprocess.check_output(launch).split())) for _ in range(repeats))
    return seconds, memory


def throughput(data: Path) -> Rows:
    import torch
    from sktime.libs.granite_ttm import TinyTimeMixerForPrediction

    torch.set_num_threads(1)
    panel = read_panel(data / "benchmark13/lifecycle.parquet")
    origins, adapter = panel.end - 24 * np.arange(200, 0, -1), load_adapter("bundled")
    count = len(origins) * len(panel.grids)
    ours = count / cpu_seconds(lambda: replay(adapter, panel, origins, 96, 95))

    # TTM-R2 is timed bare, with its inputs ready and at its best batch size. Ours includes all preparation.
    ttm = TinyTimeMixerForPrediction.from_pretrained(data / "ttm-r2").eval()
    contexts = torch.tensor(panel.windows(origins - 512, 512), dtype=torch.float32).reshape(count, 512, 1)
    with torch.inference_mode():
        theirs = count / min(
            cpu_seconds(lambda size=size: [ttm(past_values=batch) for batch in contexts.split(size)], 2)
            for size in (32, 128, 512)
        )
    yield "Forecasts a second: bundled", ours
    yield "Forecasts a second: TTM-R2", theirs
    yield "Bundled over TTM-R2", ours / theirs


def commands(data: Path) -> Rows:
    baseline, _ = run(sys.executable, "-c", "import torch, pandas", repeats=3)
    seconds, memory = run(
        *CARBONX, "forecast", data / "formats/em_portal_2025-01_DE_2024_hourly.csv", repeats=3
    )
    yield "Seconds to import torch and pandas", baseline
    yield "Cold forecast over that import", seconds / baseline
    yield "Cold forecast, peak MB", memory
    yield "--help over that import", run(*CARBONX, "--help", repeats=3)[0] / baseline
    with tempfile.TemporaryDirectory() as folder:
        period = "--start", WORLD["start"], "--end", WORLD["end"]
        seconds, memory = run(
            *CARBONX, "backtest", data / "world/test.parquet", *period, "-o", f"{folder}/b.parquet"
        )
    yield "World backtest over that import", seconds / baseline
    yield "World backtest, peak MB", memory


def conformal(data: Path) -> Rows:
    from mapie.regression import TimeSeriesRegressor
    from sklearn.linear_model import LinearRegression

    panel = read_panel(data / "benchmark13/lifecycle.parquet")
    origins = panel.end - 24 * np.arange(400, 4, -1)
    forecasts, actual = replay(load_adapter("ewma"), panel, origins, 96, 95), panel.windows(origins, 96)
    method, actual = find_method("scaled"), actual.astype(np.float32)
    ours = cpu_seconds(lambda: method.calibrate(forecasts, actual, 95, 120)) / actual[120:].size

    inputs, targets = forecasts.point[:, 0, :1].astype(float), actual[:, 0, 0].astype(float)
    identity = LinearRegression().fit([[0], [1]], [0, 1])
    regressor = TimeSeriesRegressor(identity, method="aci", cv="prefit").fit(inputs[:120], targets[:120])
    start = time.process_time()
    for day in range(120, len(inputs)):
        today = inputs[day : day + 1], targets[day : day + 1]
        regressor.predict(today[0], confidence_level=0.95, allow_infinite_bounds=True)
        regressor.adapt_conformal_inference(*today, gamma=0.005, confidence_level=0.95)
        regressor.update(*today)
    yield (
        "Conformal layer over MAPIE's update loop",
        (time.process_time() - start) / (len(inputs) - 120) / ours,
    )


def scaling(_: Path) -> Rows:
    def backtest(grids: int, days: int) -> tuple[float, float]:
        with tempfile.TemporaryDirectory() as folder:
            source = f"{folder}/synthetic.parquet"
            simulate(grids, days).intensity.to_frame().to_parquet(source)
            return run(*CARBONX, "backtest", source, "--start", "2024-01-02", "-o", f"{folder}/b.parquet")

    base = backtest(24, 200)
    for name, larger in {"grids": backtest(240, 200), "history": backtest(24, 2000)}.items():
        yield f"Ten times the {name}: time", larger[0] / base[0]
        yield f"Ten times the {name}: memory", larger[1] / base[1]


if __name__ == "__main__":
    parts = {part.__name__: part for part in (throughput, commands, conformal, scaling)}
    arguments = parse_arguments(__doc__, list(parts))
    os.environ.update(ONE_THREAD)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        rows = dict(row for part in arguments.only for row in parts[part](arguments.data))
    print_table(f"Speed on {os.cpu_count()} cores", pd.DataFrame({"measured": rows}))
