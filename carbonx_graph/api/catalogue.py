"""What is installed."""

from __future__ import annotations

import pandas as pd

from carbonx_graph.adapters.registry import adapter_class, model_names
from carbonx_graph.errors import InputError


def models() -> pd.DataFrame:
    """List each `model` name, whether it is `installed` and working, and its `description`."""
    rows = []
    for name in model_names():
        try:
            rows.append((name, True, adapter_class(name).description))
        except InputError as error:
            rows.append((name, False, str(error)))
    return pd.DataFrame(rows, columns=["model", "installed", "description"])
