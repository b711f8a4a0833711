"""A trained graph head: loading, storing and running it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from carbonx_graph.core import storage
from carbonx_graph.core.panel import Floats, Forecasts, Integers, Panel
from carbonx_graph.core.progress import track
from carbonx_graph.graph.network import Network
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


@dataclass(frozen=True)
class Head:
    """A `HeadNetwork` with weights. The hours are as for a forecaster, and None for the packaged head."""

    model: HeadNetwork
    trained_until: int | None = None
    validated_until: int | None = None

    @classmethod
    def load(cls, folder: str | os.PathLike[str] | None = None, *, inferred: bool = False) -> Head:
        """Load a stored head, or else the packaged one for flows or for `inferred` graphs.

        Raises:
            InputError: The folder holds no head, or a damaged one.
        """
        packaged = Path(__file__).with_name("pretrained_inferred" if inferred else "pretrained")
        place = packaged if folder is None else Path(folder).expanduser()
        manifest = storage.read_manifest(place, "head")
        with storage.opening(place), seeded():
            sizes = manifest["architecture"]
            model = HeadNetwork(HeadConfig(**sizes | {"views": tuple(sizes["views"])}))
            storage.load_weights(model, place)
            if folder is None:
                return cls(model)
            return cls(model, int(manifest["trained_until"]), int(manifest["validated_until"]))

    def save(self, folder: Path, training: Mapping[str, Any]) -> None:
        """Store the head, with a record of its `training`."""
        manifest = {
            "architecture": asdict(self.model.architecture),
            "trained_until": self.trained_until,
            "validated_until": self.validated_until,
        }
        storage.save(folder, "head", {**manifest, "training": training}, self.model)

    def features(self, panel: Panel, network: Network, origins: Integers, point: Floats) -> HeadFeatures:
        """Summarise what this head may see."""
        return summarise(
            panel, network if self.model.architecture.flows else network.without_flows(), origins, point
        )

    @torch.inference_mode()
    def correct(self, panel: Panel, network: Network, forecasts: Forecasts) -> Floats:
        """Give the log of refined over original forecast (origin, grid, lead); NaN for a grid cut off."""
        index, leads = edge_index(network), min(forecasts.horizon, LEADS)
        correction = np.empty((len(forecasts.origins), len(panel.grids), leads), np.float32)
        for rows in track(batches(network, len(correction)), "Refining across borders"):
            features = self.features(panel, network, forecasts.origins[rows], forecasts.point[rows])
            logs = self.model(features, index, leads).masked_fill(
                ~connected(features, index)[..., None], np.nan
            )
            correction[rows] = logs[: len(panel.grids)].transpose(0, 1).numpy()
        return fade(correction, forecasts.horizon)
