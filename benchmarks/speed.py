"""Speed and memory, as ratios to other work on the same machine. Run it on an idle one."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import torch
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
    "import resource, subprocess, sys, time; start = time.perf_counter();"
    "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL);"
    "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6)"
)


def run(*command: object, repeats: int = 1) -> tuple[float, float]:
    """Give a command's best seconds and its peak memory in GB."""
    launch = [sys.executable, "-c", LAUNCHER, *map(str, command)]
    seconds, memory = min(tuple(map(float, subprocess.check_output(launch).split())) for _ in range(repeats))
    return seconds, memory


def throughput(data: Path) -> Rows:
    from chronos.chronos2 import Chronos2CoreConfig, Chronos2Model, Chronos2Pipeline
    from fracast import FracastModel
    from statsforecast.models import MSTL

    panel = read_panel(data / "benchmark13/lifecycle.parquet")
    origins, adapter = panel.end - 24 * np.arange(300, 0, -1), load_adapter("bundled")
    ours = len(origins) * len(panel.grids) / best_seconds(lambda: replay(adapter, panel, origins, 96, 95))

    # Random weights run as fast as trained ones. The sizes are those of the 120M checkpoint.
    forecasting = {
        "context_length": 8192,
        "input_patch_size": 16,
        "input_patch_stride": 16,
        "output_patch_size": 16,
        "max_output_patches": 64,
        "quantiles": [0.01, *np.linspace(0.05, 0.95, 19).round(2).tolist(), 0.99],
        "use_reg_token": True,
    }
    sizes = {"d_model": 768, "d_kv": 64, "d_ff": 3072, "num_layers": 12, "num_heads": 12}
    chronos = Chronos2Pipeline(Chronos2Model(Chronos2CoreConfig(**sizes, chronos_config=forecasting)).eval())
    fracast, month = FracastModel.from_pretrained(), panel.values[:, -720:].astype(np.float32)
    others = {
        "Fracast": lambda: fracast.forecast_batch(month, horizon=96),
        "a Chronos-2-sized network": lambda: chronos.predict(list(month), prediction_length=96),
        "MSTL": lambda: [MSTL([24, 168]).forecast(row, 96) for row in month],
    }
    rates = {name: len(month) / best_seconds(work, 2) for name, work in others.items()}
    yield "Forecasts a second: bundled", ours
    yield from ((f"Forecasts a second: {name}", rate) for name, rate in rates.items())
    yield "Bundled over the fastest other", ours / max(rates.values())


def commands(data: Path) -> Rows:
    baseline, _ = run(sys.executable, "-c", "import torch, pandas", repeats=3)
    one_grid = data / "formats/em_portal_2025-01_DE_2024_hourly.csv"
    yield "Seconds to import torch and pandas", baseline
    yield "Cold forecast over that import", run(*CARBONX, "forecast", one_grid, repeats=3)[0] / baseline
    yield "--help over that import", run(*CARBONX, "--help", repeats=3)[0] / baseline
    with tempfile.TemporaryDirectory() as folder:
        period = "--start", WORLD["start"], "--end", WORLD["end"]
        seconds, memory = run(
            *CARBONX, "backtest", data / "world/test.parquet", *period, "-o", f"{folder}/b.parquet"
        )
    yield "World backtest over that import", seconds / baseline
    yield "World backtest, peak GB", memory


def conformal(data: Path) -> Rows:
    from mapie.regression import TimeSeriesRegressor
    from sklearn.linear_model import LinearRegression

    panel = read_panel(data / "benchmark13/lifecycle.parquet")
    origins = panel.end - 24 * np.arange(400, 4, -1)
    forecasts, actual = replay(load_adapter("ewma"), panel, origins, 96, 95), panel.windows(origins, 96)
    method, actual = find_method("scaled"), actual.astype(np.float32)
    ours = best_seconds(lambda: method.calibrate(forecasts, actual, 95, 120)) / actual[120:].size

    inputs, targets = forecasts.point[:, 0, :1].astype(float), actual[:, 0, 0].astype(float)
    identity = LinearRegression().fit([[0], [1]], [0, 1])
    regressor = TimeSeriesRegressor(identity, method="aci", cv="prefit").fit(inputs[:120], targets[:120])
    start = time.perf_counter()
    for day in range(120, len(inputs)):
        today = inputs[day : day + 1], targets[day : day + 1]
        regressor.predict(today[0], confidence_level=0.95, allow_infinite_bounds=True)
        regressor.adapt_conformal_inference(*today, gamma=0.005, confidence_level=0.95)
        regressor.update(*today)
    yield (
        "Conformal layer over MAPIE's update loop",
        (time.perf_counter() - start) / (len(inputs) - 120) / ours,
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
    torch.set_num_threads(1)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        rows = dict(row for part in arguments.only for row in parts[part](arguments.data))
    print_table(f"Speed on {os.cpu_count()} cores", pd.DataFrame({"measured": rows}))
