"""One SQLite file, shared by threads and processes: readers never wait, and writers take turns."""

from __future__ import annotations

import os
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from carbonx_graph.core.errors import InputError
from carbonx_graph.service.store.schema import prepare

_WRITE_WAIT_SECONDS = 120


class StoreError(InputError):
    """The file cannot be used: it is damaged, locked for too long, or on a full or read-only disk."""


class Connections:
    """Gives each thread a connection of its own to the store at `path`, which is made if need be."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path, self._local = Path(path).expanduser().absolute(), threading.local()
        with self._explained():
            # SQLite does not wait for a lock when it changes the journal mode, as two first users may.
            for attempts_left in range(50, -1, -1):
                try:
                    prepare(self._connection(), self.path)
                    break
                except sqlite3.OperationalError as error:
                    if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or not attempts_left:
                        raise
                    time.sleep(0.1)

    def query(self, sql: str, arguments: Sequence[Any] = ()) -> list[Any]:
        """Run one statement and give all its rows."""
        with self._explained():
            return self._connection().execute(sql, arguments).fetchall()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Commit all that is written inside, or nothing. An inner one joins the outer."""
        with self._explained():
            connection = self._connection()
            if connection.in_transaction:
                yield connection
            else:
                connection.execute("BEGIN IMMEDIATE")
                with connection:
                    yield connection

    def close(self) -> None:
        """Close this thread's connection. The next use opens another."""
        if connection := self._local.__dict__.pop("connection", None):
            connection.close()

    def _connection(self) -> sqlite3.Connection:
        if not hasattr(self._local, "connection"):
            self._local.connection = sqlite3.connect(self.path, _WRITE_WAIT_SECONDS, isolation_level=None)
        return self._local.connection

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.IntegrityError, sqlite3.ProgrammingError):
            raise
        except sqlite3.DatabaseError as error:
            raise StoreError(
                f"{self.path}: the store cannot be used ({error}). Check the file, its folder and the disk."
            ) from error
