"""Keep slow models' forecasts on disk, one row at a time. Whatever goes wrong here costs only time."""

from __future__ import annotations

import hashlib
import os
import sqlite3
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np

from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Floats

logger = get_logger(__name__)

VARIABLE = "CARBONX_CACHE"
MOST_BYTES = 256 * 2**20
_PACKAGE = Path(__file__).parents[1]
_FILE = "forecasts-1.sqlite"
_PATIENCE_SECONDS = 10
_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
_TABLE = "CREATE TABLE IF NOT EXISTS forecasts (key BLOB PRIMARY KEY, used REAL, crc INTEGER, data BLOB)"


def cache_folder() -> Path | None:
    """Give the folder that `CARBONX_CACHE` names, None if it says `off`, or else the platform's own."""
    if chosen := os.environ.get(VARIABLE):
        return None if chosen.lower() == "off" else Path(chosen).expanduser()
    from platformdirs import user_cache_path

    return user_cache_path("carbonx-graph", appauthor=False, opinion=False).expanduser()


def source_digest(*parts: str) -> str:
    """Hash the package's modules, or whole folders with their weights, given as in "core/gaps.py"."""
    digest = hashlib.sha256()
    for part in parts:
        place = _PACKAGE / part
        for path in sorted(place.rglob("*")) if place.is_dir() else [place]:
            if path.suffix in (".py", ".json", ".safetensors"):
                digest.update(path.read_bytes())
    return digest.hexdigest()


class ForecastCache:
    """The forecasts of one `fingerprint` of a model, for one `horizon` and `level`.

    Processes may share the file. Past `MOST_BYTES`, the rows that were used longest ago make way.
    """

    def __init__(self, folder: Path, fingerprint: str, horizon: int, level: float) -> None:
        self._path, self._horizon, self._working = folder / _FILE, horizon, True
        self._question = repr((fingerprint, int(horizon), float(level))).encode()

    @classmethod
    def open(cls, fingerprint: str | None, horizon: int, level: float) -> ForecastCache | None:
        """Give the user's cache; None if it is off, or the model has no fingerprint."""
        if fingerprint is None:
            return None
        try:
            folder = cache_folder()
        except RuntimeError:
            logger.warning("Forecasts are not cached without a home folder. Set %s to a folder.", VARIABLE)
            return None
        return None if folder is None else cls(folder, fingerprint, horizon, level)

    def key(self, history: Floats, origin: int, covariates: Floats | None = None) -> bytes:
        """Hash all that one row's forecast depends on."""
        read = history if covariates is None else np.concatenate([history, covariates.ravel()])
        values = np.where(np.isnan(read), np.nan, read).astype("<f8")  # NaN has many spellings.
        return hashlib.sha256(self._question + b"%d:" % origin + values.tobytes()).digest()

    def read(self, keys: Sequence[bytes]) -> Floats:
        """Give point, lower and upper as (3, key, lead); NaN for a row that is absent or damaged."""
        found = np.full((3, len(keys), self._horizon), np.nan, np.float32)
        if not self._working:
            return found
        with self._guarded(), self._connected() as database:
            hits = []
            for place, key in enumerate(keys):
                query = database.execute("SELECT crc, data FROM forecasts WHERE key = ?", (key,))
                crc, data = query.fetchone() or (None, None)
                if isinstance(data, bytes) and crc == zlib.crc32(key + data):
                    found[:, place] = np.frombuffer(data, "<f4").reshape(3, -1)
                    hits.append((time.time(), key))
            database.executemany("UPDATE forecasts SET used = ? WHERE key = ?", hits)
        return found

    def write(self, keys: Sequence[bytes], forecasts: Floats) -> None:
        """Keep `forecasts`, which are shaped as `read` gives them."""
        if not self._working:
            return
        blobs = [row.astype("<f4").tobytes() for row in forecasts.swapaxes(0, 1)]
        rows = [
            (key, time.time(), zlib.crc32(key + data), data) for key, data in zip(keys, blobs, strict=True)
        ]
        with self._guarded(), self._connected() as database:
            database.executemany("INSERT OR REPLACE INTO forecasts VALUES (?, ?, ?, ?)", rows)
            while _bytes_used(database) > MOST_BYTES and _drop_oldest(database):
                pass

    @contextmanager
    def _connected(self) -> Iterator[sqlite3.Connection]:
        self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with closing(sqlite3.connect(self._path, _PATIENCE_SECONDS, isolation_level="IMMEDIATE")) as database:
            # Checksums catch what a power cut leaves, so writes need not wait for the disk.
            database.execute("PRAGMA synchronous = OFF")
            database.execute(_TABLE)
            with database:
                yield database

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGED:
                with suppress(OSError):
                    self._path.unlink(missing_ok=True)
                    logger.warning("%s was damaged. Starting a new cache of forecasts.", self._path)
                    return
            self._working = False
            logger.warning(
                "Forecasts are not cached in %s (%s). Set %s to another folder, or to off.",
                self._path.parent,
                getattr(error, "strerror", None) or error,
                VARIABLE,
            )


def _bytes_used(database: sqlite3.Connection) -> int:
    pages, free, size = (
        database.execute(f"PRAGMA {name}").fetchone()[0]
        for name in ("page_count", "freelist_count", "page_size")
    )
    return (pages - free) * size


def _drop_oldest(database: sqlite3.Connection) -> int:
    """Delete a tenth of the rows, and count them."""
    oldest = "SELECT rowid FROM forecasts ORDER BY used LIMIT (SELECT count(*) / 10 + 1 FROM forecasts)"
    return database.execute(f"DELETE FROM forecasts WHERE rowid IN ({oldest})").rowcount
