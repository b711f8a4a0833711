"""Read a checkpoint's folder, and put its weights in a network: all of them, or none."""

from __future__ import annotations

import copy
import hashlib
import json
import logging
import re
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from safetensors.torch import load_file
from torch import Tensor, float32, nn

from carbonx_graph.core import storage
from carbonx_graph.core.errors import InputError

CONFIG, WEIGHTS, INDEX = "config.json", "model.safetensors", "model.safetensors.index.json"
# With these settings, transformers would fetch and run code of the checkpoint's choosing.
_NAMES_CODE = re.compile(r"_.*|auto_map|quantization_config|transformers_weights|.*_implementation")


@dataclass(frozen=True)
class Checkpoint:
    """A model's settings and weight files, in the hub's layout or as `finetune` stores them.

    Attributes:
        adapter_version: How the network was called when it was fine-tuned; None if it was not.
        context_hours: The history that it was fine-tuned on, if that is recorded.
    """

    folder: Path
    config: dict[str, Any]
    files: tuple[Path, ...]
    trained_until: int | None = None
    validated_until: int | None = None
    adapter_version: int | None = None
    context_hours: int | None = None

    @classmethod
    def read(cls, folder: Path, family: str) -> Checkpoint:
        """Find the files, and raise `InputError` if they are missing or of another stored model."""
        if (folder / storage.MANIFEST).exists():
            manifest = storage.read_manifest(folder, "model")
            if manifest["adapter"] != family:
                raise InputError(f"{folder}: this is no {family} model. Write --model {folder}.")
            storage.check_weights(folder)
            trained = storage.trained_until(folder, manifest)
            validated = manifest["training"].get("validated_until")
            files, config = (folder / storage.WEIGHTS,), _harmless(manifest["config"])
            validated = trained if validated is None else int(validated)
            version, context = manifest.get("adapter_version", 1), manifest.get("context_hours")
            return cls(folder, config, files, trained, validated, version, context)
        if not (folder / CONFIG).exists():
            raise InputError(f"{folder}: there is no {CONFIG}. Give the folder of a {family} checkpoint.")
        if (folder / WEIGHTS).exists():
            names = [WEIGHTS]
        elif (folder / INDEX).exists():
            names = shard_names(folder / INDEX)
        else:
            raise InputError(
                f"{folder}: there is no {WEIGHTS}, and pickled weights are never read, since they can run "
                "code. Convert them to safetensors."
            )
        config = json.loads((folder / CONFIG).read_text(encoding="utf-8"))
        return cls(folder, _harmless(config), tuple(folder / name for name in names))

    def digest(self) -> str:
        """Hash the settings and the weights."""
        digest = hashlib.sha256(json.dumps(self.config, sort_keys=True).encode())
        for path in self.files:
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        return digest.hexdigest()

    def construct(self, build: Callable[[dict[str, Any]], nn.Module]) -> Any:
        """Build a network from the settings, then fill it.

        For model code written for transformers 4, whose rotary tables `from_pretrained` leaves unset.
        """
        from transformers.initialization import no_init_weights

        with quiet_transformers(), no_init_weights():
            network = build(copy.deepcopy(self.config))
        missing, unexpected = network.load_state_dict(self._weights(), strict=False)
        self._check(missing, set(unexpected) - dict(network.named_buffers()).keys())
        return network

    def pretrained(self, model_class: Any) -> Any:
        """Load through transformers, which knows a model's tied and renamed weights."""
        weights = self._weights()
        with quiet_transformers():
            network, report = model_class.from_pretrained(
                None,
                config=model_class.config_class.from_dict(copy.deepcopy(self.config)),
                state_dict=dict(weights),
                dtype=float32,
                output_loading_info=True,
                ignore_mismatched_sizes=True,
            )
        # Chronos-Bolt tells transformers to keep quiet when its input and output layers are missing.
        excused = [
            name
            for pattern in network._keys_to_ignore_on_load_missing or ()
            for name in network.state_dict()
            if re.search(pattern, name) and name not in weights
        ]
        misshapen = [name for name, *_ in report["mismatched_keys"]]
        self._check({*report["missing_keys"], *excused}, {*report["unexpected_keys"], *misshapen})
        return network

    def _weights(self) -> dict[str, Tensor]:
        return {name: tensor for path in self.files for name, tensor in load_file(path).items()}

    def _check(self, missing: Collection[str], foreign: Collection[str]) -> None:
        for names, fault in ((missing, "are missing"), (foreign, "do not fit its settings")):
            if names:
                raise InputError(
                    f"{self.folder}: weights {fault} ({len(names)}, such as {min(names)}). "
                    "Download the checkpoint again, or choose another."
                )


def wrong_family(expected: str) -> str:
    """Say that a checkpoint is not what is `expected`, such as "a Sundial checkpoint"."""
    return f"this is not {expected}. Check the name before the colon."


def shard_names(index: Path) -> list[str]:
    """List the weight files of a split checkpoint, and raise `InputError` if one lies elsewhere."""
    names = sorted(set(json.loads(index.read_text(encoding="utf-8"))["weight_map"].values()))
    if not all(re.fullmatch(r"[\w.-]+\.safetensors", name) for name in names):
        raise InputError(f"{index}: it names files other than safetensors beside it. Choose another model.")
    return names


def _harmless(config: dict[str, Any]) -> dict[str, Any]:
    return {
        name: _harmless(value) if isinstance(value, dict) else value
        for name, value in config.items()
        if not _NAMES_CODE.fullmatch(name)
    }


@contextmanager
def quiet_transformers() -> Iterator[None]:
    """Hold back progress bars, reports and advice, which are meant for those who call the library."""
    from transformers.utils import logging as library

    verbosity = library.get_verbosity()
    hook = library.set_tqdm_hook(lambda bar, args, options: bar(*args, **{**options, "disable": True}))
    library.set_verbosity_error()
    # MOMENT logs to the root logger. Without a handler it would get one, which repeats all our notices.
    logging.root.addHandler(placeholder := logging.NullHandler())
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.root.removeHandler(placeholder)
        library.set_verbosity(verbosity)
        library.set_tqdm_hook(hook)
