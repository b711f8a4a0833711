"""Apply a function to many tasks, in this process or on workers."""

from __future__ import annotations

import logging
import pickle
import secrets
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import closing, suppress
from importlib.metadata import version
from itertools import islice
from typing import TYPE_CHECKING, TypeVar

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.progress import track
from carbonx_graph.parallel.logs import LogForwarder
from carbonx_graph.parallel.pickling import pack
from carbonx_graph.parallel.tasks import DISTRIBUTION, Reply, Terms, forget, perform

if TYPE_CHECKING:
    from distributed import Client, Future

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_SENT_PER_THREAD = 2
_POLL_SECONDS, _REPLACEMENT_SECONDS = 2, 120


class Executor:
    """Does the work in this process."""

    size, remote = 1, False

    def map(
        self,
        work: Callable[[Shared, Task], Outcome],
        shared: Shared,
        tasks: Iterable[Task],
        count: int,
        description: str,
    ) -> Iterator[tuple[int, Outcome]]:
        """Yield the position and outcome of each of `count` tasks as it ends, under a progress bar.

        `shared` reaches each worker once, and `tasks` are drawn only as they are needed. A task may be done
        twice, and in any order.

        Raises:
            InputError: `work` raised it, `shared` cannot be sent, or the cluster failed.
        """
        with closing(self._outcomes(work, shared, enumerate(tasks))) as outcomes:
            for _ in track(range(count), description):
                yield next(outcomes)

    def _outcomes(
        self, work: Callable[[Shared, Task], Outcome], shared: Shared, tasks: Iterator[tuple[int, Task]]
    ) -> Generator[tuple[int, Outcome], None, None]:
        return ((position, work(shared, task)) for position, task in tasks)


class DaskExecutor(Executor):
    """Does the work on the `size` workers of a Dask client. A lost worker's tasks go to the others."""

    remote = True

    def __init__(self, client: Client) -> None:
        self._client, self.size = client, len(client.nthreads())

    def _outcomes(
        self, work: Callable[[Shared, Task], Outcome], shared: Shared, tasks: Iterator[tuple[int, Task]]
    ) -> Generator[tuple[int, Outcome], None, None]:
        from distributed.comm import CommClosedError

        client, forwarder = self._client, LogForwarder()
        level = logging.getLogger("carbonx_graph").getEffectiveLevel()
        terms = Terms(f"carbonx-model-{secrets.token_hex(8)}", version(DISTRIBUTION), level)
        # As a task's result, it can be made again if every worker that holds it is lost.
        common = client.submit(bytes, pack((work, shared)), key=terms.key)
        running: dict[Future, int] = {}
        try:
            while True:
                room = _SENT_PER_THREAD * max(1, sum(client.nthreads().values())) - len(running)
                for position, task in islice(tasks, max(0, room)):
                    running[client.submit(perform, terms, common, pack(task), pure=False)] = position
                future, reply = self._next_reply(list(running))
                forwarder.pass_on(reply.notices)
                if reply.refusal is not None:
                    raise InputError(reply.refusal)
                future.release()
                yield running.pop(future), reply.result
        except (CancelledError, OSError) as error:
            if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
                raise
            raise InputError(
                f"--cluster: the scheduler was lost, or cancelled the work ({error}). Check it and run again."
            ) from error
        finally:
            forwarder.sum_up()
            if client.status == "running":
                with suppress(OSError):
                    client.cancel([*running, common])
                    client.run(forget, terms.key, on_error="ignore")

    def _next_reply(self, running: list[Future]) -> tuple[Future, Reply]:
        from distributed import KilledWorker, wait

        while True:
            try:
                with self._client.as_current():
                    future = wait(running, _POLL_SECONDS, "FIRST_COMPLETED").done.pop()
                return future, pickle.loads(future.result(_REPLACEMENT_SECONDS))
            except TimeoutError:
                if any(
                    one.status == "error" and isinstance(one.exception(), TimeoutError) for one in running
                ):
                    raise  # The task's own, not that of the wait.
                await_workers(self._client, _REPLACEMENT_SECONDS)
            except KilledWorker as error:
                raise InputError(
                    "Several workers in turn died on one task, most often for want of memory. "
                    "Give each more, or use fewer workers or a smaller model."
                ) from error


def await_workers(client: Client, seconds: float) -> None:
    """Raise `InputError` unless the scheduler has a worker within `seconds`."""
    try:
        client.wait_for_workers(1, seconds)
    except TimeoutError as error:
        address = client.scheduler.address
        raise InputError(
            f"--cluster {address}: the scheduler has no workers. Start some with `dask worker {address}`."
        ) from error
