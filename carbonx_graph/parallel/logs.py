"""Carry what workers log to the caller's logger, without saying one thing once for each task."""

from __future__ import annotations

import logging
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from carbonx_graph.core.messages import get_logger

logger = get_logger(__name__)

_SHOWN_OF_A_KIND = 3
# Lists of quoted names, and numbers: all that differs when two tasks report the same thing.
_PARTICULARS = re.compile(r"""(('[^']*'|"[^"]*")(, )?)+( and \d+ more)?|[-+]?\d[\d.,]*""")


class Notice(NamedTuple):
    """A message, with the name of its logger and its level."""

    source: str
    level: int
    text: str


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.notices: list[Notice] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.notices.append(Notice(record.name, record.levelno, record.getMessage()))


@contextmanager
def collecting(level: int) -> Iterator[list[Notice]]:
    """Divert the package's log from `level` up, and Python's warnings, into a list."""
    package, collector = logging.getLogger("carbonx_graph"), _Collector()
    own_level, propagates = package.level, package.propagate
    package.addHandler(collector)
    package.setLevel(level)
    package.propagate = False
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield collector.notices
        for warning in caught:
            logger.warning("%s on a worker: %s", warning.category.__name__, warning.message)
    finally:
        package.removeHandler(collector)
        package.setLevel(own_level)
        package.propagate = propagates


class LogForwarder:
    """Logs each notice once. After a few of one kind, the others are logged as DEBUG and counted."""

    def __init__(self) -> None:
        self._kinds: defaultdict[str, dict[Notice, None]] = defaultdict(dict)

    def pass_on(self, notices: Iterable[Notice]) -> None:
        """Log one task's notices."""
        for notice in notices:
            alike = self._kinds[_PARTICULARS.sub("", notice.text)]
            if notice not in alike:
                alike[notice] = None
                level = notice.level if len(alike) <= _SHOWN_OF_A_KIND else logging.DEBUG
                get_logger(notice.source).log(level, "%s", notice.text)

    def sum_up(self) -> None:
        """Say how many of each kind were held back."""
        for alike in self._kinds.values():
            if held := list(alike)[_SHOWN_OF_A_KIND:]:
                logger.log(held[0].level, "%d more like this, from other tasks: %s", len(held), held[0].text)
