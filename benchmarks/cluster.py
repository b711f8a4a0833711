"""A backtest of simulated grids in one process and on local workers: seconds, CPU seconds and memory."""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from common import print_table

from carbonx_graph.core.panel import DAY_HOURS, format_hour
from carbonx_graph.data.simulator import simulate

HISTORY_DAYS, HORIZON_DAYS = 124, 4
SAMPLE_SECONDS = 0.25


def busy_seconds() -> float:
    """Count the CPU seconds that the whole machine has used."""
    times = psutil.cpu_times()
    return times.user + times.nice + times.system


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(*arguments: object) -> dict[str, float]:
    """Run a command with one thread to a process, sampling the memory of it and of its workers."""
    command = [sys.executable, "-m", "carbonx_graph", *map(str, arguments)]
    start, own, machine = time.perf_counter(), children_seconds(), busy_seconds()
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    caller = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=environment)
    peaks = np.zeros(3)
    while caller.poll() is None:
        with suppress(psutil.NoSuchProcess):
            first, *others = (process.memory_info().rss for process in [caller, *caller.children()])
            peaks = np.maximum(peaks, [first, max(others, default=0), first + sum(others)])
        time.sleep(SAMPLE_SECONDS)
    if caller.returncode:
        raise subprocess.CalledProcessError(caller.returncode, command)
    seconds, cpu = time.perf_counter() - start, children_seconds() - own
    return {
        "Seconds": seconds,
        "CPU seconds": cpu,
        **dict(zip(["Peak GB: caller", "Peak GB: a worker", "Peak GB: all"], peaks / 1e9, strict=True)),
        "Cores busy with other work": max(0, busy_seconds() - machine - cpu) / seconds,
    }


def compare(grids: int, origins: int, workers: int, folder: Path) -> None:
    panel = simulate(grids, HISTORY_DAYS + origins + HORIZON_DAYS - 1).intensity
    panel.to_frame().to_parquet(folder / "synthetic.parquet")
    start = format_hour(panel.start + HISTORY_DAYS * DAY_HOURS)
    backtest = "backtest", folder / "synthetic.parquet", "--start", start, "-o"
    table = {
        "One process": measure(*backtest, folder / "alone.parquet"),
        f"{workers} workers": measure(*backtest, folder / "shared.parquet", "--workers", workers),
    }
    print_table(f"{grids:,} synthetic grids, {origins} origins, {os.cpu_count()} cores", pd.DataFrame(table))
    alone, shared = (
        pd.read_parquet(folder / f"{name}.parquet", columns=["forecast", "lower", "upper"]).to_numpy()
        for name in ("alone", "shared")
    )
    difference = np.abs(shared - alone).max(axis=1) / alone[:, 2]
    print(
        f"\n{np.count_nonzero(difference):,} of {len(alone):,} rows differ, "
        f"by at most {difference.max():.1e} of the upper bound."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grids", type=int, default=2500)
    parser.add_argument("--origins", type=int, default=14)
    parser.add_argument("--workers", type=int, default=2)
    with tempfile.TemporaryDirectory() as scratch:
        compare(**vars(parser.parse_args()), folder=Path(scratch))
