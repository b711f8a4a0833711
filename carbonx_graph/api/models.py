"""What is installed."""

from __future__ import annotations

import pandas as pd

from carbonx_graph.adapters.base import Adapter
from carbonx_graph.adapters.foundation.releases import FAMILIES, RELEASES, is_installed
from carbonx_graph.adapters.registry import BUILT_IN, adapter_class, model_names
from carbonx_graph.core.errors import InputError, install_command
from carbonx_graph.core.forecaster import Imputer, PanelForecaster
from carbonx_graph.core.messages import public
from carbonx_graph.training.trainable import Trainable

_ABILITIES: dict[str, tuple[type, ...]] = {
    "forecast": (Adapter, PanelForecaster),
    "impute": (Imputer,),
    "finetune": (Trainable,),
}


@public
def models() -> pd.DataFrame:
    """List the models that `model=` can name, without loading any weights.

    Returns:
        A row for each `model`: whether it is `installed`, its `abilities` (of forecast, impute and finetune),
        its `size` in parameters, the `licence` of its weights, and a `description`. That says how to install
        a model whose extra is missing.

    Example:
        >>> models().set_index("model").loc["ttm", ["abilities", "size"]].tolist()
        ['forecast finetune', '805K']
    """
    columns = ["model", "installed", "abilities", "size", "licence", "description"]
    return pd.DataFrame([(name, *_describe(name)) for name in model_names()], columns=columns)


def abilities_of(model_class: type) -> str:
    """Name what a model's class can do."""
    return " ".join(name for name, kinds in _ABILITIES.items() if issubclass(model_class, kinds))


def _describe(name: str) -> tuple[bool, str, str, str, str]:
    if ours := BUILT_IN.get(name):
        return True, ours.abilities, ours.size, "MIT", ours.description
    if release := RELEASES.get(name):
        installed, abilities = is_installed(release.family), FAMILIES[release.family].abilities
        remedy = "" if installed else f" Run: {install_command(release.family)}"
        return installed, abilities, release.size, release.licence, release.description + remedy
    try:
        added = adapter_class(name)
    except InputError as error:
        return False, "", "", "", str(error)
    return True, abilities_of(added), "", "", added.description
