"""Where fetched data and the log of recent calls are kept between runs."""

from __future__ import annotations

import os
from pathlib import Path

VARIABLE = "CARBONX_DATA"


def data_folder() -> Path:
    """Give the folder that `CARBONX_DATA` names, or else the platform's own. It may not exist yet."""
    if chosen := os.environ.get(VARIABLE):
        return Path(chosen).expanduser().absolute()
    from platformdirs import user_data_path

    return user_data_path("carbonx-graph", appauthor=False)
