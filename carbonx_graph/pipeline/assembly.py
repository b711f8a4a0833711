"""Choose the stages that a call's models and inputs ask for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from carbonx_graph.adapters.base import Adapter, Forecaster, Inputs, PanelForecaster
from carbonx_graph.adapters.registry import Model, load_adapter
from carbonx_graph.api.arguments import FilePath
from carbonx_graph.conformal.calibration import Method
from carbonx_graph.core.errors import InputError
from carbonx_graph.pipeline.pipeline import Pipeline, Stage

if TYPE_CHECKING:
    from carbonx_graph.stages.graph_head.head import Head

Models = Model | Sequence[Model]
MAX_MODELS = 16


def load_models(models: Models) -> list[Forecaster]:
    """Load one model or several, or raise `InputError`."""
    named = [models] if isinstance(models, str) or not isinstance(models, Sequence) else list(models)
    if not 1 <= len(named) <= MAX_MODELS:
        raise InputError(f"--model: give 1 to {MAX_MODELS} models, not {len(named)}.")
    return [load_adapter(model) for model in named]


def assemble(
    models: Models, head: FilePath | None, inputs: Inputs, intervals: Method, horizon: int, level: float
) -> Pipeline:
    """Give each model the weather, mix them if there are several, and refine that across borders.

    Raises:
        InputError: A model cannot be loaded or lacks an input, or an input has no use.
    """
    loaded = [_checked(model, inputs) for model in load_models(models)]
    if inputs.generation is not None and not any("generation" in model.reads for model in loaded):
        raise InputError(
            "--generation is read by --model dacf, and by a model that `carbonx finetune` trained on it. "
            "Choose one of those, or remove it."
        )
    if not inputs.has_borders and head is not None:
        raise InputError("--head needs borders. Add --flows FILE or --graph METHOD.")
    borders = "flows" if inputs.graph is None else "graph"
    if not inputs.has_borders or (head is None and all(borders in model.reads for model in loaded)):
        return compose(loaded, None, inputs, intervals, horizon, level)
    from carbonx_graph.stages.graph_head.head import Head

    weights = Head.load(head, inferred=inputs.graph is not None)
    return compose(loaded, weights, inputs, intervals, horizon, level)


def compose(
    models: Sequence[Forecaster],
    head: Head | None,
    inputs: Inputs,
    intervals: Method,
    horizon: int,
    level: float,
) -> Pipeline:
    """Do what `assemble` does with models and a head that are loaded and checked already."""
    experts = [
        Pipeline(model, intervals, horizon, level, inputs, _weather(model, inputs)) for model in models
    ]
    pipeline = experts[0]
    if len(experts) > 1:
        from carbonx_graph.pipeline.mixture import Mixture

        pipeline = replace(pipeline, adapter=Mixture(experts), stages=())
    if head is None:
        return pipeline
    from carbonx_graph.stages.graph_head.stage import HeadStage

    return replace(pipeline, stages=(*pipeline.stages, HeadStage(head, inputs)))


def _checked(model: Forecaster, inputs: Inputs) -> Forecaster:
    if not isinstance(model, Adapter | PanelForecaster):
        raise InputError(f"--model {model.name} does not forecast. `carbonx models` lists those that do.")
    for need in model.needs:
        if getattr(inputs, need) is None:
            raise InputError(f"--model {model.name} needs the {need}. Add --{need} FILE.")
    return model


def _weather(model: Forecaster, inputs: Inputs) -> tuple[Stage, ...]:
    if inputs.weather is None or "weather" in model.reads:
        return ()
    from carbonx_graph.stages.weather.stage import WeatherStage

    return (WeatherStage(inputs.weather),)
