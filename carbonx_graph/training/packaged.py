"""How the bundled models that run on torch are loaded, tuned and stored."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from torch import nn

from carbonx_graph.core import storage
from carbonx_graph.training.layers import seeded, train_only
from carbonx_graph.training.trainable import Trainable


class Packaged(Trainable):
    """A `network` with an `architecture` and a `head`, whose first weights ship in the package.

    Attributes:
        family: The name in the table of models.
        packaged: The folder of those weights.
    """

    family: ClassVar[str]
    packaged: ClassVar[Path]
    network: Any

    @classmethod
    @abstractmethod
    def untrained(cls, sizes: Mapping[str, Any]) -> Self:
        """Build one with random weights, from the architecture that a manifest records."""

    @classmethod
    def load(cls, source: str | None = None) -> Self:
        folder = cls.packaged if source is None else Path(source).expanduser()
        manifest = storage.read_manifest(folder, "model")
        with storage.opening(folder), seeded():
            model = cls.untrained(manifest["architecture"])
            storage.load_weights(model.network, folder)
        return model

    def save(self, folder: Path, training: Mapping[str, Any]) -> None:
        manifest = {
            "adapter": self.family,
            "architecture": asdict(self.network.architecture),
            "trained_until": self.trained_until,
            "training": training,
        }
        storage.save(folder, "model", manifest, self.network)

    def trainable(self, mode: Literal["head", "full"], task: Literal["forecast", "impute"]) -> nn.Module:
        return train_only(self.network, self.network.head if mode == "head" else self.network)
