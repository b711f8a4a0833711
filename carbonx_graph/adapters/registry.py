"""The table of model names, and how a name or a folder becomes an adapter."""

from __future__ import annotations

import os
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path

from carbonx_graph.adapters.base import Adapter, Forecaster
from carbonx_graph.errors import InputError
from carbonx_graph.storage import read_manifest

ENTRY_POINT_GROUP = "carbonx_graph.adapters"
_BUILT_IN = {
    "bundled": "carbonx_graph.adapters.bundled.adapter:Bundled",
    "arima": "carbonx_graph.adapters.arima:Arima",
    "cfcg": "carbonx_graph.training.cfcg_models:Cfcg",
    "ewma": "carbonx_graph.adapters.baselines:Ewma",
    "lstm": "carbonx_graph.training.cfcg_models:Lstm",
    "seasonal-naive": "carbonx_graph.adapters.baselines:SeasonalNaive",
}

Model = str | os.PathLike[str] | Forecaster


def model_names() -> list[str]:
    """List the built-in names, then those that other packages add."""
    return list(dict.fromkeys([*_BUILT_IN, *sorted(entry_points(group=ENTRY_POINT_GROUP).names)]))


def adapter_class(name: str) -> type[Forecaster]:
    """Import the class behind a name. A built-in name wins over another package's.

    Raises:
        InputError: The name is unknown, or its package is broken.
    """
    if name in _BUILT_IN:
        return EntryPoint(name, _BUILT_IN[name], ENTRY_POINT_GROUP).load()
    if name not in model_names():
        raise InputError(f"--model {name}: no such model or folder. Use one of {', '.join(model_names())}.")
    entry = entry_points(group=ENTRY_POINT_GROUP)[name]
    try:
        found = entry.load()
    except Exception as error:
        raise InputError(f"--model {name}: {entry.value} fails to import ({error}). Reinstall it.") from error
    if not (isinstance(found, type) and issubclass(found, Adapter)):
        raise InputError(f"--model {name}: {entry.value} must be a subclass of carbonx_graph.Adapter.")
    return found


def load_adapter(model: Model) -> Forecaster:
    """Load `NAME`, `NAME:SOURCE` or a stored model's folder; an `Adapter` is passed through.

    Raises:
        InputError: The model is unknown or cannot be loaded. No other model is tried in its place.
    """
    if isinstance(model, Forecaster):
        return model
    label = os.fspath(model)
    name, colon, source = label.partition(":")
    folder = Path(label).expanduser()
    if label and folder.is_dir() and (not isinstance(model, str) or name not in model_names()):
        adapter = adapter_class(read_manifest(folder, "model")["adapter"]).load(str(folder))
        label = folder.resolve().name
    else:
        adapter = adapter_class(name).load(source if colon else None)
    adapter.name = label
    return adapter
