"""Make the job of one call, from files, frames or the name of a live grid."""

from __future__ import annotations

from collections.abc import Sequence

from carbonx_graph.core.errors import InputError
from carbonx_graph.data.arguments import Reading
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.pipeline.job import Job, Setup


def open_job(
    data: Source | None,
    setup: Setup,
    reading: Reading,
    *,
    live: str | Sequence[str] | None = None,
    basis: str | None = None,
    factors: str | None = None,
    whole: bool = False,
) -> Job:
    """Read the data and assemble the pipeline, or raise `InputError`."""
    if data is None or live or basis or factors:
        raise InputError("Give a file of series.")
    return Job(data, setup, reading, whole=whole)
