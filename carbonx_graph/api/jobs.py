"""Make the job of one call, from files, frames or the name of a live grid."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import muted
from carbonx_graph.data.arguments import Reading
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.pipeline.job import Job, Setup

_AUTO = "auto"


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
    """Read or fetch the data, and give its job. Only `live` and a weather of "auto" contact any service.

    Raises:
        InputError: The data or an option cannot be used.
    """
    check_source(data, setup, reading, live=live, basis=basis, factors=factors)
    if is_auto := _is_auto(setup.sources.weather):
        setup = setup._replace(sources=setup.sources._replace(weather=None))
    if live is not None:
        from carbonx_graph.service.live.jobs import live_job

        return live_job(_names(live), setup, reading, basis, factors)
    assert data is not None
    if not is_auto:
        return Job(data, setup, reading, whole=whole)
    from carbonx_graph.service.live.weather import job_with_weather

    return job_with_weather(data, setup, reading, whole=whole)


def check_source(
    data: Source | None,
    setup: Setup,
    reading: Reading,
    *,
    live: str | Sequence[str] | None = None,
    basis: str | None = None,
    factors: str | None = None,
) -> str | None:
    """Find the mistakes that show without reading or fetching, and give the zone to show times in, if known.

    Raises:
        InputError: The options contradict each other, or no source within reach has a live grid.
    """
    timezone = ReadOptions(**reading).timezone
    has_data = data is not None and not (isinstance(data, list | tuple) and not data)
    _is_auto(setup.sources.weather)
    if live is None:
        if not has_data:
            raise InputError("Give a file of series, or the name of a grid with --live.")
        if basis is not None or factors is not None:
            raise InputError("--basis and --factors choose what --live fetches. Leave them out for a file.")
        return timezone
    if has_data:
        raise InputError(
            "--live stands in for files. Give one of them; --weather auto adds weather to a file."
        )
    for name, value in reading.items():
        if value is not None and name != "timezone":
            raise InputError(f"--{name.replace('_', '-')} is for reading files. Leave it out with --live.")
    from carbonx_graph.service.config import load_config
    from carbonx_graph.service.live.jobs import timezone_of
    from carbonx_graph.service.live.settings import live_config

    with muted():
        config = live_config(load_config(), _names(live), basis=basis, factors=factors, same_factors=True)
    return timezone or timezone_of(config)


def _names(live: str | Sequence[str]) -> list[str]:
    return list(live) if isinstance(live, Iterable) and not isinstance(live, str) else [live]


def _is_auto(weather: object) -> bool:
    """Tell whether the weather is the word `auto`, and not a file or folder that has that name."""
    given = weather if isinstance(weather, list | tuple) else [weather]
    is_word = [isinstance(one, str | os.PathLike) and os.fspath(one) == _AUTO for one in given]
    if not any(is_word) or os.path.exists(_AUTO):  # noqa: PTH110 - this never raises
        return False
    if not all(is_word):
        raise InputError("--weather auto cannot be combined with files of weather. Give one or the other.")
    return True
