"""The models `cfcg` and `lstm`: trained each quarter on the history given, or loaded from a folder."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import ClassVar, Self

import numpy as np

from carbonx_graph.adapters.cfcg.features import CONTEXT_HOURS
from carbonx_graph.adapters.cfcg.fitting import FEWEST_DAYS, can_fit, cut_panel, fit
from carbonx_graph.adapters.cfcg.network import CfcgConfig, CfcgNetwork
from carbonx_graph.adapters.cfcg.prediction import predict
from carbonx_graph.core import storage
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import Inputs, PanelForecaster
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Flows, Forecasts, Integers, Panel, format_hour, period_starts
from carbonx_graph.graph.network import Network
from carbonx_graph.training.checkpoints import checkpoint_beside
from carbonx_graph.training.layers import seeded

logger = get_logger(__name__)

DEFAULT_STEPS = 1500


class RecurrentModel(PanelForecaster):
    """Trains for at most `steps` steps at the start of each quarter, unless it was loaded from a folder.

    Attributes:
        family: The name in the table of models. A stored model's `name` is that of its folder.
    """

    family: ClassVar[str]
    context_hours = CONTEXT_HOURS
    joint = trains_as_it_goes = True

    def __init__(self, steps: int = DEFAULT_STEPS, seed: int = 0) -> None:
        self.steps, self.seed = steps, seed
        self._stored: CfcgNetwork | None = None

    @classmethod
    def load(cls, source: str | None = None) -> Self:
        model = cls()
        if source is not None:
            folder = Path(source).expanduser()
            manifest = storage.read_manifest(folder, "model")
            with storage.opening(folder), seeded():
                if manifest["adapter"] != cls.family:
                    raise InputError(f"{folder}: this is no {cls.family} model. Write --model {folder}.")
                model.trained_until = int(manifest["trained_until"])
                model.trains_as_it_goes = False
                model._stored = CfcgNetwork(CfcgConfig(**manifest["architecture"]))
                storage.load_weights(model._stored, folder)
        return model

    def train_into(self, folder: Path, panel: Panel, flows: Flows | None) -> None:
        """Train once on the whole panel and store the result, resuming from `FOLDER.checkpoint`.

        Raises:
            InputError: Flows or history are lacking, or the folder or its checkpoint holds something else.
        """
        flows = self._required_flows(flows, panel)
        if not can_fit(panel, panel.end):
            raise InputError(
                f"--model {self.family} needs {FEWEST_DAYS} days of values before {format_hour(panel.end)}. "
                "Give more history or a later --until."
            )
        until = int(cut_panel(panel, panel.end).ends().max())
        checkpoint = checkpoint_beside(folder)
        network = fit(panel, flows, until, steps=self.steps, seed=self.seed, checkpoint=checkpoint)
        manifest = {
            "adapter": self.family,
            "architecture": asdict(network.config),
            "trained_until": until,
            "training": {"steps": self.steps, "seed": self.seed},
        }
        storage.save(folder, "model", manifest, network)
        checkpoint.unlink()

    def replay(
        self, panel: Panel, inputs: Inputs, origins: Integers, horizon: int, level: float
    ) -> Forecasts:
        """Forecast from ascending `origins`; NaN in a quarter that began with too little history.

        Raises:
            InputError: Flows are needed and lacking, or even the last quarter has too little history.
        """
        flows = self._required_flows(inputs.flows, panel)
        if self._stored is not None:
            return Forecasts(origins, *predict(self._stored, panel, flows, origins, horizon, level))

        quarters = period_starts(origins, 3)
        trainable = [quarter for quarter in np.unique(quarters).tolist() if can_fit(panel, quarter)]
        if not trainable:
            raise InputError(
                f"--model {self.family} trains at the start of each quarter, and needs {FEWEST_DAYS} days of "
                f"values before {format_hour(int(quarters[-1]))}. Give more history, or store a model with "
                f"`carbonx train --model {self.family}`."
            )
        results = np.full((3, len(origins), len(panel.grids), horizon), np.nan, np.float32)
        for quarter in trainable:
            logger.info("Training %s on the data before %s.", self.family, format_hour(quarter))
            network = fit(panel, flows, quarter, steps=self.steps, seed=self.seed)
            rows = quarters == quarter
            results[:, rows] = predict(network, panel, flows, origins[rows], horizon, level)
        return Forecasts(origins, *results)

    def _required_flows(self, flows: Flows | None, panel: Panel) -> Flows | None:
        """Give the flows if this model reads them, or raise `InputError` if it does and there are none."""
        if not self.reads:
            return None
        if flows is None:
            raise InputError(f"--model {self.name} reads cross-border flows. Add --flows, or use lstm.")
        if not len(Network.of(panel.grids, flows).senders):
            logger.warning("No border in --flows touches these grids, so each is forecast as an island.")
        return flows


class Cfcg(RecurrentModel):
    """Graph attention and LSTMs over a network of grids."""

    name = family = "cfcg"
    reads = needs = ("flows",)


class Lstm(RecurrentModel):
    """The LSTM baseline: CFCG's network and training, without attention over neighbours and flows."""

    name = family = "lstm"
