"""What the store holds. Frames are tidy and hourly; `start` and `end` are hour numbers, `end` excluded."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from carbonx_graph.core.panel import EPOCH, Floats, Integers, Mask, times_of
from carbonx_graph.service.store.connection import Connections

FACTORS = ("lifecycle", "direct")
HOUR_SECONDS = 3600
EARLIEST, LATEST = -(2**30), 2**30


class Span(NamedTuple):
    """One stored series: its first and last hour number, and when it last changed, in seconds since 1970."""

    grid: str
    factors: str
    first: int
    last: int
    updated: int


class Status(NamedTuple):
    """The latest try of one `step` of a grid's update. Times are seconds since 1970."""

    grid: str
    step: str
    checked: int
    succeeded: int | None
    error: str | None


class Issued(NamedTuple):
    """A forecast from the hour number `origin`, made at `issued` seconds since 1970. Arrays are (lead,).

    Attributes:
        data_age: The hours from the end of the last value that it read to its origin.
        joint: Whether its model reads every grid.
        revision: The store's revision when its data was read; None for the revision when it is stored.
        outdated: Whether data that it read has changed since. This is not stored.
        past: That of `GridForecast`, if it was just made. The store keeps it apart, for `Database.past`.
        row: Its id in the store, if it was read from there.
    """

    grid: str
    factors: str
    origin: int
    issued: int
    model: str
    stages: str
    level: float
    intervals: str
    forecast: Floats
    lower: Floats
    upper: Floats
    calibrated: Floats
    data_age: int = 0
    joint: bool = False
    revision: int | None = None
    outdated: bool = False
    past: Floats | None = None
    row: int | None = None

    @property
    def end(self) -> int:
        """The number of the hour after its last."""
        return self.origin + len(self.forecast)

    def between(self, first: int, end: int) -> Issued:
        """Keep the hours from the number `first`, which becomes the origin, up to `end`."""
        leads = slice(first - self.origin, end - self.origin)
        arrays = {name: getattr(self, name)[leads] for name in ARRAYS}
        return self._replace(
            origin=first, data_age=self.data_age + leads.start, past=None, row=None, **arrays
        )


ARRAYS = ("forecast", "lower", "upper", "calibrated")


def _seconds(times: pd.Series) -> Integers:
    return ((times - EPOCH) // pd.Timedelta(seconds=1)).to_numpy(np.int64)


def _records(frame: pd.DataFrame, columns: Sequence[str]) -> Iterator[tuple[Any, ...]]:
    return zip(
        *(_seconds(frame[name]).tolist() if name == "time" else frame[name].tolist() for name in columns),
        strict=True,
    )


def _with_part(rows: pd.DataFrame) -> pd.DataFrame:
    return rows if "part" in rows else rows.assign(part=False)


def _frame(rows: list[Any], columns: Sequence[str]) -> pd.DataFrame:
    frame = pd.DataFrame(rows, columns=list(columns))
    return frame.assign(time=times_of(frame["time"].to_numpy(np.int64) // HOUR_SECONDS))


def _pack(values: Floats) -> bytes:
    return np.asarray(values, "<f4").tobytes()


def _unpack(blob: bytes) -> Floats:
    return np.frombuffer(blob, "<f4")


class Database(Connections):
    """Each `put_` is a transaction, in which a value replaces an earlier one and a missing value does not.

    Nor does the mean of only some of an hour. Rows mark those in an optional column, `part`.
    """

    def put_series(self, rows: pd.DataFrame, factors: str) -> int:
        """Store `time, grid, value` in gCO2eq/kWh, and count the values that were new or revised."""
        changed = 0
        with self.transaction() as connection:
            for grid, own in _with_part(rows).dropna(subset="value").groupby("grid", observed=True):
                count = connection.executemany(
                    "INSERT INTO observations VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE "
                    "SET value = excluded.value WHERE value != excluded.value AND NOT ?",
                    ((grid, factors, *row) for row in _records(own, ["time", "value", "part"])),
                ).rowcount
                if count:
                    self._revise([grid])
                    changed, seconds = changed + count, _seconds(own["time"])
                    connection.execute(
                        "INSERT INTO series VALUES (?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET "
                        "first = min(first, excluded.first), last = max(last, excluded.last), "
                        "updated = excluded.updated",
                        (grid, factors, int(seconds.min()), int(seconds.max()), int(time.time())),
                    )
                    connection.execute(
                        "DELETE FROM imputed WHERE grid = ? AND factors = ? AND EXISTS (SELECT 1 FROM "
                        "observations AS o WHERE (o.grid, o.factors, o.time) = "
                        "(imputed.grid, imputed.factors, imputed.time))",
                        (grid, factors),
                    )
        return changed

    def _revise(self, grids: Iterable[str]) -> None:
        revision = self.revision() + 1
        self._connection().executemany(
            "INSERT OR REPLACE INTO revisions VALUES (?, ?)", ((grid, revision) for grid in grids)
        )

    def revision(self) -> int:
        """Give a number that grows with each change to a series, generation, flows or weather."""
        return self.query("SELECT coalesce(max(revision), 0) FROM revisions")[0][0]

    def revised_since(self, revision: int) -> set[str]:
        """Name the grids whose data has changed since the store had this `revision`."""
        return {grid for (grid,) in self.query("SELECT grid FROM revisions WHERE revision > ?", (revision,))}

    def spans(self, grid: str | None = None) -> list[Span]:
        """List the stored series, or one grid's. A grid's lifecycle series comes before its direct one."""
        where, arguments = ("", ()) if grid is None else ("WHERE grid = ?", (grid,))
        sql = f"SELECT grid, factors, first / 3600, last / 3600, updated FROM series {where}"
        return list(map(Span._make, self.query(f"{sql} ORDER BY grid, factors DESC", arguments)))

    def series(self, grid: str, factors: str, start: int = EARLIEST, end: int = LATEST) -> pd.DataFrame:
        """Give the observed `time, value, grid`."""
        rows = self.query(
            "SELECT time, value FROM observations WHERE grid = ? AND factors = ? AND time >= ? AND time < ?",
            (grid, factors, start * HOUR_SECONDS, end * HOUR_SECONDS),
        )
        return _frame(rows, ["time", "value"]).astype({"value": float}).assign(grid=grid)

    def history(
        self, grid: str, factors: str, start: int, end: int
    ) -> list[tuple[int, float, int, float | None, float | None]]:
        """Give observed and filled hours in order: hour number, value, 1 if filled, and the bounds if so."""
        where = "WHERE grid = ?1 AND factors = ?2 AND time >= ?3 AND time < ?4"
        return self.query(
            f"SELECT time / 3600, value, 0, NULL, NULL FROM observations {where} "
            f"UNION ALL SELECT time / 3600, value, 1, lower, upper FROM imputed {where} ORDER BY 1",
            (grid, factors, start * HOUR_SECONDS, end * HOUR_SECONDS),
        )

    def put_imputed(self, rows: pd.DataFrame, factors: str) -> None:
        """Store filled `grid, time, value, lower, upper`, but for hours that have been observed meanwhile."""
        with self.transaction() as connection:
            connection.executemany(
                "INSERT OR REPLACE INTO imputed SELECT ?2, ?1, ?3, ?4, ?5, ?6 WHERE NOT EXISTS "
                "(SELECT 1 FROM observations WHERE (grid, factors, time) = (?2, ?1, ?3))",
                ((factors, *row) for row in _records(rows, ["grid", "time", "value", "lower", "upper"])),
            )

    def put_generation(self, rows: pd.DataFrame) -> int:
        """Store `time, grid, source, mw`, and count the values that were new or revised."""
        with self.transaction():
            return self._put_power("generation", rows, ["grid", "time", "source", "mw"])

    def put_flows(self, rows: pd.DataFrame) -> int:
        """Store `time, from_grid, to_grid, mw`, and count the values that were new or revised."""
        with self.transaction() as connection:
            ends = rows.dropna(subset="mw")[["from_grid", "to_grid"]].drop_duplicates()
            connection.executemany(
                "INSERT OR IGNORE INTO directions VALUES (?, ?)", _records(ends, list(ends))
            )
            return self._put_power("flows", rows, ["from_grid", "to_grid", "time", "mw"])

    def _put_power(self, table: str, rows: pd.DataFrame, columns: list[str]) -> int:
        sql = (
            f"INSERT INTO {table} VALUES (?, ?, ?, ?) "
            "ON CONFLICT DO UPDATE SET mw = excluded.mw WHERE mw != excluded.mw AND NOT ?"
        )
        changed, ends = 0, [name for name in columns if name.endswith("grid")]
        for grids, own in _with_part(rows).dropna(subset="mw").groupby(ends, observed=True):
            if count := self._connection().executemany(sql, _records(own, [*columns, "part"])).rowcount:
                changed += count
                self._revise(grids)
        return changed

    def generation(self, grids: Iterable[str], start: int = EARLIEST, end: int = LATEST) -> pd.DataFrame:
        """Give `grid, time, source, mw`."""
        sql = "SELECT * FROM generation WHERE grid = ? AND time >= ? AND time < ?"
        rows = [
            row for grid in grids for row in self.query(sql, (grid, start * HOUR_SECONDS, end * HOUR_SECONDS))
        ]
        return _frame(rows, ["grid", "time", "source", "mw"])

    def directions(self, grids: Iterable[str]) -> list[tuple[str, str]]:
        """List the stored pairs of sender and receiver that touch any of `grids`."""
        wanted = set(grids)
        return [ends for ends in self.query("SELECT * FROM directions") if wanted.intersection(ends)]

    def flows(self, grids: Iterable[str], start: int = EARLIEST, end: int = LATEST) -> pd.DataFrame:
        """Give `from_grid, to_grid, time, mw` over the borders of any of `grids`."""
        sql = "SELECT * FROM flows WHERE from_grid = ? AND to_grid = ? AND time >= ? AND time < ?"
        period = start * HOUR_SECONDS, end * HOUR_SECONDS
        rows = [row for ends in self.directions(grids) for row in self.query(sql, (*ends, *period))]
        return _frame(rows, ["from_grid", "to_grid", "time", "mw"])

    def put_weather(self, rows: pd.DataFrame, part: Mask | None = None) -> int:
        """Store `issued, time, grid` and a column for each variable; count the values new or revised.

        `part`, shaped (row,), stands apart here because a variable may have any name.
        """
        part = np.zeros(len(rows), bool) if part is None else part
        changed, variables = 0, [name for name in rows if name not in ("issued", "time", "grid")]
        hours, values = _seconds(rows["time"]) // HOUR_SECONDS, rows[variables].to_numpy(np.float32)
        runs = rows.groupby([rows["grid"], _seconds(rows["issued"])], observed=True).indices
        with self.transaction():
            for (grid, issued), places in runs.items():
                for name, column in zip(variables, values.T, strict=True):
                    if len(known := places[~np.isnan(column[places])]):
                        key = grid, int(issued), name
                        changed += self._put_run(key, hours[known], column[known], part[known])
        return changed

    def _put_run(self, key: tuple[str, int, str], hours: Integers, values: Floats, part: Mask) -> int:
        stored = self.query(
            "SELECT start / 3600, hours FROM weather WHERE (grid, issued, variable) = (?, ?, ?)", key
        )
        old_start, old = (stored[0][0], _unpack(stored[0][1])) if stored else (int(hours[0]), values[:0])
        start = min(old_start, int(hours.min()))
        merged = np.full(max(old_start + len(old), hours.max() + 1) - start, np.nan, np.float32)
        merged[old_start - start :][: len(old)] = old
        held = merged[hours - start]
        values = np.where(part & ~np.isnan(held), held, values)
        if changed := int((held != values).sum()):
            merged[hours - start] = values
            self._revise(key[:1])
            self.query(
                "INSERT OR REPLACE INTO weather VALUES (?, ?, ?, ?, ?)",
                (*key, start * HOUR_SECONDS, _pack(merged)),
            )
        return changed

    def last_run(self, grid: str) -> int | None:
        """Give the issue time of a grid's latest weather, in seconds since 1970."""
        return self.query("SELECT max(issued) FROM weather WHERE grid = ?", (grid,))[0][0]

    def weather(self, grids: Iterable[str], start: int = EARLIEST, end: int = LATEST) -> pd.DataFrame:
        """Give `issued, time, grid` and the variables, of the runs issued from `start` up to `end`."""
        sql = "SELECT * FROM weather WHERE grid = ? AND issued >= ? AND issued < ?"
        runs: dict[tuple[str, int], list[tuple[str, int, Floats]]] = {}
        for wanted in grids:
            for grid, issued, name, first, blob in self.query(
                sql, (wanted, start * HOUR_SECONDS, end * HOUR_SECONDS)
            ):
                runs.setdefault((grid, issued), []).append((name, first // HOUR_SECONDS, _unpack(blob)))
        names = sorted({name for run in runs.values() for name, _, _ in run})
        firsts = [min(first for _, first, _ in run) for run in runs.values()]
        ends = [max(first + len(values) for _, first, values in run) for run in runs.values()]
        lengths = np.array(ends, np.int64) - np.array(firsts, np.int64)
        offsets = np.cumsum(lengths) - ends
        table = np.full((lengths.sum(), len(names)), np.nan, np.float32)
        for offset, run in zip(offsets, runs.values(), strict=True):
            for name, first, values in run:
                table[int(offset + first) :][: len(values), names.index(name)] = values
        keys = {
            "issued": pd.to_datetime([issued for _, issued in runs], unit="s", utc=True).repeat(lengths),
            "time": times_of(np.arange(len(table)) - offsets.repeat(lengths)),
            "grid": pd.Index([grid for grid, _ in runs], dtype="str").repeat(lengths),
        }
        return pd.DataFrame({**keys, **dict(zip(names, table.T, strict=True))})[~np.isnan(table).all(axis=1)]

    def put_forecasts(self, forecasts: Iterable[Issued]) -> None:
        """Add forecasts. Earlier ones stay, and one that repeats the latest of its origin is not added."""
        with self.transaction() as connection:
            for new in forecasts:
                key = new.grid, new.factors, new.origin * HOUR_SECONDS
                arrays = (_pack(getattr(new, name)) for name in ARRAYS)
                content = (new.model, new.stages, new.level, new.intervals, *arrays, new.data_age, new.joint)
                revision = self.revision() if new.revision is None else new.revision
                latest = connection.execute(
                    "SELECT * FROM forecasts WHERE (grid, factors, origin) = (?, ?, ?) "
                    "ORDER BY id DESC LIMIT 1",
                    key,
                ).fetchone()
                if latest is None or latest[5:-1] != content:
                    row = (*key, new.issued, *content, revision)
                    sql = f"INSERT INTO forecasts VALUES (NULL{', ?' * len(row)})"
                    number = connection.execute(sql, row).lastrowid
                else:
                    number, revision = latest[0], max(revision, latest[-1])
                    connection.execute("UPDATE forecasts SET revision = ? WHERE id = ?", (revision, number))
                if new.past is not None:
                    replay = (*key[:2], number, _pack(new.past))
                    connection.execute("INSERT OR REPLACE INTO replays VALUES (?, ?, ?, ?)", replay)

    def past(self, issued: Issued) -> Floats | None:
        """Give the `GridForecast.past` of a whole forecast. Only a series' last stored one keeps it."""
        sql = "SELECT past FROM replays WHERE (grid, factors, forecast) = (?, ?, ?)"
        for (blob,) in self.query(sql, (issued.grid, issued.factors, issued.row)):
            return _unpack(blob).reshape(4, -1, len(issued.forecast))
        return issued.past

    def forecasts(
        self,
        grid: str,
        factors: str,
        start: int = EARLIEST,
        end: int = LATEST,
        *,
        limit: int = 1,
        model: str | None = None,
        hours: int = 1,
    ) -> list[Issued]:
        """Give the latest `limit` forecasts of at least `hours` with origins from `start` up to `end`."""
        rows = self.query(
            "SELECT * FROM forecasts WHERE grid = ? AND factors = ? AND origin >= ? AND origin < ? "
            "AND model = coalesce(?, model) AND length(forecast) >= 4 * ? "
            "ORDER BY origin DESC, id DESC LIMIT ?",
            (grid, factors, start * HOUR_SECONDS, end * HOUR_SECONDS, model, hours, limit),
        )
        return [
            Issued(
                grid, factors, row[3] // HOUR_SECONDS, *row[4:9], *map(_unpack, row[9:13]), *row[13:]
            )._replace(row=row[0])
            for row in rows
        ]

    def put_statuses(self, outcomes: Iterable[tuple[str, str, str | None]]) -> None:
        """Record how steps went: the grid, the step, and an error or None."""
        now = int(time.time())
        with self.transaction() as connection:
            connection.executemany(
                "INSERT INTO status VALUES (?, ?, ?, ?, ?) "
                "ON CONFLICT DO UPDATE SET checked = excluded.checked, "
                "succeeded = coalesce(excluded.succeeded, succeeded), error = excluded.error",
                ((grid, step, now, None if error else now, error) for grid, step, error in outcomes),
            )

    def keep_statuses(self, wanted: Iterable[tuple[str, str]]) -> None:
        """Forget the steps of grids and sources that are no longer updated."""
        with self.transaction() as connection:
            stale = {status[:2] for status in self.statuses()} - set(wanted)
            connection.executemany("DELETE FROM status WHERE (grid, step) = (?, ?)", stale)

    def statuses(self) -> list[Status]:
        """List the latest try of every step."""
        return list(map(Status._make, self.query("SELECT * FROM status")))

    def setting(self, name: str) -> str | None:
        """Give a setting, if it was ever put."""
        return next(
            (value for (value,) in self.query("SELECT value FROM settings WHERE name = ?", (name,))), None
        )

    def put_setting(self, name: str, value: str) -> None:
        """Store a setting."""
        self.query("INSERT OR REPLACE INTO settings VALUES (?, ?)", (name, value))
