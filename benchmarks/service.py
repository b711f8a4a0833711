"""The service on the world's grids, moved in time to end at the present. Run it on an idle machine."""

import http.client
import itertools
import json
import os
import re
import secrets
import statistics
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pandas as pd
from common import parse_arguments, print_table
from speed import CARBONX, Rows, run

from carbonx_graph.data.readers.series import read_panel
from carbonx_graph.service.store.database import Database

CLIENTS, LOAD_SECONDS, ROUNDS = 50, 60, 2000
CONSTANT, STORED, WINDOW = "/v1/models", "/v1/forecast?grid={}", "/v1/window?grid={}"
MIXTURE = (
    STORED,
    "/v1/history?grid={}",
    WINDOW,
    "/v3/carbon-intensity/latest?zone={}",
    "/v3/carbon-intensity/forecast?zone={}",
    "/carbon-aware/emissions/forecasts/current?location={}",
)
TOKEN = secrets.token_urlsafe()


class World:
    """A store of every grid, with the last day held back so that each update has a new hour to work on."""

    def __init__(self, data: Path, folder: str) -> None:
        rows = read_panel(data / "world/test.parquet").to_frame()
        rows["time"] += pd.Timestamp.now("UTC").floor("h") - rows["time"].max()
        held = rows["time"] > rows["time"].max() - pd.Timedelta(days=1)
        self.data, self.database = data, Database(f"{folder}/world.db")
        self.database.put_series(rows[~held], "lifecycle")
        self.hours = (hour for _, hour in rows[held].groupby("time"))
        self.first_update = self.update()

    def update(self) -> tuple[float, float]:
        """Add an hour and run `carbonx update`. Gives its CPU seconds and its peak memory in MB."""
        if (hour := next(self.hours, None)) is not None:
            self.database.put_series(hour, "lifecycle")
        return run(*CARBONX, "update", "--db", self.database.path)


class Client:
    def __init__(self, port: int) -> None:
        self.connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)

    def read(self, path: str) -> bytes:
        """Give a reply's body, or raise `HTTPException` unless its status is 200."""
        self.connection.request("GET", path, headers={"auth-token": TOKEN})
        reply = self.connection.getresponse()
        body = reply.read()
        if reply.status != 200:
            raise http.client.HTTPException(f"{path}: {reply.status} {body!r}")
        return body

    def seconds(self, path: str) -> float:
        start = time.perf_counter()
        self.read(path)
        return time.perf_counter() - start

    def server_cpu(self, paths: list[str]) -> float:
        """Give the CPU seconds that the server spends on these requests, by its own metrics (Linux)."""

        def spent() -> float:
            return float(re.search(rb"(?m)^process_cpu_seconds_total (\S+)", self.read("/metrics"))[1])

        first, start = spent(), spent()
        for path in paths:
            self.read(path)
        return spent() - start - (start - first)


@contextmanager
def serving(world: World) -> Iterator[tuple[int, list[str]]]:
    """Run `carbonx serve`. Gives its port, and the grids that have a fresh forecast."""
    command = [*CARBONX, "serve", "--db", world.database.path, "--port", "0"]
    environment = {**os.environ, "CARBONX_TOKEN": TOKEN}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as server:
        try:
            port = int(re.search(r"127\.0\.0\.1:(\d+)", server.stderr.readline())[1])
            threading.Thread(
                target=lambda: [print(line, end="") for line in server.stderr], daemon=True
            ).start()
            forecasts = json.loads(Client(port).read("/health"))["forecasts"]
            yield port, [quote(one["grid"]) for one in forecasts if one["state"] == "fresh"]
        finally:
            server.terminate()


def update(world: World) -> Rows:
    cold, _ = run(
        *CARBONX, "forecast", world.data / "formats/em_portal_2025-01_DE_2024_hourly.csv", repeats=3
    )
    seconds, memory = world.update()
    yield "Grids", len(world.database.spans())
    yield "CPU seconds for a cold one-grid forecast", cold
    yield "First update over that", world.first_update[0] / cold
    yield "Later update over that", seconds / cold
    yield "Later update, peak MB", memory


def latency(world: World) -> Rows:
    with serving(world) as (port, grids):
        client = Client(port)
        # The routes take turns, so that other work on the machine slows both alike.
        pairs = [
            (client.seconds(CONSTANT), client.seconds(STORED.format(grid)))
            for grid in itertools.islice(itertools.cycle(grids), ROUNDS)
        ]
        asked = [STORED.format(grid) for grid in itertools.islice(itertools.cycle(grids), 2 * ROUNDS)]
        cpu = client.server_cpu(asked) / client.server_cpu([CONSTANT] * len(asked))
        window = statistics.median(client.seconds(WINDOW.format(grid)) for grid in grids)
    constant, stored = map(statistics.median, zip(*pairs, strict=True))
    yield "Constant route, median ms", 1000 * constant
    yield "Stored forecast over that", stored / constant
    yield "The same in the server's CPU time", cpu
    yield "Its first request over that", statistics.median(pair[1] for pair in pairs[: len(grids)]) / constant
    yield "A calibrated window over that", window / constant


def load(world: World) -> Rows:
    def ask(number: int) -> list[float]:
        client, random, times = Client(port), np.random.default_rng(number), []
        while time.monotonic() < end:
            path = random.choice(MIXTURE).format(random.choice(grids))
            try:
                times.append(client.seconds(path))
            except (OSError, http.client.HTTPException) as error:
                print(repr(error))
                client = Client(port)
                times.append(np.nan)
        return times

    with serving(world) as (port, grids), ThreadPoolExecutor(CLIENTS) as pool:
        end, updates = time.monotonic() + LOAD_SECONDS, 0
        results = pool.map(ask, range(CLIENTS))
        while time.monotonic() < end:
            world.update()
            updates += 1
        times = np.concatenate(list(results))
    yield f"{CLIENTS} clients for {LOAD_SECONDS} seconds: requests", len(times)
    yield "Updates meanwhile, back to back", updates
    yield "Errors", int(np.isnan(times).sum())
    yield "Median ms", 1000 * np.nanmedian(times)
    yield "99th percentile ms", 1000 * np.nanpercentile(times, 99)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (update, latency, load)}
    arguments = parse_arguments(__doc__, list(parts))
    os.environ["OMP_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as folder:
        world = World(arguments.data, folder)
        rows = dict(row for part in arguments.only for row in parts[part](world))
    print_table(f"The service on {os.cpu_count()} cores", pd.DataFrame({"measured": rows}, dtype=object))
