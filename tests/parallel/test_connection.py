import os
import socket
import subprocess
import sys

import pandas as pd
import psutil
import pytest
from distributed import Client

from carbonx_graph import InputError, backtest, finetune
from carbonx_graph.parallel import connection


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": "tcp://127.0.0.1:1", "workers": 2}, "Give only one"),
        ({"workers": 0}, "whole number"),
        ({"workers": 10**6}, "cores"),
        ({"cluster": ""}, "tcp://HOST:PORT"),
        ({"cluster": "127.0.0.1"}, "tcp://HOST:PORT"),
        ({"cluster": "tcp://127.0.0.1:99999"}, "tcp://HOST:PORT"),
    ],
)
def test_unusable_options_are_refused(history, options, message):
    with pytest.raises(InputError, match=message):
        backtest(history, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"workers": 2}, "add `per_grid`"), ({"per_grid": True, "task": "impute"}, "models that forecast")],
)
def test_fine_tuning_refuses_what_it_cannot_share_out(history, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        finetune(history, tmp_path / "model", **options)


def test_a_missing_extra_is_named(history, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"carbonx-graph\[distributed\]"):
        backtest(history, workers=1)


@pytest.mark.parametrize("listens", [False, True])
def test_an_address_that_does_not_answer_gives_the_remedy(history, monkeypatch, listens):
    monkeypatch.setattr(connection, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listens:
            silent.listen()
        with pytest.raises(InputError, match=r"no Dask scheduler answers.*workers=N"):
            backtest(history, cluster=f"127.0.0.1:{silent.getsockname()[1]}")


def test_a_scheduler_without_workers_gives_the_remedy(history, monkeypatch):
    monkeypatch.setattr(connection, "CONNECT_SECONDS", 0.5)
    with connection.local_cluster(0) as cluster, pytest.raises(InputError, match="dask worker"):
        backtest(history, cluster=cluster.scheduler_address)


def test_a_worker_of_another_release_is_refused(history, client, address, tmp_path):
    (tmp_path / "carbonx_graph-0.0.1.dist-info").mkdir()
    (tmp_path / "carbonx_graph-0.0.1.dist-info/METADATA").write_text("Name: carbonx-graph\nVersion: 0.0.1\n")
    one = list(client.nthreads())[:1]
    client.run(lambda: sys.path.insert(0, str(tmp_path)), workers=one)
    try:
        with pytest.raises(InputError, match=f"worker {one[0]} has carbonx-graph 0.0.1"):
            backtest(history, cluster=address)
    finally:
        client.run(lambda: sys.path.remove(str(tmp_path)), workers=one)


def test_local_workers_have_one_thread_and_listen_on_loopback(client: Client, address):
    assert list(client.nthreads().values()) == [1, 1]
    assert set(client.run(lambda: os.environ["OMP_NUM_THREADS"]).values()) == {"1"}
    processes = map(psutil.Process, [os.getpid(), *client.run(os.getpid).values()])
    ports = [port for process in processes for port in process.net_connections() if port.status == "LISTEN"]
    assert {port.laddr.ip for port in ports} == {"127.0.0.1"}


def test_local_workers_stop_after_an_error(history):
    def workers():
        return {child.pid for child in psutil.Process().children() if "spawn_main" in str(child.cmdline())}

    before, environment = workers(), dict(os.environ)
    with pytest.raises(InputError, match="miss the data"):
        backtest(history, start="2030-01-01", workers=1)
    assert workers() <= before and dict(os.environ) == environment


def test_the_commands_take_an_address_or_a_count_of_workers(carbonx, history, address, tmp_path):
    source, folder = tmp_path / "history.csv", tmp_path / "each"
    history.iloc[:720, :2].to_csv(source)
    code, rows, _ = carbonx(
        "finetune", source, "--per-grid", "--steps", 1, "--cluster", address, "-o", folder
    )
    assert code == 0 and len(rows.splitlines()) == 3
    command = "backtest", source, "--model", "ewma", "--horizon", 24, "--start", "2024-01-29", "-o"
    assert carbonx(*command, tmp_path / "shared.csv", "--workers", 1)[0] == 0
    assert carbonx(*command, tmp_path / "alone.csv")[0] == 0
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "shared.csv"), pd.read_csv(tmp_path / "alone.csv"))
    code, _, message = carbonx("backtest", source, "--workers", 2, "--cluster", address)
    assert code == 2 and "Give only one" in message


def test_one_process_never_imports_dask(history, tmp_path):
    history.to_csv(tmp_path / "history.csv")
    program = (
        "import sys, carbonx_graph.cli.main, carbonx_graph as c;"
        "c.forecast(sys.argv[1], model='ewma'); c.backtest(sys.argv[1], model='ewma');"
        "sys.exit('dask' in sys.modules or 'distributed' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path / "history.csv"], check=True)
