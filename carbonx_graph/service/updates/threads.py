"""Make several downloads at once, as far as each service allows."""

from __future__ import annotations

import contextvars
import queue
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress

from carbonx_graph.core.progress import track
from carbonx_graph.service.updates.downloads import Download
from carbonx_graph.sources.base import Fetched, UnavailableError
from carbonx_graph.sources.registry import FETCHERS, fetch_from

Outcome = tuple[Download, Fetched | Exception]


def fetch_all(downloads: Sequence[Download]) -> Iterator[Outcome]:
    """Yield each download with its answer or its error, as they come.

    Once a service proves to be down, its remaining downloads of that kind fail without a call.
    """
    lanes: dict[str, deque[Download]] = {}
    for download in downloads:
        lanes.setdefault(download.step, deque()).append(download)
    outcomes: queue.SimpleQueue[Outcome] = queue.SimpleQueue()
    try:
        for lane in lanes.values():
            for _ in range(min(len(lane), FETCHERS[lane[0].source].service.calls_at_once)):
                # Daemons, so that an interrupt does not have to sit out the wait for a rate limit.
                work = contextvars.copy_context().run
                threading.Thread(target=work, args=(_work, lane, outcomes), daemon=True).start()
        for _ in track(downloads, "Fetching"):
            yield outcomes.get()
    finally:
        for lane in lanes.values():
            lane.clear()


def _work(lane: deque[Download], outcomes: queue.SimpleQueue[Outcome]) -> None:
    outage: UnavailableError | None = None
    with suppress(IndexError):
        while download := lane.popleft():
            try:
                outcomes.put((download, outage or fetch_from(download.source, download.request)))
            except Exception as error:
                outage = error if isinstance(error, UnavailableError) else None
                outcomes.put((download, error))
