"""A trained graph head: loading, storing and running it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from carbonx_graph.core import storage
from carbonx_graph.core.panel import Floats, Forecasts, Integers, Panel
from carbonx_graph.graph.network import Network
from carbonx_graph.stages.graph_head.attention import HourlyAttention
from carbonx_graph.stages.graph_head.features import LEADS, HeadFeatures, summarise
from carbonx_graph.stages.graph_head.network import HeadConfig, HeadNetwork
from carbonx_graph.training.layers import seeded

FADED_BY_LEAD = 168
_EDGES_AT_ONCE = 768


def edge_index(network: Network) -> Tensor:
    """Give senders over receivers, shape (2, edge)."""
    return torch.from_numpy(np.stack([network.senders, network.receivers]))


def batches(network: Network, origins: int) -> list[slice]:
    """Split origins so that the windows of a batch stay in the processor's cache."""
    size = max(1, _EDGES_AT_ONCE // max(len(network.senders), len(network.nodes)))
    return [slice(first, first + size) for first in range(0, origins, size)]


def connected(features: HeadFeatures, index: Tensor) -> Tensor:
    """Mark the grids that have a border with something known across it, shape (node, origin)."""
    heard = torch.zeros(features.node_scale.shape[:2]).index_add_(0, index[1], features.live.float())
    return heard > 0


def fade(correction: Floats, horizon: int) -> Floats:
    """Extend a correction (..., up to 96 leads) to `horizon`: its last value shrinks to 0 by lead 168."""
    leads = np.arange(horizon)
    weights = np.interp(leads, (LEADS - 1, FADED_BY_LEAD), (1, 0)).astype(np.float32)
    return correction[..., np.minimum(leads, LEADS - 1)] * weights


def _both(history: HeadNetwork, attention: HourlyAttention) -> nn.Module:
    return nn.ModuleDict({"history": history, "attention": attention})


@dataclass(frozen=True)
class Head:
    """The two networks of a head. The hours are as for a forecaster, and None for the packaged head.

    Attributes:
        history: Reads the neighbours' past and the flows.
        attention: Weighs that against what the neighbours expect. None for a head of format 1.
    """

    history: HeadNetwork
    attention: HourlyAttention | None
    trained_until: int | None = None
    validated_until: int | None = None

    @classmethod
    def load(cls, folder: str | os.PathLike[str] | None = None) -> Head:
        """Load a stored head, or else the packaged one.

        Raises:
            InputError: The folder holds no head, or a damaged one.
        """
        place = Path(__file__).with_name("pretrained") if folder is None else Path(folder).expanduser()
        manifest = storage.read_manifest(place, "head")
        with storage.opening(place), seeded():
            sizes = manifest["architecture"]
            history = HeadNetwork(HeadConfig(**sizes | {"views": tuple(sizes["views"])}))
            attention = None if manifest["format_version"] == 1 else HourlyAttention(**manifest["attention"])
            storage.load_weights(history if attention is None else _both(history, attention), place)
            if folder is None:
                return cls(history, attention)
            return cls(history, attention, int(manifest["trained_until"]), int(manifest["validated_until"]))

    def save(self, folder: Path, training: Mapping[str, Any]) -> None:
        """Store a head that has both networks, with a record of its `training`."""
        if self.attention is None:
            raise ValueError("A head of format 1 is only read.")
        manifest = {
            "architecture": asdict(self.history.architecture),
            "attention": {"width": self.attention.width},
            "trained_until": self.trained_until,
            "validated_until": self.validated_until,
            "training": training,
        }
        storage.save(folder, "head", manifest, _both(self.history, self.attention))

    def features(self, panel: Panel, network: Network, origins: Integers, point: Floats) -> HeadFeatures:
        """Summarise what the history network may see."""
        return summarise(
            panel, network if self.history.architecture.flows else network.without_flows(), origins, point
        )

    @torch.inference_mode()
    def history_correction(self, panel: Panel, network: Network, forecasts: Forecasts) -> Floats:
        """Give the history network's log correction (origin, grid, lead); NaN for a grid cut off."""
        index, leads = edge_index(network), min(forecasts.horizon, LEADS)
        correction = np.empty((len(forecasts.origins), len(panel.grids), leads), np.float32)
        for rows in batches(network, len(correction)):
            features = self.features(panel, network, forecasts.origins[rows], forecasts.point[rows])
            logs = self.history(features, index, leads).masked_fill(
                ~connected(features, index)[..., None], np.nan
            )
            correction[rows] = logs[: len(panel.grids)].transpose(0, 1).numpy()
        return fade(correction, forecasts.horizon)
