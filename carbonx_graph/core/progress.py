"""Progress bars for long work."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

Step = TypeVar("Step")
_PATIENCE_SECONDS = 1.0


def track(steps: Sequence[Step], description: str) -> Iterator[Step]:
    """Yield the steps. If they last over a second and standard error is a terminal, show a bar there."""
    shown_from = time.monotonic() + _PATIENCE_SECONDS
    for done, step in enumerate(steps):
        if time.monotonic() >= shown_from and sys.stderr.isatty():
            yield from _with_bar(steps, done, description)
            return
        yield step


def _with_bar(steps: Sequence[Step], done: int, description: str) -> Iterator[Step]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(escape(description), total=len(steps), completed=done)
        for step in steps[done:]:
            yield step
            progress.advance(task)
