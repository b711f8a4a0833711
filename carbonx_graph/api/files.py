"""Tidy copies of users' files."""

from __future__ import annotations

from typing import Unpack

import pandas as pd

from carbonx_graph.api.arguments import Reading
from carbonx_graph.data.series import ReadOptions, Source, read_series


def convert(data: Source, **reading: Unpack[Reading]) -> pd.DataFrame:
    """Read series into `time` (UTC, interval start), `grid` and `value`, at their own step.

    Raises:
        InputError: The data cannot be read, or not in just one way.
    """
    return read_series(data, ReadOptions(**reading))
