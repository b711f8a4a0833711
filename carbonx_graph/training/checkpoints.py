"""Where an unfinished run keeps its progress, and how it knows that the progress is its own."""

from __future__ import annotations

import hashlib
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from carbonx_graph.core import storage
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Panel

logger = get_logger(__name__)


def fingerprint(panel: Panel) -> str:
    """Identify a panel's contents."""
    digest = hashlib.sha256(repr((panel.grids, panel.start)).encode())
    digest.update(np.ascontiguousarray(panel.values).data)
    return digest.hexdigest()[:16]


def checkpoint_beside(folder: Path) -> Path:
    """Name the checkpoint of the run that will write `folder`, after checking that it can be written."""
    storage.check_destination(folder, "model")
    folder = folder.resolve()
    folder.parent.mkdir(parents=True, exist_ok=True)
    return folder.with_name(f"{folder.name}.checkpoint")


def foreign_checkpoint(path: Path) -> InputError:
    """Make the error for a checkpoint that a run cannot resume from."""
    return InputError(
        f"{path}: this checkpoint is damaged, or of other data or settings. Delete it to start again."
    )


def grids_due(parts: Collection[Path]) -> list[int]:
    """Give the positions of the grids whose part of a checkpoint is not written yet, and log a resumption."""
    due = [row for row, part in enumerate(parts) if not part.exists()]
    if len(due) < len(parts):
        logger.info("Resuming with %d of %d grids done.", len(parts) - len(due), len(parts))
    return due


@contextmanager
def resuming(checkpoint: Path, run: str) -> Iterator[None]:
    """Make a folder for the progress of the run identified by `run`, or check that it is that run's.

    The caller removes it when done. A run that fails before any progress leaves nothing.

    Raises:
        InputError: Something else is there.
    """
    if not checkpoint.exists():
        storage.write_files(
            checkpoint, {storage.MANIFEST: storage.manifest_bytes("checkpoint", {"run": run})}
        )
    try:
        found = storage.read_manifest(checkpoint, "checkpoint").get("run")
    except InputError:
        found = None
    if found != run:
        raise foreign_checkpoint(checkpoint)
    # A process that was killed while writing leaves its draft behind.
    for draft in checkpoint.glob(".*"):
        if draft.is_dir():
            shutil.rmtree(draft)
        else:
            draft.unlink()
    try:
        yield
    except BaseException:
        if [path.name for path in checkpoint.glob("*")] == [storage.MANIFEST]:
            shutil.rmtree(checkpoint)
        raise
