"""The table of model names, and how a name or a folder becomes an adapter."""

from __future__ import annotations

import os
import re
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import NamedTuple

from carbonx_graph.adapters.base import Adapter
from carbonx_graph.adapters.foundation.options import is_folder, parse_choice
from carbonx_graph.adapters.foundation.releases import FAMILIES, RELEASES
from carbonx_graph.core import storage
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import Forecaster, Imputer, PanelForecaster
from carbonx_graph.core.fuels import FUELS

ENTRY_POINT_GROUP = "carbonx_graph.adapters"

# Such as `./m`, `factors=f.csv`, `wind=bundled:./m` or `graph=geography:places.csv`.
_OPTION = re.compile(r"(\s*[\w-]+\s*=\s*)?([\w-]{2,}:)?([^,]+)")

Model = str | os.PathLike[str] | Forecaster


class BuiltIn(NamedTuple):
    """One of our own models, described here so that listing it imports nothing."""

    target: str
    description: str
    abilities: str = "forecast"
    size: str = ""


BUILT_IN = {
    "bundled": BuiltIn(
        "adapters.bundled.adapter:Bundled",
        "Pretrained on carbon intensity. Works offline.",
        "forecast finetune",
        "216K",
    ),
    "bundled-v1": BuiltIn(
        "adapters.bundled.v1.adapter:BundledV1",
        "The bundled model of release 0.1.0.",
        "forecast finetune",
        "210K",
    ),
    "bundled-imputer": BuiltIn(
        "imputation.bundled.imputer:BundledImputer",
        "What impute uses for --model bundled.",
        "impute finetune",
        "210K",
    ),
    "arima": BuiltIn("adapters.baselines.arima:Arima", "Calendar regression with ARIMA residuals."),
    "cfcg": BuiltIn("adapters.cfcg.model:Cfcg", "Graph attention and LSTMs, trained on your --flows."),
    "dacf": BuiltIn("adapters.dacf.model:Dacf", "A network for each source, trained on your --generation."),
    "ewma": BuiltIn("adapters.baselines.profiles:Ewma", "Weighted mean of past days, such as ewma:0.5."),
    "gam": BuiltIn("adapters.regression.model:Gam", "Splines of the calendar and the weather."),
    "gat": BuiltIn("adapters.regression.model:Gat", "Graph attention over an inferred --graph."),
    "gcn": BuiltIn("adapters.regression.model:Gcn", "Graph convolutions over an inferred --graph."),
    "sage": BuiltIn("adapters.regression.model:Sage", "GraphSAGE over an inferred --graph."),
    "mlp": BuiltIn(
        "adapters.mlp.model:Mlp", "An ensemble of perceptrons, which finetune trains.", "forecast finetune"
    ),
    "weekly-naive": BuiltIn("adapters.baselines.profiles:WeeklyNaive", "Repeats the latest week."),
    "blend": BuiltIn(
        "imputation.interpolation:Blend", "A line near a gap's edges, history within.", "impute"
    ),
    "lstm": BuiltIn("adapters.cfcg.model:Lstm", "CFCG without the graph, trained on your history."),
    "seasonal-naive": BuiltIn("adapters.baselines.profiles:SeasonalNaive", "Repeats the latest day."),
    "linear": BuiltIn("imputation.interpolation:Linear", "A straight line across each gap.", "impute"),
    "cubic-spline": BuiltIn("imputation.interpolation:CubicSpline", "A spline through the values.", "impute"),
    "nearest-day": BuiltIn("imputation.interpolation:NearestDay", "That time on the nearest day.", "impute"),
}
# These exist only as folders that `finetune` wrote, so `--model` does not take their names.
_STORED_ONLY = {
    "specialist": "adapters.weather_tuned.model:WeatherTunedModel",
    "per-grid": "adapters.per_grid:PerGrid",
}


def model_names() -> list[str]:
    """List our own models, the published ones, then those that other packages add."""
    return list(dict.fromkeys([*BUILT_IN, *RELEASES, *sorted(entry_points(group=ENTRY_POINT_GROUP).names)]))


def adapter_class(name: str) -> type[Forecaster]:
    """Import the class behind a name. A built-in name wins over another package's.

    Raises:
        InputError: The name is unknown, or its package is broken.
    """
    if name in BUILT_IN:
        return _import_own(name, BUILT_IN[name].target)
    if name in RELEASES:
        return _import_own(name, f"adapters.foundation.{FAMILIES[RELEASES[name].family].target}")
    if name not in model_names():
        shown = name.partition(",")[0]
        if shown in model_names():
            raise InputError(
                f"--model {shown}: write options after a colon, and repeat --model to mix models."
            )
        raise InputError(
            f"--model {shown}: no such model or folder. Use one of {', '.join(model_names())}; "
            "a hub id or options follow a name and a colon."
        )
    entry = entry_points(group=ENTRY_POINT_GROUP)[name]
    try:
        found = entry.load()
    except Exception as error:
        raise InputError(f"--model {name}: {entry.value} fails to import ({error}). Reinstall it.") from error
    if not (isinstance(found, type) and issubclass(found, Adapter)):
        raise InputError(f"--model {name}: {entry.value} must be a subclass of carbonx_graph.Adapter.")
    return found


def load_adapter(model: Model) -> Forecaster:
    """Load `NAME`, `NAME:SOURCE`, or a stored model's `FOLDER` or `FOLDER:OPTIONS`.

    A `Forecaster` is passed through.

    Raises:
        InputError: The model is unknown or cannot be loaded. No other model is tried in its place.
    """
    if isinstance(model, Forecaster):
        return model
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"--model takes one name, folder or Adapter here, not a {type(model).__name__}.")
    label = os.fspath(model)
    name, colon, source = label.partition(":")
    if not (isinstance(model, str) and name in model_names()):
        if is_folder(label):
            return _load_stored(Path(label).expanduser(), "")
        folder = label.partition("=")[0].rpartition(":")[0]
        if "=" in label and is_folder(folder):
            return _load_stored(Path(folder).expanduser(), label.removeprefix(f"{folder}:"))
    if name in RELEASES and name not in FAMILIES:
        if parse_choice(name, source).location is not None:
            family = RELEASES[name].family
            raise InputError(f"--model {name} is one checkpoint. For another, write {family}:ID_OR_FOLDER.")
        adapter = adapter_class(name).load(",".join(filter(None, [RELEASES[name].hub_id, source])))
    else:
        adapter = adapter_class(name).load(source if colon else None)
        if name in BUILT_IN and is_folder(source):
            _restore_training_end(adapter, Path(source).expanduser())
    adapter.name = label
    return adapter


def load_forecaster(model: Model) -> PanelForecaster:
    """Load a model by its name or folder, and raise `InputError` unless it forecasts."""
    loaded = load_adapter(model)
    if not isinstance(loaded, PanelForecaster):
        raise InputError(f"--model {loaded.name} does not forecast. `carbonx models` lists those that do.")
    return loaded


def load_imputer(model: Model) -> Imputer:
    """Load a model as `load_adapter` does, and raise `InputError` unless it imputes."""
    imputer = load_adapter("bundled-imputer" if model == "bundled" else model)
    if not isinstance(imputer, Imputer):
        raise InputError(f"--model {imputer.name} does not impute. `carbonx models` lists those that do.")
    return imputer


def absolute_name(model: Model, folder: Path | None = None) -> str:
    """Name a model so that it can be loaded from any working directory, or raise `InputError`.

    Its paths, those among its options too, are taken as relative to `folder`, or to the working directory.
    """
    if isinstance(model, Forecaster):
        raise InputError(
            f"--model {model.name} is an object, which cannot be recorded. Give a name or a folder."
        )
    label, base = os.fspath(model), (folder or Path()).absolute()
    name, colon, source = label.partition(":")
    if not (isinstance(model, str) and name in model_names()):
        return str(base / Path(label).expanduser())

    def anchored(piece: re.Match[str]) -> str:
        option, kind, text = piece.groups("")
        takes_path = not option or kind or option.strip(" =") in ("factors", *FUELS)
        if not takes_path or text in ("", "lifecycle", "direct") or (option and text in model_names()):
            return piece[0]
        path = base / os.path.expanduser(text)  # noqa: PTH111 (unlike Path's, these never raise)
        is_path = text.startswith(("./", "../", "~/", ".\\", "..\\")) or os.path.exists(path)  # noqa: PTH110
        return f"{option}{kind}{path}" if is_path else piece[0]

    return name + colon + _OPTION.sub(anchored, source)


def folder_as_model(folder: Path) -> str:
    """Spell a stored model's folder so that `--model` does not take it for a name."""
    return os.path.join(".", folder) if str(folder).partition(":")[0] in model_names() else str(folder)  # noqa: PTH118


def _import_own(name: str, target: str) -> type[Forecaster]:
    return EntryPoint(name, f"carbonx_graph.{target}", ENTRY_POINT_GROUP).load()


def _load_stored(folder: Path, options: str) -> Forecaster:
    if (folder / "config.json").exists() and not (folder / storage.MANIFEST).exists():
        raise InputError(f"{folder}: name this checkpoint's family too, as in --model chronos:{folder}.")
    with storage.opening(folder):
        name = storage.read_manifest(folder, "model")["adapter"]
        model_class = _import_own(name, _STORED_ONLY[name]) if name in _STORED_ONLY else adapter_class(name)
    if options and name not in FAMILIES:
        raise InputError(f"{folder}: a {name} model takes no options. Remove what follows the colon.")
    adapter = model_class.load(f"{folder},{options}" if options else str(folder))
    adapter.name = folder.resolve().name
    _restore_training_end(adapter, folder)
    return adapter


def _restore_training_end(adapter: Forecaster, folder: Path) -> None:
    manifest = storage.read_manifest(folder, "model")
    if (hour := storage.trained_until(folder, manifest)) is not None:
        with storage.opening(folder):
            validated = dict(manifest.get("training", {})).get("validated_until")
            adapter.trained_until, adapter.validated_until = hour, int(validated or hour)
