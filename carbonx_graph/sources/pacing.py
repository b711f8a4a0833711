"""Keep to rate limits across threads, processes and runs, with a log of calls in the user's data folder."""

from __future__ import annotations

import sqlite3
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import TypeVar

from carbonx_graph.core.messages import get_logger
from carbonx_graph.sources.base import RateLimit
from carbonx_graph.sources.folders import VARIABLE, data_folder

logger = get_logger(__name__)

Outcome = TypeVar("Outcome")

LONGEST_WAIT_SECONDS = 120
_DAY_SECONDS = 86_400
# The log holds only the last day, so another layout can simply take another name.
_FILE = "calls-1.db"
_TABLES = """
    CREATE TABLE IF NOT EXISTS calls (allowance TEXT NOT NULL, time REAL NOT NULL, weight REAL NOT NULL);
    CREATE INDEX IF NOT EXISTS calls_by_time ON calls (time);
    CREATE TABLE IF NOT EXISTS pauses (allowance TEXT PRIMARY KEY, until REAL NOT NULL);
"""
_lock = threading.Lock()


def earliest_turn(calls: Sequence[tuple[float, float]], limit: RateLimit, weight: float) -> float:
    """Give the time from which one more call keeps to a limit, after `calls` of (time, weight), newest first.

    Example:
        >>> earliest_turn([(10, 1), (5, 1)], RateLimit(2, 60), 1)
        65
        >>> earliest_turn([(0, 1)] * 4, RateLimit(2, 62, burst=4), 1)
        31.0
    """
    turn, spent = 0.0, weight
    for made, cost in calls:
        spent += cost
        if limit.burst is not None:
            turn = max(turn, made + (spent - limit.burst) * limit.seconds / limit.calls)
        elif spent > limit.calls:
            return made + limit.seconds
    return turn


def take_turn(allowance: str, limits: Sequence[RateLimit], weight: float, patience: float) -> float:
    """Give the seconds to wait before a call, and book that turn unless the wait is over `patience`."""

    def book(log: sqlite3.Connection) -> float:
        now = time.time()
        # Entries further ahead than any booking were written before the clock was put back.
        log.execute(
            "DELETE FROM calls WHERE time < ? OR time > ?",
            (now - _DAY_SECONDS, now + 2 * LONGEST_WAIT_SECONDS),
        )
        log.execute("DELETE FROM pauses WHERE until NOT BETWEEN ? AND ?", (now, now + _DAY_SECONDS))
        # A token bucket remembers further back than its period.
        since = now - 10 * max((limit.seconds for limit in limits), default=0)
        calls = log.execute(
            "SELECT time, weight FROM calls WHERE allowance = ? AND time > ? ORDER BY time DESC",
            (allowance, since),
        ).fetchall()
        pauses = [
            until for (until,) in log.execute("SELECT until FROM pauses WHERE allowance = ?", (allowance,))
        ]
        turn = max([now, *pauses, *(earliest_turn(calls, limit, weight) for limit in limits)])
        if turn - now <= patience:
            log.execute("INSERT INTO calls VALUES (?, ?, ?)", (allowance, turn, weight))
        return float(turn - now)

    return _in_log(book)


def pause(allowance: str, seconds: float) -> None:
    """Make every run wait as long as a service has asked, up to a day."""
    row = allowance, time.time() + min(seconds, _DAY_SECONDS)
    _in_log(lambda log: log.execute("INSERT OR REPLACE INTO pauses VALUES (?, ?)", row))


def _in_log(work: Callable[[sqlite3.Connection], Outcome]) -> Outcome:
    """Do `work` in one transaction, which other processes wait for."""
    path = data_folder() / _FILE
    with _lock:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with closing(sqlite3.connect(path, timeout=30, isolation_level=None)) as log, log:
                log.executescript(f"PRAGMA synchronous = OFF; BEGIN IMMEDIATE; {_TABLES}")
                return work(log)
        except (OSError, sqlite3.DatabaseError):
            return work(_in_memory(path))


@cache
def _in_memory(path: Path) -> sqlite3.Connection:
    logger.warning(
        "%s cannot be written, so rate limits are kept only within this run. Delete it if it is damaged, or "
        "set %s to another folder.",
        path,
        VARIABLE,
    )
    log = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
    log.executescript(_TABLES)
    return log
