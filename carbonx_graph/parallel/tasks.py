"""What happens on a worker: unpack the model once, do a task, and bring back what it had to say."""

from __future__ import annotations

import pickle
import sys
import threading
from contextlib import redirect_stderr
from importlib.metadata import version
from typing import Any, NamedTuple, TextIO, cast

from carbonx_graph.core.errors import InputError
from carbonx_graph.parallel.logs import Notice, collecting
from carbonx_graph.parallel.pickling import unpack

DISTRIBUTION = "carbonx-graph"

# Tasks share a model and torch's random state, so those of one process take turns.
_turn = threading.Lock()
_unpacked: dict[str, Any] = {}


class Terms(NamedTuple):
    """What all tasks of a run have in common: its Dask `key`, and the caller's `release` and log level."""

    key: str
    release: str
    log_level: int


class Reply(NamedTuple):
    """A task's result, or else the message of its `InputError`, and its notices."""

    result: Any
    refusal: str | None
    notices: list[Notice]


def check_release(place: str, found: str | None, wanted: str) -> None:
    """Raise `InputError` unless `place` has the caller's release, as another may forecast otherwise."""
    if found != wanted:
        has = f"no {DISTRIBUTION}" if found is None else f"{DISTRIBUTION} {found}"
        raise InputError(
            f"--cluster: the {place} has {has}, and this is {wanted}. "
            f"Install '{DISTRIBUTION}[distributed]=={wanted}' there, and restart it."
        )


def perform(terms: Terms, common: bytes, task: bytes) -> bytes:
    """Apply the pickled function and shared argument in `common` to `task`, and give a pickled `Reply`."""
    import cloudpickle  # type: ignore[import-untyped]
    from distributed import get_worker

    worker, result, refusal = get_worker(), None, None
    with _turn, collecting(terms.log_level) as notices, redirect_stderr(cast(TextIO, _NoBars(sys.stderr))):
        try:
            if terms.key not in _unpacked:
                # A worker may have joined after the caller checked them.
                check_release(f"worker {worker.address}", version(DISTRIBUTION), terms.release)
                for abandoned in [key for key in list(_unpacked) if key not in worker.data]:
                    forget(abandoned)
                _unpacked[terms.key] = unpack(common)
            work, shared = _unpacked[terms.key]
            result = work(shared, pickle.loads(task))
        except InputError as error:
            refusal = str(error)
    return cloudpickle.dumps(Reply(result, refusal, notices))


def forget(key: str) -> None:
    """Free the model of a run that is over."""
    _unpacked.pop(key, None)


class _NoBars:
    """Hides a terminal, where a local worker's progress bars would overwrite the caller's."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def isatty(self) -> bool:
        return False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
