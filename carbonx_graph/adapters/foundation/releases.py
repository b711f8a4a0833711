"""The published models: their names, checkpoints and libraries. Nothing heavy is imported here."""

from __future__ import annotations

from importlib.util import find_spec
from typing import NamedTuple


class Family(NamedTuple):
    """Models that one adapter loads. A family's name is also that of its extra.

    Attributes:
        target: The adapter, as `module:class` within this package.
        needs: The modules that must be installed; `a|b` means either.
    """

    target: str
    abilities: str
    needs: tuple[str, ...]


class Release(NamedTuple):
    """What a model name stands for. `hub_id` is None for weights that come with the library."""

    family: str
    hub_id: str | None
    size: str
    licence: str
    description: str


FAMILIES = {
    "chronos": Family("chronos:Chronos", "forecast finetune", ("chronos", "transformers")),
    "fracast": Family("fracast:Fracast", "forecast", ("fracast",)),
    "moment": Family("moment:Moment", "forecast impute finetune", ("momentfm|sktime", "transformers")),
    "sundial": Family("sundial:Sundial", "forecast", ("sktime", "transformers")),
    "time-moe": Family("time_moe:TimeMoe", "forecast finetune", ("sktime", "transformers")),
    "timesfm": Family("timesfm:TimesFm", "forecast finetune", ("transformers",)),
    "ttm": Family("ttm:TinyTimeMixer", "forecast finetune", ("sktime", "transformers")),
}

_APACHE = "Apache-2.0"
_CHRONOS_2 = Release("chronos", "amazon/chronos-2", "120M", _APACHE, "Chronos-2.")
_TIMESFM_2_5 = Release("timesfm", "google/timesfm-2.5-200m-transformers", "200M", _APACHE, "TimesFM 2.5.")
RELEASES = {
    "chronos": _CHRONOS_2._replace(description="Chronos-2, or any Chronos as chronos:ID_OR_FOLDER."),
    "chronos-2": _CHRONOS_2,
    "chronos-3": Release("chronos", "amazon/chronos-3-small", "156M", "unconfirmed", "Chronos-3 small."),
    "chronos-bolt": Release("chronos", "amazon/chronos-bolt-base", "205M", _APACHE, "Chronos-Bolt base."),
    "chronos-t5": Release("chronos", "amazon/chronos-t5-large", "710M", _APACHE, "Chronos T5 large. Slow."),
    "fracast": Release("fracast", None, "85K", _APACHE, "Fracast-0. Works offline."),
    "moment": Release("moment", "AutonLab/MOMENT-1-large", "385M", "MIT", "MOMENT-1 large."),
    "sundial": Release("sundial", "thuml/sundial-base-128m", "128M", _APACHE, "Sundial base."),
    "time-moe": Release("time-moe", "Maple728/TimeMoE-50M", "50M active", _APACHE, "Time-MoE base."),
    "timesfm": _TIMESFM_2_5._replace(description="TimesFM 2.5, or either as timesfm:ID_OR_FOLDER."),
    "timesfm-2.0": Release("timesfm", "google/timesfm-2.0-500m-pytorch", "500M", _APACHE, "TimesFM 2.0."),
    "timesfm-2.5": _TIMESFM_2_5,
    "ttm": Release("ttm", "ibm-granite/granite-timeseries-ttm-r2", "805K", _APACHE, "Tiny Time Mixer R2."),
}


def has_module(name: str) -> bool:
    """Tell whether a library is there, without importing it. A bare folder of that name is no library."""
    spec = find_spec(name)
    return spec is not None and spec.origin is not None


def is_installed(family: str) -> bool:
    """Tell whether a family's libraries are there, without importing them."""
    return all(any(map(has_module, need.split("|"))) for need in FAMILIES[family].needs)
