"""Choose the stages that a call's models and inputs ask for."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast, get_args

from carbonx_graph.adapters.registry import Model, load_forecaster
from carbonx_graph.conformal.calibration import Method
from carbonx_graph.core.arguments import FilePath
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import Inputs, PanelForecaster
from carbonx_graph.core.panel import Point
from carbonx_graph.core.stage import Stage
from carbonx_graph.pipeline.mixture import Mixture
from carbonx_graph.pipeline.pipeline import Pipeline
from carbonx_graph.stages.chain import StageChain

Models = Model | Sequence[Model]
MAX_MODELS = 16


def load_models(models: Models, point: str | None = None) -> list[PanelForecaster]:
    """Load one model or several, aimed at `point` if one is given, or raise `InputError`."""
    if point not in (None, *get_args(Point)):
        raise InputError(f"--point {point}: no such point. Use mean, median or mape.")
    named = [models] if isinstance(models, str) or not isinstance(models, Sequence) else list(models)
    if not 1 <= len(named) <= MAX_MODELS:
        raise InputError(f"--model: give 1 to {MAX_MODELS} models, not {len(named)}.")
    loaded = [load_forecaster(model) for model in named]
    return loaded if point is None else [model.with_point(cast(Point, point)) for model in loaded]


def assemble(
    models: Models, head: FilePath | None, inputs: Inputs, intervals: Method, horizon: int, level: float
) -> Pipeline:
    """Give each model the weather, mix them if there are several, and refine that across borders.

    Raises:
        InputError: A model cannot be loaded or lacks an input, or an input has no use.
    """
    loaded = load_models(models)
    _check_inputs(loaded, inputs)
    experts = [StageChain(model, horizon, level, inputs, model_stages(model, inputs)) for model in loaded]
    model, stages = (loaded[0], experts[0].stages) if len(loaded) == 1 else (Mixture(experts), ())
    stages += final_stages(model, inputs, head)
    return Pipeline(model, horizon, level, inputs, stages, intervals=intervals)


def model_stages(model: PanelForecaster, inputs: Inputs) -> tuple[Stage, ...]:
    """Give the stages that follow each model, before several are mixed."""
    if inputs.weather is None or "weather" in model.reads:
        return ()
    from carbonx_graph.stages.weather.stage import WeatherStage

    return (WeatherStage(inputs.weather, additive=model.point is not None),)


def final_stages(model: PanelForecaster, inputs: Inputs, head: FilePath | None) -> tuple[Stage, ...]:
    """Give the stages that follow the one model, or the mixture. `head` is a stored head's folder."""
    if not inputs.has_borders and head is not None:
        raise InputError("--head needs borders. Add --flows FILE or --graph METHOD.")
    borders = "flows" if inputs.graph is None else "graph"
    if not inputs.has_borders or (head is None and all(borders in one.reads for one in model.members())):
        return ()
    from carbonx_graph.stages.graph_head.head import Head
    from carbonx_graph.stages.graph_head.stage import HeadStage

    return (HeadStage(Head.load(head), inputs),)


def _check_inputs(models: Sequence[PanelForecaster], inputs: Inputs) -> None:
    for model in models:
        for need in model.needs:
            if getattr(inputs, need) is None:
                raise InputError(f"--model {model.name} needs the {need}. Add --{need} FILE.")
    if inputs.generation is not None and not any("generation" in model.reads for model in models):
        raise InputError(
            "--generation is read by --model dacf, and by a model that `carbonx finetune` trained on it. "
            "Choose one of those, or remove it."
        )
