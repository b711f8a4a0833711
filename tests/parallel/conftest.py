import os
import signal

import numpy as np
import pandas as pd
import pytest
from distributed import Client

from carbonx_graph import Adapter, Prediction
from carbonx_graph.core.panel import times_of
from carbonx_graph.data.simulator import simulate
from carbonx_graph.parallel.connection import local_cluster


@pytest.fixture(scope="package")
def client():
    """Two real worker processes on loopback."""
    with local_cluster(2) as cluster, Client(cluster.scheduler_address, set_as_default=False) as client:
        yield client


@pytest.fixture
def address(client):
    client.wait_for_workers(2, 60)
    return client.scheduler.address


@pytest.fixture(scope="session")
def world():
    """Nine grids over 90 days: borders join six, and two; one is an island. The first five have weather."""
    simulation = simulate(9, 90, seed=3)
    panel, flows = simulation.intensity, simulation.flows()
    times = times_of(np.arange(panel.start, panel.end))
    borders = [
        pd.DataFrame({"time": times, "from": sender, "to": receiver, "mw": mw})
        for pair, both in zip(flows.borders, flows.mw.swapaxes(0, 1), strict=True)
        for (sender, receiver), mw in zip((pair, pair[::-1]), both, strict=True)
        if panel.grids[8] not in pair
    ]
    issued, leads = np.meshgrid(np.arange(0, len(times) - 96, 24), np.arange(0, 97, 3))
    hours = (issued + leads).ravel()
    runs = [
        pd.DataFrame(
            {"issued": times[issued.ravel()], "time": times[hours], "grid": grid, "wind": mw[1, hours]}
        )
        for grid, mw in zip(panel.grids[:5], simulation.generation, strict=False)
    ]
    return {"data": panel.to_frame(), "flows": pd.concat(borders), "weather": pd.concat(runs)}


@pytest.fixture
def last_value():
    """An adapter class that workers cannot import, so that it travels whole, as a script's does."""

    class LastValue(Adapter):
        name, context_hours = "last-value", 24

        def before_predicting(self):
            pass

        def predict(self, history, origins, horizon, probabilities):
            self.before_predicting()
            point = history[:, -1:].repeat(horizon, axis=1)
            return Prediction(point, point[..., None] * (0.5 + np.array(probabilities)))

    return LastValue


@pytest.fixture
def kill_a_worker(tmp_path):
    """A function that kills the first worker to call it. Its `victim` file then exists."""
    victim, caller = tmp_path / "victim", os.getpid()

    def kill():
        if os.getpid() != caller:
            try:
                victim.touch(exist_ok=False)
            except FileExistsError:
                return
            os.kill(os.getpid(), signal.SIGKILL)

    kill.victim = victim
    return kill
