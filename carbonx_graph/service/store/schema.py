"""The layout of the store, and the migrations that lead to it."""

from __future__ import annotations

import sqlite3
from pathlib import Path

from carbonx_graph.core.errors import InputError

APPLICATION_ID = int.from_bytes(b"CO2x")

# Entry n holds the statements that lead from version n to n + 1. A released entry never changes.
# Times are seconds since 1970-01-01 00:00 UTC. Blobs are little-endian float32, one for each hour.
MIGRATIONS: list[tuple[str, ...]] = [
    (
        """CREATE TABLE observations (
            grid TEXT NOT NULL, factors TEXT NOT NULL CHECK (factors IN ('lifecycle', 'direct')),
            time INTEGER NOT NULL, value REAL NOT NULL,
            PRIMARY KEY (grid, factors, time)) WITHOUT ROWID""",
        """CREATE TABLE imputed (
            grid TEXT NOT NULL, factors TEXT NOT NULL, time INTEGER NOT NULL,
            value REAL NOT NULL, lower REAL, upper REAL,
            PRIMARY KEY (grid, factors, time)) WITHOUT ROWID""",
        """CREATE TABLE series (
            grid TEXT NOT NULL, factors TEXT NOT NULL,
            first INTEGER NOT NULL, last INTEGER NOT NULL, updated INTEGER NOT NULL,
            PRIMARY KEY (grid, factors)) WITHOUT ROWID""",
        """CREATE TABLE generation (
            grid TEXT NOT NULL, time INTEGER NOT NULL, source TEXT NOT NULL, mw REAL NOT NULL,
            PRIMARY KEY (grid, time, source)) WITHOUT ROWID""",
        """CREATE TABLE flows (
            from_grid TEXT NOT NULL, to_grid TEXT NOT NULL, time INTEGER NOT NULL, mw REAL NOT NULL,
            PRIMARY KEY (from_grid, to_grid, time)) WITHOUT ROWID""",
        """CREATE TABLE directions (
            from_grid TEXT NOT NULL, to_grid TEXT NOT NULL,
            PRIMARY KEY (from_grid, to_grid)) WITHOUT ROWID""",
        """CREATE TABLE weather (
            grid TEXT NOT NULL, issued INTEGER NOT NULL, variable TEXT NOT NULL,
            start INTEGER NOT NULL, hours BLOB NOT NULL,
            PRIMARY KEY (grid, issued, variable))""",
        """CREATE TABLE forecasts (
            id INTEGER PRIMARY KEY, grid TEXT NOT NULL, factors TEXT NOT NULL,
            origin INTEGER NOT NULL, issued INTEGER NOT NULL,
            model TEXT NOT NULL, stages TEXT NOT NULL, level REAL NOT NULL, intervals TEXT NOT NULL,
            forecast BLOB NOT NULL, lower BLOB NOT NULL, upper BLOB NOT NULL, calibrated BLOB NOT NULL)""",
        "CREATE INDEX forecasts_by_origin ON forecasts (grid, factors, origin)",
        """CREATE TABLE status (
            grid TEXT NOT NULL, step TEXT NOT NULL, checked INTEGER NOT NULL, succeeded INTEGER, error TEXT,
            PRIMARY KEY (grid, step)) WITHOUT ROWID""",
        "CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID",
    ),
    (
        "CREATE TABLE revisions (grid TEXT PRIMARY KEY, revision INTEGER NOT NULL) WITHOUT ROWID",
        "INSERT INTO revisions SELECT DISTINCT grid, 1 FROM series",
        """CREATE TABLE replays (
            grid TEXT NOT NULL, factors TEXT NOT NULL, forecast INTEGER NOT NULL REFERENCES forecasts,
            past BLOB NOT NULL, PRIMARY KEY (grid, factors))""",
        "ALTER TABLE forecasts ADD COLUMN data_age INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE forecasts ADD COLUMN joint INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE forecasts ADD COLUMN revision INTEGER NOT NULL DEFAULT 0",
        """UPDATE forecasts AS f SET
            revision = coalesce(
                (SELECT f.issued >= updated FROM series WHERE (grid, factors) = (f.grid, f.factors)), 0),
            data_age = coalesce((SELECT (f.origin - max(time)) / 3600 - 1 FROM observations
                WHERE (grid, factors) = (f.grid, f.factors) AND time < f.origin), 0)""",
    ),
]


def prepare(connection: sqlite3.Connection, path: Path) -> None:
    """Bring an empty or older store up to date, all at once or not at all, and put it in WAL mode.

    Raises:
        InputError: The file is another program's, or a newer release's. It is then left untouched.
    """
    if _version(connection, path) < len(MIGRATIONS):
        connection.execute("BEGIN IMMEDIATE")
        with connection:
            # Another process may have got here first.
            for statements in MIGRATIONS[_version(connection, path) :]:
                for statement in statements:
                    connection.execute(statement)
            connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            connection.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
    if connection.execute("PRAGMA journal_mode").fetchone()[0] != "wal":
        connection.execute("PRAGMA journal_mode = WAL")


def _version(connection: sqlite3.Connection, path: Path) -> int:
    application, version, tables = connection.execute(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if application != APPLICATION_ID and (application or version or tables):
        raise InputError(f"{path}: this database belongs to another program. Give --db a new file.")
    if version > len(MIGRATIONS):
        raise InputError(f"{path}: written by a newer release (version {version}). Upgrade carbonx-graph.")
    return int(version)
