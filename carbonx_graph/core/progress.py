"""Show that long work is under way, and say how long it will take."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextvars import copy_context
from typing import Self, TypeVar

from carbonx_graph.core.messages import get_logger

logger = get_logger(__name__)

Step = TypeVar("Step")
LONG_SECONDS = 60.0
_PATIENCE_SECONDS = 1.0
# How long the pace is measured before it is trusted.
_SETTLING_SECONDS = 3.0
_REDRAW_SECONDS, _LOG_SECONDS = 0.2, 15.0
# Nested work shares one terminal, so only the outermost draws a bar.
_TERMINAL = threading.Lock()


class Progress:
    """Counts `total` steps, within a `with` block.

    After a second, a terminal gets a bar, which keeps moving during a slow step.

    Args:
        advice: How to shorten the work. With it, work that will take over a minute is announced, and where
            there is no terminal, a line is logged every 15 seconds.
    """

    def __init__(self, total: int, description: str, advice: str | None = None) -> None:
        self._total, self._description, self._advice = total, description, advice
        self._done, self._announced = 0, False
        self._start = time.monotonic()
        self._first_step: tuple[float, int] | None = None
        self._finished = threading.Event()
        self._reporter: threading.Thread | None = None

    def __enter__(self) -> Self:
        on_terminal = sys.stderr is not None and sys.stderr.isatty()
        if on_terminal or self._advice:
            report = self._draw if on_terminal else self._log
            self._reporter = threading.Thread(target=copy_context().run, args=(report,), daemon=True)
            self._reporter.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._finished.set()
        if self._reporter is not None:
            self._reporter.join()

    def advance(self, steps: int = 1) -> None:
        """Count finished steps."""
        self._done += steps
        now = time.monotonic()
        if self._advice and not self._announced and self._done < self._total:
            # The first step often loads or compiles something, so it counts only if it alone is long.
            since, before = self._first_step or (self._start, 0)
            if now - since >= (_SETTLING_SECONDS if self._first_step else LONG_SECONDS / 2):
                self._announce((now - since) / (self._done - before) * (self._total - self._done))
        self._first_step = self._first_step or (now, self._done)

    def _announce(self, seconds_left: float) -> None:
        if time.monotonic() - self._start + seconds_left > LONG_SECONDS:
            self._announced = True
            wait = format_duration(seconds_left)
            logger.warning("%s will take about %s more. %s", self._description, wait, self._advice)

    def _log(self) -> None:
        while not self._finished.wait(_LOG_SECONDS):
            logger.info("%s: %s of %s done.", self._description, f"{self._done:,}", f"{self._total:,}")

    def _draw(self) -> None:
        if self._finished.wait(_PATIENCE_SECONDS) or not _TERMINAL.acquire(blocking=False):
            return
        try:
            from rich import progress
            from rich.console import Console
            from rich.markup import escape

            columns = (progress.SpinnerColumn(), *progress.Progress.get_default_columns())
            with progress.Progress(
                *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
            ) as bar:
                task = bar.add_task(escape(self._description), total=self._total, completed=self._done)
                while not self._finished.wait(_REDRAW_SECONDS):
                    bar.update(task, completed=self._done)
        finally:
            _TERMINAL.release()


def track(steps: Sequence[Step], description: str, advice: str | None = None) -> Iterator[Step]:
    """Yield the steps, and count them in a `Progress`."""
    with Progress(len(steps), description, advice) as progress:
        for step in steps:
            yield step
            progress.advance()


def format_duration(seconds: float) -> str:
    """Round a wait to words.

    Example:
        >>> [format_duration(seconds) for seconds in (42, 100, 14_000)]
        ['40 seconds', '2 minutes', '3.9 hours']
    """
    if seconds < 90:
        return f"{max(5, 5 * round(seconds / 5))} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 90 * 60 else f"{seconds / 3600:.1f} hours"
