"""Reach the cluster that the options name, or start one on this machine."""

from __future__ import annotations

import asyncio
import logging
import multiprocessing
import os
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from typing import TYPE_CHECKING

from carbonx_graph.core.arguments import check_count
from carbonx_graph.core.errors import InputError, missing_extra
from carbonx_graph.parallel.executor import DaskExecutor, Executor, await_workers
from carbonx_graph.parallel.tasks import DISTRIBUTION, check_release

if TYPE_CHECKING:
    from distributed import Client, LocalCluster

CONNECT_SECONDS = 5
_LOOPBACK = "127.0.0.1"
_MOST_WORKERS_PER_CORE = 4
_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[\da-fA-F:]+\]):(?P<port>\d{1,5})")
_WORKER_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"),
    "DASK_LOGGING__DISTRIBUTED": "critical",
}
_MAIN_GUARD = 'Workers import the calling script, so put its work under `if __name__ == "__main__":`.'


@contextmanager
def open_executor(cluster: str | None, workers: int | None) -> Iterator[Executor]:
    """Give the workers at the address `cluster`, or that many local `workers`, or else this process.

    Raises:
        InputError: Both are given, either is unusable, or the `distributed` extra is missing.
    """
    if cluster is None and workers is None:
        yield Executor()
        return
    _check_options(cluster, workers)
    try:
        import dask
        import distributed  # noqa: F401
    except ImportError as error:
        raise missing_extra("Dask, for --cluster or --workers,", "distributed") from error
    with ExitStack() as stack:
        # Tasks carry their data on purpose: scattered data is lost with the worker that holds it.
        stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}))
        if workers is not None:
            cluster = stack.enter_context(local_cluster(int(workers))).scheduler_address
        client = _connect(str(cluster))
        stack.callback(client.close)
        await_workers(client, CONNECT_SECONDS)
        _check_releases(client)
        yield DaskExecutor(client)


@contextmanager
def local_cluster(workers: int) -> Iterator[LocalCluster]:
    """Run one-thread worker processes, with every port on loopback, and stop them whatever happens."""
    import dask
    from distributed import LocalCluster

    if getattr(multiprocessing.current_process(), "_inheriting", False):
        raise SystemExit(_MAIN_GUARD)
    # This also drops Dask's eager trimming of the heap, which costs a page fault for each new array.
    settings = dask.config.set({"distributed.nanny.pre-spawn-environ": _WORKER_ENVIRONMENT})
    with settings, _restoring(*_WORKER_ENVIRONMENT, "PYTHONHASHSEED"), _quiet_dask():
        try:
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=None,
                # The scheduler serves HTTP even without a dashboard, by default on a fixed port.
                scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
                # A worker that Dask pauses for its memory may never go on.
                memory_limit=0,
                # Dask's own way of keeping quiet also mutes the handlers of the caller's root logger.
                silence_logs=False,
            )
        except (OSError, RuntimeError) as error:
            raise InputError(f"--workers {workers}: they did not start ({error}). {_MAIN_GUARD}") from error
        with cluster:
            yield cluster


@contextmanager
def _quiet_dask() -> Iterator[None]:
    dask_logger = logging.getLogger("distributed")
    level = dask_logger.level
    dask_logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        dask_logger.setLevel(level)


@contextmanager
def _restoring(*variables: str) -> Iterator[None]:
    """Undo what Dask sets in this process's environment for its workers to inherit."""
    before = {name: os.environ[name] for name in variables if name in os.environ}
    try:
        yield
    finally:
        for name in variables:
            os.environ.pop(name, None)
        os.environ.update(before)


def _check_options(cluster: str | None, workers: int | None) -> None:
    if cluster is not None and workers is not None:
        raise InputError("--cluster uses running workers, and --workers starts its own. Give only one.")
    if workers is not None:
        cores = os.cpu_count() or 1
        if check_count(workers, "--workers") > _MOST_WORKERS_PER_CORE * cores:
            raise InputError(f"--workers {workers}: this machine has {cores} cores. Give about that many.")
        return
    match = _ADDRESS.fullmatch(cluster) if isinstance(cluster, str) else None
    if match is None or not 0 < int(match["port"]) < 2**16:
        raise InputError(f"--cluster {cluster}: give the address of a Dask scheduler, as tcp://HOST:PORT.")


def _connect(address: str) -> Client:
    from distributed import Client

    try:
        # In a thread, as the caller's may have an event loop already.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(asyncio.run, _greet(address)).result()
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, RuntimeError, TypeError, ValueError, AssertionError, MemoryError) as error:
        raise InputError(
            f"--cluster {address}: no Dask scheduler answers ({str(error) or 'timed out'}). Check the "
            "address, start one with `dask scheduler`, or use --workers N on this machine."
        ) from error


async def _greet(address: str) -> None:
    """Put a limit on the handshake: a client waits for ever on a port that accepts and then says nothing."""
    from distributed import Security
    from distributed.comm import connect

    async with asyncio.timeout(CONNECT_SECONDS):
        channel = await connect(address, CONNECT_SECONDS, **Security().get_connection_args("client"))
        await channel.close()


def _check_releases(client: Client) -> None:
    """Ask through the standard library, which answers even where this package is missing."""
    found = client.run(version, DISTRIBUTION, on_error="return")
    places = {f"worker {address}": release for address, release in found.items()}
    try:
        places["scheduler"] = client.run_on_scheduler(version, DISTRIBUTION)
    except ImportError:
        places["scheduler"] = None
    for place, release in places.items():
        check_release(place, release if isinstance(release, str) else None, version(DISTRIBUTION))
