"""Run a command as if it had been started directly: its streams, its signals and its exit code."""

from __future__ import annotations

import datetime as dt
import os
import shutil
import signal
import subprocess
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import pairwise

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.scheduling.clock import MINUTE, Clock, format_moment
from carbonx_graph.scheduling.waiting import TICK_SECONDS, Parts

logger = get_logger(__name__)

# A suspended command is resumed for these, so that it can end. It gets the others when its pause is over.
_ENDING = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT")
_FORWARDED = (*_ENDING, "SIGUSR1", "SIGUSR2")
_KEYBOARD = ("SIGINT", "SIGQUIT")
# The shell's codes.
_NOT_EXECUTABLE, _NOT_FOUND, _SIGNALLED = 126, 127, 128


def check_command(command: Sequence[str | os.PathLike[str]], *, pauses: bool) -> list[str]:
    """Give the arguments as text, or raise `InputError` before any waiting if they cannot run."""
    if isinstance(command, str | bytes | os.PathLike):
        raise InputError('Give the command as a list, such as ["make", "train"]. No shell splits it.')
    arguments = [os.fspath(part) if isinstance(part, os.PathLike) else str(part) for part in command or ()]
    if not arguments:
        raise InputError("There is no command to run. Put it last, as in `carbonx run FILE -- make train`.")
    if any("\0" in part for part in arguments) or shutil.which(arguments[0]) is None:
        raise InputError(
            f"{arguments[0]!r} is not a program that can be run. Give its path, and each argument apart. "
            "For pipes and the like, use `sh -c '...'`."
        )
    if pauses and os.name != "posix":
        raise InputError("--split suspends the command, which this system cannot do. Remove it.")
    return arguments


def run_command(arguments: Sequence[str], parts: Parts, clock: Clock, zone: dt.tzinfo) -> int:
    """Run a command to its end, suspended between `parts`, and give its exit code as a shell would."""
    pauses, child, received = len(parts) > 1, None, list[int]()

    def send(number: int) -> None:
        assert child is not None
        with suppress(ProcessLookupError, PermissionError):
            if pauses:
                os.killpg(child.pid, number)
                if signal.Signals(number).name in _ENDING:
                    os.killpg(child.pid, signal.SIGCONT)
            else:
                child.send_signal(number)

    def forward(number: int) -> None:
        received.append(number)
        # A terminal sends its keys' signals to the child as well, and a second one often means "abort".
        if child is not None and (
            pauses or signal.Signals(number).name not in _KEYBOARD or not _in_foreground()
        ):
            send(number)

    with _handling(forward):
        try:
            # In a group of its own, the command can be suspended with all that it started.
            child = subprocess.Popen(
                arguments,
                close_fds=False,
                process_group=0 if pauses else None,
                stdin=subprocess.DEVNULL if pauses and os.isatty(0) else None,
            )
        except OSError as error:
            logger.error("%r could not be started: %s.", arguments[0], error.strerror or error)
            return _NOT_FOUND if isinstance(error, FileNotFoundError) else _NOT_EXECUTABLE
        for number in list(received):
            send(number)
        ending = {getattr(signal, name, None) for name in _ENDING}
        _pause_between(
            child, parts, clock, zone, lambda: child.poll() is not None or bool(ending & {*received})
        )
        code = child.wait()
    return _SIGNALLED - code if code < 0 else code


def _pause_between(
    child: subprocess.Popen[bytes], parts: Parts, clock: Clock, zone: dt.tzinfo, over: Callable[[], bool]
) -> None:
    def wait_until(moment: int) -> float:
        """Give the seconds of the wait for which the machine was asleep."""
        asleep = 0.0
        while (now := clock.time()) < moment and not over():
            clock.sleep(min(TICK_SECONDS, moment - now))
            asleep += max(0, clock.time() - now - MINUTE)
        return asleep

    for (_, pause), (resume, _) in pairwise(parts):
        # Running time that was lost must be made up for, so the job then pauses no more.
        if wait_until(pause) or over():
            return
        logger.info("Pausing the job until %s.", format_moment(resume, zone))
        try:
            with suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGSTOP)
            wait_until(resume)
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(child.pid, signal.SIGCONT)
        if clock.time() > resume + MINUTE:
            return


@contextmanager
def _handling(handler: Callable[[int], None]) -> Iterator[None]:
    """Catch the signals to pass on. One that is ignored, as under nohup, stays so for the child too."""
    before = {}
    if threading.current_thread() is threading.main_thread():
        for number in (getattr(signal, name) for name in _FORWARDED if hasattr(signal, name)):
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                before[number] = signal.signal(number, lambda caught, _: handler(caught))
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


def _in_foreground() -> bool:
    if os.name != "posix":
        return True
    for stream in range(3):
        with suppress(OSError):
            return os.tcgetpgrp(stream) == os.getpgrp()
    return False
