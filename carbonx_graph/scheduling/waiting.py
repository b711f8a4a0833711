"""Wait for a job's start, and change the plan as new data arrives."""

from __future__ import annotations

import contextvars
import math
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger, muted
from carbonx_graph.scheduling.clock import MINUTE, Clock, format_moment
from carbonx_graph.scheduling.request import JobRequest, format_duration
from carbonx_graph.scheduling.search import Window

logger = get_logger(__name__)

Details = TypeVar("Details")
Parts = tuple[tuple[int, int], ...]

# A sleeping machine's timers stand still, so no sleep is long and each is followed by a look at the clock.
TICK_SECONDS = 2
LOOK_SECONDS = 15 * MINUTE
_POLL_SECONDS = 0.05


class OptionError(InputError):
    """An option that only the data shows to be wrong. Unlike a missing forecast, it stops the job."""


@dataclass
class Waiter(Generic[Details]):
    """Holds a job back until its start.

    Attributes:
        request: The job, with its deadline fixed once and for all.
        look: Reads the data anew, and gives the window for a request with details for `announce`.
        announce: Is told the details of each new plan.
        version: Gives a value that changes with the data. Without it, the data is read every 15 minutes.
        announce_fallback: Is told the times of a job that has no forecast.
    """

    request: JobRequest
    look: Callable[[JobRequest], tuple[Window, Details]]
    announce: Callable[[Details], None]
    version: Callable[[], object] | None
    clock: Clock
    announce_fallback: Callable[[Parts], None] = lambda _: None
    _parts: Parts = field(default=(), init=False)
    _forecast: bool = field(default=False, init=False)
    _failing: bool = field(default=False, init=False)

    def plan_once(self) -> None:
        """Make and announce the first plan, or say why there is none."""
        self._replan(self.request, math.inf)

    def wait(self) -> Parts:
        """Return when the job should start, with the stretches in which it should run.

        Raises:
            OptionError: The first look showed an option to be wrong.
        """
        request, seen = self.request, self._version()
        self._replan(request, request.latest)
        looked = self.clock.time()
        while True:
            now, start = self.clock.time(), self._parts[0][0]
            # After a long sleep the planned window is over, and the best that remains may lie ahead.
            overslept = now > max(start, looked) + LOOK_SECONDS and now < request.latest
            if now >= start and not overslept:
                break
            version = self._version()
            due = now >= looked + LOOK_SECONDS and (self.version is None or not self._forecast)
            if overslept or due or version != seen:
                moment, seen = int(now), version
                present = replace(request, now=moment, earliest=max(request.earliest, moment))
                self._replan(present, min(now + MINUTE, request.latest) if overslept else start)
                looked = self.clock.time()
            else:
                self.clock.sleep(min(TICK_SECONDS, start - now))
        if now <= start + MINUTE:
            return self._parts
        if (late := now - request.latest) > MINUTE:
            logger.warning(
                "The start was missed, as when the machine sleeps. The job starts now, and will end %s late.",
                format_duration(late // MINUTE * MINUTE),
            )
        return _delayed(self._parts, int(now))

    def _version(self) -> object:
        return self.version and self.version()

    def _replan(self, request: JobRequest, give_up: float) -> None:
        first = not self._parts
        try:
            with nullcontext() if first else muted():
                window, details = self._look_until(request, give_up)
        except Exception as error:  # Whatever went wrong, the job must run.
            if first and isinstance(error, OptionError):
                raise
            self._do_without(request, error)
            return
        changed = window.parts != self._parts or not self._forecast
        self._parts, self._forecast, self._failing = window.parts, True, False
        if changed:
            _tell(self.announce, details)

    def _do_without(self, request: JobRequest, error: Exception) -> None:
        reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        if not self._parts:
            self._parts = ((request.earliest, request.earliest + request.duration),)
            later = request.earliest > request.now
            when = (
                f"at {format_moment(request.earliest, request.zone)} unless one comes" if later else "at once"
            )
            logger.warning("There is no forecast, so the job runs %s. %s", when, reason)
            _tell(self.announce_fallback, self._parts)
        elif self._forecast and not self._failing:
            logger.warning("There is no new forecast, so the plan stands. %s", reason)
        self._failing = True

    def _look_until(self, request: JobRequest, give_up: float) -> tuple[Window, Details]:
        """Look in a thread that can be abandoned, as a service may never answer."""
        result: Future[tuple[Window, Details]] = Future()

        def look() -> None:
            try:
                result.set_result(self.look(request))
            except BaseException as error:
                result.set_exception(error)

        if self.clock.time() >= give_up:
            raise InputError("The deadline leaves no time to wait.")
        thread = threading.Thread(target=contextvars.copy_context().run, args=(look,), daemon=True)
        thread.start()
        while thread.is_alive() and self.clock.time() < give_up:
            thread.join(_POLL_SECONDS)
        if not result.done():
            raise InputError("It was not ready by the time that the job had to start.")
        return result.result()


def _tell(listener: Callable[[Details], None], details: Details) -> None:
    try:
        listener(details)
    except (InputError, OSError) as error:
        logger.warning("The plan could not be written. %s", error)


def _delayed(parts: Parts, start: int) -> Parts:
    """Begin at a later `start`. Each part keeps its length, and the pauses absorb the delay."""
    moved = [(start, start)]
    for first, end in parts:
        if first <= moved[-1][1]:
            moved[-1] = (moved[-1][0], moved[-1][1] + end - first)
        else:
            moved.append((first, end))
    return tuple(moved)
