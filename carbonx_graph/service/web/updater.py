"""Repeat the update in a child process, whose crash or hang cannot stop the server."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import wait

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.service.config import Config
from carbonx_graph.service.store.database import HOUR_SECONDS, Database
from carbonx_graph.service.updates.cycle import Update

logger = get_logger(__name__)


def update_once(config: Config) -> None:
    """Update the store. The steps that fail are recorded in it."""
    Update(Database(config.db), config).run()


class Updater:
    """Starts `work` at once and then `every` so many seconds, never two at a time.

    Attributes:
        patience: The seconds after which an update is killed: by default the interval, and at least an hour.
        finished: When the last update ended, in seconds since 1970.
        error: Why it did not reach its end, if so.
    """

    def __init__(
        self,
        config: Config,
        every: float,
        *,
        patience: float | None = None,
        work: Callable[[Config], None] = update_once,
    ) -> None:
        self.every, self.patience = every, patience or max(every, HOUR_SECONDS)
        self.running = False
        self.finished: int | None = None
        self.error: str | None = None
        self._job = work, config
        # A pipe can be waited on together with a process, as an event cannot.
        self._stopped, self._stopper = multiprocessing.Pipe(duplex=False)
        self._thread = threading.Thread(target=self._repeat, name="carbonx-updates", daemon=True)

    def start(self) -> None:
        """Begin to repeat, on a thread."""
        self._thread.start()

    def stop(self) -> None:
        """Kill an update that is under way, which loses nothing that it has committed."""
        self._stopper.send(None)
        self._thread.join()

    def _repeat(self) -> None:
        due = time.monotonic()
        while not self._stopped.poll(max(0, due - time.monotonic())):
            due, self.running = time.monotonic() + self.every, True
            try:
                error = self._run_child()
            except OSError as failure:
                error = f"The update could not be started ({failure.strerror})."
            if error is not None:
                logger.warning("%s", error)
            self.error, self.finished, self.running = error, int(time.time()), False

    def _run_child(self) -> str | None:
        child = multiprocessing.get_context("spawn").Process(target=_in_child, args=self._job)
        child.start()
        ready = wait([child.sentinel, self._stopped], self.patience)
        if child.sentinel not in ready:
            child.kill()
        child.join()
        if not ready:
            return f"The update was still running after {self.patience:g} seconds, and was stopped."
        if child.exitcode and self._stopped not in ready:
            return f"The update ended with code {child.exitcode}. The server's log says why."
        return None


def _in_child(work: Callable[[Config], None], config: Config) -> None:
    # Ctrl-C reaches the whole process group, and the server then ends this process itself.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        work(config)
    except InputError as error:
        sys.exit(f"error: {error}")


def _end_with_parent() -> None:
    """A server that is killed outright cannot end its child."""
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)
