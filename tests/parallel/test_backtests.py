import logging
import os
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from carbonx_graph import InputError, backtest, train
from carbonx_graph.conformal.calibration import find_method
from carbonx_graph.core.forecaster import Inputs
from carbonx_graph.data.simulator import simulate
from carbonx_graph.parallel import partitions as shares
from carbonx_graph.pipeline.assembly import assemble


def assert_same_on_workers(address, **call):
    alone, shared = backtest(**call), backtest(**call, cluster=address)
    pd.testing.assert_frame_equal(shared, alone, rtol=1e-5, atol=1e-3)
    assert shared.attrs == alone.attrs
    return shared


def test_workers_give_what_one_process_gives(world, address, caplog):
    data = world["data"].sample(frac=0.97, random_state=0)
    empty = data.head(3).assign(grid="too short")
    rows = assert_same_on_workers(address, data=pd.concat([data, empty]), start="2024-03-20")
    assert rows["grid"].nunique() == 9 and rows["calibrated"].all()
    assert caplog.text.count("Skipped 'too short'") == 2


def test_weather_a_mixture_and_the_head_give_the_same(world, address):
    rows = assert_same_on_workers(address, **world, model=["bundled", "ewma"], horizon=24, start="2024-03-15")
    assert rows["stages"].str.contains("weather\\+head").any() and "weight_ewma" in rows


def test_a_network_too_large_for_a_task_is_split_by_origins(world, address, monkeypatch):
    monkeypatch.setattr(shares, "TASK_HOURS", 1000)
    rows = assert_same_on_workers(
        address, data=world["data"], flows=world["flows"], horizon=24, start="2024-01-02"
    )
    assert rows["stages"].str.contains("head").any()


def test_a_stored_joint_model_gives_the_same(world, address, tmp_path):
    data = world["data"][world["data"]["grid"].isin(world["data"]["grid"].unique()[:2])]
    train(data, tmp_path / "cfcg", model="cfcg", flows=world["flows"], steps=1)
    call = {"data": data, "flows": world["flows"], "model": tmp_path / "cfcg"}
    assert_same_on_workers(address, **call, horizon=24, start="2024-01-20")


def test_shares_cover_everything_once_and_keep_borders_whole(monkeypatch):
    monkeypatch.setattr(shares, "TASK_HOURS", 200_000)
    simulation = simulate(40, 20)
    panel, flows = simulation.intensity, simulation.flows()
    pipeline = assemble("ewma", None, Inputs(flows), find_method("scaled"), 96, 95)
    covered = np.zeros((400, 40), int)
    for share in shares.plan_partitions(pipeline, panel, 400, 1):
        covered[share.days.start : share.days.stop, share.rows] += 1
        assert set(simulation.neighbours[share.rows]) <= set(share.rows)
        assert len(share.rows) * (len(share.days) + 120) * 96 <= 200_000
    assert (covered == 1).all()

    pipeline.adapter.joint = True
    joint = shares.plan_partitions(replace(pipeline, inputs=Inputs(), stages=()), panel, 400, 2)
    assert len(joint) > 1 and all(len(share.rows) == 40 for share in joint)


def test_each_worker_loads_the_model_once(world, address, last_value, tmp_path):
    def note(name):
        with (tmp_path / name).open("a") as file:
            print(os.getpid(), file=file)

    class Counted(last_value):
        def __setstate__(self, state):
            note("loads")

        def before_predicting(self):
            note("calls")

    model = Counted()
    model.batch_size = 10_000
    backtest(world["data"], 24, model=model, cluster=address)
    loads, calls = ((tmp_path / name).read_text().split() for name in ("loads", "calls"))
    assert sorted(loads) == sorted(set(calls)) and len(calls) > 2 >= len(loads)
    assert str(os.getpid()) not in calls


def test_a_killed_worker_changes_nothing(world, address, last_value, kill_a_worker):
    class Fatal(last_value):
        calls, batch_size = 0, 10_000

        def before_predicting(self):
            self.calls += 1
            if self.calls == 2:
                kill_a_worker()

    shared = backtest(world["data"], 24, model=Fatal(), cluster=address)
    assert kill_a_worker.victim.exists()
    pd.testing.assert_frame_equal(shared, backtest(world["data"], 24, model=last_value()), check_exact=True)


def test_an_input_error_arrives_unchanged(world, address, last_value):
    class Refusing(last_value):
        def before_predicting(self):
            raise InputError("--model refusing: no. Choose another.")

    with pytest.raises(InputError) as caught:
        backtest(world["data"], model=Refusing(), cluster=address)
    assert str(caught.value) == "model=refusing: no. Choose another."


@pytest.mark.parametrize("fault", [ZeroDivisionError, TimeoutError, FileNotFoundError])
def test_a_fault_in_a_model_keeps_its_type(world, address, last_value, fault):
    class Faulty(last_value):
        def before_predicting(self):
            raise fault("in the model")

    with pytest.raises(fault, match="in the model"):
        backtest(world["data"], model=Faulty(), cluster=address)


def test_a_model_that_cannot_travel_is_refused(world, address, last_value):
    model = last_value()
    model.lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent to workers"):
        backtest(world["data"], model=model, cluster=address)


def test_warnings_arrive_without_repeats(world, address, last_value, caplog):
    class Talkative(last_value):
        batch_size = 10_000

        def predict(self, history, *others):
            logging.getLogger("carbonx_graph.talk").warning("Always the same.")
            logging.getLogger("carbonx_graph.talk").warning("It begins at %f.", np.nansum(history))
            return super().predict(history, *others)

    backtest(world["data"], 24, model=Talkative(), cluster=address)
    assert caplog.messages.count("Always the same.") == 1
    assert sum(message.startswith("It begins") for message in caplog.messages) == 3
    assert "more like this, from other tasks: It begins" in caplog.text
