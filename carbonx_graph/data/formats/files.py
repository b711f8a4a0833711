"""Turn paths into the bytes of plain files, opening folders, gzip and zip on the way."""

from __future__ import annotations

import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePath

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.text import format_names
from carbonx_graph.data import limits

logger = get_logger(__name__)

_EXTENSION = re.compile(
    r"(\.(csv|tsv|tab|txt|xls[xm]?|parquet|pq|jsonl?|ndjson|xml|gz|zip))+$", re.IGNORECASE
)
_CLUTTER = re.compile(r"\.|_|~\$|readme|licen[cs]e", re.IGNORECASE)
_CHUNK_BYTES = 2**24
_DEFLATE_RATIO = 1032  # The most that deflate can compress.


@dataclass(frozen=True)
class File:
    """The content of one file, with its name for messages and its place for naming what it holds."""

    name: str
    path: PurePath
    content: bytes

    @property
    def stems(self) -> tuple[str, ...]:
        """The file's name without extensions, then its folder's."""
        return tuple(_EXTENSION.sub("", name) for name in (self.path.name, self.path.parent.name))


def open_files(path: str | os.PathLike[str]) -> Iterator[File]:
    """Yield a file, or the data files of a folder or archive in order of name.

    Raises:
        InputError: Nothing is there, or a file is unreadable, damaged or too large.
    """
    name = os.fspath(path)
    if re.match(r"[a-z]{2,}://", name):
        raise InputError(f"{name}: addresses are not fetched. Download the file and give its path.")
    if not name or "\0" in name:
        raise InputError(f"{name!r} is not a path. Give the name of a file or folder.")
    root = Path(os.path.expanduser(name))  # noqa: PTH111 - Path.expanduser fails on names such as ~$a.xlsx
    try:
        if root.is_dir():
            found = (file.relative_to(root).as_posix() for file in root.rglob("*") if file.is_file())
            paths = [root / member for member in _data_files(name, found)]
        else:
            paths = [root]
        for file in paths:
            limits.check_bytes(str(file), file.stat().st_size, limits.MAX_BYTES)
            with file.open("rb") as stream:
                content = _read_limited(str(file), stream, limits.MAX_BYTES)
            yield from _Expander().expand(File(str(file), file.absolute(), content))
    except FileNotFoundError as error:
        raise InputError(f"{error.filename}: no such file or folder. Check the path.") from error
    except OSError as error:
        raise InputError(
            f"{error.filename or name}: cannot be read ({error.strerror}). Check the path and permissions."
        ) from error


def _data_files(container: str, members: Iterable[str]) -> list[str]:
    visible = sorted(name for name in members if not any(map(_CLUTTER.match, PurePath(name).parts)))
    data = [name for name in visible if _EXTENSION.search(name)]
    if not data:
        raise InputError(f"{container}: holds no CSV, TSV, xlsx, Parquet, JSON or XML file. Check the path.")
    if others := [name for name in visible if not _EXTENSION.search(name)]:
        logger.warning("%s: passed over %s, which are not tables.", container, format_names(others))
    return data


def _read_limited(name: str, stream: io.BufferedIOBase, allowance: int) -> bytes:
    chunks, size = [], limits.MAX_BYTES - allowance
    while chunk := stream.read(_CHUNK_BYTES):
        size += len(chunk)
        limits.check_bytes(name, size, limits.MAX_BYTES)
        chunks.append(chunk)
    return b"".join(chunks)


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(
            f"{name}: the archive is damaged, cut short or locked. Download it again, or unpack it first."
        ) from error


class _Expander:
    """Opens nested archives against one allowance of bytes and members."""

    def __init__(self) -> None:
        self.allowance = limits.MAX_BYTES
        self.members = 0

    def expand(self, file: File, depth: int = 0) -> Iterator[File]:
        if not file.content.startswith((b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06")):
            yield file
            return
        if depth >= limits.MAX_ARCHIVE_DEPTH:
            raise InputError(f"{file.name}: archives are nested too deeply. Unpack it first.")
        with _unpacking(file.name):
            if file.content.startswith(b"PK"):
                yield from self._unzip(file, depth)
            else:
                self._measure_gzip(file)
                content = self._read(file.name, gzip.GzipFile(fileobj=io.BytesIO(file.content)))
                yield from self.expand(replace(file, content=content), depth + 1)

    def _measure_gzip(self, file: File) -> None:
        """Count without keeping anything, as the size that gzip states wraps around and may be false."""
        size = limits.MAX_BYTES - self.allowance
        if size + len(file.content) * _DEFLATE_RATIO <= limits.MAX_BYTES:
            return
        with gzip.GzipFile(fileobj=io.BytesIO(file.content)) as stream:
            while chunk := stream.read1(2**16):
                size += len(chunk)
                limits.check_bytes(file.name, size, limits.MAX_BYTES)

    def _read(self, name: str, stream: io.BufferedIOBase) -> bytes:
        with stream:
            content = _read_limited(name, stream, self.allowance)
        self.allowance -= len(content)
        return content

    def _unzip(self, file: File, depth: int) -> Iterator[File]:
        with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
            names = [member.filename for member in archive.infolist() if not member.is_dir()]
            size = sum(member.file_size for member in archive.infolist())
            if "[Content_Types].xml" in names:
                limits.check_bytes(file.name, size, limits.MAX_DOCUMENT_BYTES)
                yield file
                return
            limits.check_bytes(file.name, size, limits.MAX_BYTES)
            self.members += len(names)
            if self.members > limits.MAX_ARCHIVE_MEMBERS:
                raise InputError(
                    f"{file.name}: holds more than the limit of {limits.MAX_ARCHIVE_MEMBERS:,} files. "
                    "Unpack it first."
                )
            for name in _data_files(file.name, set(names)):
                content = self._read(file.name, io.BufferedReader(archive.open(name)))  # type: ignore[type-var]
                yield from self.expand(File(f"{file.name}/{name}", file.path / name, content), depth + 1)
