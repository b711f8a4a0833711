"""Checks and types of arguments that every layer takes."""

from __future__ import annotations

import numbers
import os

from carbonx_graph.core.errors import InputError

FilePath = str | os.PathLike[str]


def check_count(count: int, flag: str, least: int = 1) -> int:
    """Return `count` if it is a whole number from `least` on, or raise `InputError`."""
    if not isinstance(count, numbers.Integral) or not least <= count < 2**31:
        raise InputError(f"{flag} {count}: give a whole number from {least} to {2**31 - 1}.")
    return int(count)
