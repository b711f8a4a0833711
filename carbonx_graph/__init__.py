"""Forecast the carbon intensity of electricity. The names in `__all__` are the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from carbonx_graph.core.errors import InputError

if TYPE_CHECKING:
    from carbonx_graph.adapters.base import Adapter, CovariateAdapter, Prediction
    from carbonx_graph.api.accounting import account
    from carbonx_graph.api.clustering import cluster
    from carbonx_graph.api.comparison import compare
    from carbonx_graph.api.demonstration import demo
    from carbonx_graph.api.explanation import explain
    from carbonx_graph.api.fetching import fetch, update
    from carbonx_graph.api.files import convert
    from carbonx_graph.api.finetuning.finetune import finetune
    from carbonx_graph.api.footprint import footprint
    from carbonx_graph.api.forecasting import backtest, forecast
    from carbonx_graph.api.grids import grids
    from carbonx_graph.api.heads import train_head
    from carbonx_graph.api.imputation import impute
    from carbonx_graph.api.models import models
    from carbonx_graph.api.running import run
    from carbonx_graph.api.scheduling import window
    from carbonx_graph.api.store import Store
    from carbonx_graph.api.training import train
    from carbonx_graph.eval.metrics import score

    __version__: str

__all__ = [
    "Adapter",
    "CovariateAdapter",
    "InputError",
    "Prediction",
    "Store",
    "account",
    "backtest",
    "cluster",
    "compare",
    "convert",
    "demo",
    "explain",
    "fetch",
    "finetune",
    "footprint",
    "forecast",
    "grids",
    "impute",
    "models",
    "run",
    "score",
    "train",
    "train_head",
    "update",
    "window",
]

# Loaded on first use, so that `carbonx --help` need not wait for pandas and torch.
_HOMES = {
    "Adapter": "adapters.base",
    "CovariateAdapter": "adapters.base",
    "Prediction": "adapters.base",
    "Store": "api.store",
    "update": "api.fetching",
    "account": "api.accounting",
    "backtest": "api.forecasting",
    "cluster": "api.clustering",
    "compare": "api.comparison",
    "convert": "api.files",
    "demo": "api.demonstration",
    "explain": "api.explanation",
    "fetch": "api.fetching",
    "finetune": "api.finetuning.finetune",
    "forecast": "api.forecasting",
    "grids": "api.grids",
    "impute": "api.imputation",
    "models": "api.models",
    "train": "api.training",
    "score": "eval.metrics",
    "train_head": "api.heads",
    "footprint": "api.footprint",
    "run": "api.running",
    "window": "api.scheduling",
}

if not TYPE_CHECKING:
    # Python binds a subpackage when it first loads it. Loading and unbinding it leaves the function its name.
    import_module(f"{__name__}.grids")
    del globals()["grids"]

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("carbonx-graph")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
