"""The arguments of `finetune`, checked against each other."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from carbonx_graph.adapters.registry import Model, load_adapter
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import Panel
from carbonx_graph.data.arguments import Time, parse_delay
from carbonx_graph.data.clocks import LocalTime
from carbonx_graph.data.formats.tables import Source
from carbonx_graph.data.options import ReadOptions
from carbonx_graph.pipeline.inputs import InputFiles, read_until
from carbonx_graph.training.trainable import Tunable
from carbonx_graph.transfer.workflow import new_mlp

_STEPS, _NEW_MLP_STEPS = 500, 2000


@dataclass(frozen=True, kw_only=True)
class TuningRequest:
    """What `finetune` was asked for. Raises `InputError` if the arguments do not fit together."""

    data: Source
    options: ReadOptions
    until: Time | None
    inputs: InputFiles
    folder: Path
    model: Model
    task: Literal["forecast", "impute"]
    mode: Literal["head", "full"] | None
    most_steps: int | None
    seed: int
    target: str | None
    transfer: str | None
    trials: int
    local_time: LocalTime | None
    per_grid: bool
    cluster: str | None
    workers: int | None

    def __post_init__(self) -> None:
        if self.task not in ("forecast", "impute"):
            raise InputError(f"--task {self.task}: no such task. Use forecast or impute.")
        imputing, shared_out = self.task == "impute", self.per_grid or self.with_weather
        if self.with_weather and (imputing or self.mode is not None):
            raise InputError("--weather trains networks that correct a forecast. Remove --task and --mode.")
        if self.with_weather and self.per_grid:
            raise InputError("--weather trains networks for each grid already. Remove --per-grid.")
        if parse_delay(self.inputs.weather_delay, "--weather-delay") and self.inputs.weather is None:
            raise InputError("--weather-delay counts from issue times. Add --weather FILE, or remove it.")
        if self.per_grid and imputing:
            raise InputError("--per-grid trains models that forecast. Remove it, or --task impute.")
        if not shared_out and (self.cluster is not None or self.workers is not None):
            raise InputError(
                "--cluster and --workers share out grids, but one model of all grids trains in one process. "
                "Remove them, or add --per-grid. For clusters of grids, write --transfer cluster:N."
            )
        if self.targeted and (shared_out or imputing):
            raise InputError(
                "--model mlp, --target, --transfer, --trials and --local-time train one forecaster on "
                "history. Remove --per-grid, --weather, --generation and --task."
            )
        if self.mode not in (None, "head", "full"):
            raise InputError(f"--mode {self.mode}: no such mode. Use head or full.")

    @property
    def with_weather(self) -> bool:
        """Whether networks are to correct the model from the weather."""
        return self.inputs.weather is not None or self.inputs.generation is not None

    @property
    def targeted(self) -> bool:
        """Whether any argument asks for the workflow that trains for a target grid."""
        given = (self.target, self.transfer, self.local_time)
        return bool(new_mlp(self.model) or self.trials) or any(one is not None for one in given)

    @property
    def steps(self) -> int:
        """The most training steps."""
        if self.most_steps is None:
            return _NEW_MLP_STEPS if new_mlp(self.model) else _STEPS
        return self.most_steps

    def read_panel(self) -> Panel:
        """Read the hourly series before `until`."""
        return read_until(self.data, self.options, self.until)

    def load_tunable(self) -> Tunable:
        """Load the model, and raise `InputError` unless it can be fine-tuned to forecast."""
        model = load_adapter(self.model)
        if model.trains_as_it_goes:
            raise InputError(
                f"--model {model.name} cannot be fine-tuned: it trains as it forecasts. Give it to forecast."
            )
        if not isinstance(model, Tunable):
            raise InputError(f"--model {model.name} cannot be fine-tuned to forecast. See `carbonx models`.")
        return model
