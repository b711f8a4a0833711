"""Read what follows a published model's name: `[ID_OR_FOLDER][,OPTION=VALUE]...`."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass

from carbonx_graph.core.errors import InputError

PRECISIONS = ("float32", "bfloat16", "float16")
_OPTIONS = ("revision", "device", "precision", "batch-size", "context", "covariates")
_SHORTEST_CONTEXT = 24
_OPTION = re.compile(r"\s*([\w-]+)=(.*)")


@dataclass(frozen=True)
class ModelOptions:
    """Which weights to load and how to run them. `context` is in hours. None leaves it to the model."""

    location: str | None = None
    revision: str | None = None
    device: str = "cpu"
    precision: str = "float32"
    batch_size: int | None = None
    covariates: bool = False
    context: int | None = None


def is_folder(location: str) -> bool:
    """Tell whether the text names a folder. Unlike `Path`, this never raises for odd text."""
    return os.path.isdir(os.path.expanduser(location))  # noqa: PTH111, PTH112


def parse_choice(family: str, source: str | None) -> ModelOptions:
    """Split `source` into a location and options.

    Raises:
        InputError: An option is unknown, repeated or has a bad value. An unknown option's value is never
            quoted, since it may be a token.
    """
    pieces, options = [] if source is None else source.split(","), {}
    while pieces and not is_folder(",".join(pieces)) and (match := _OPTION.fullmatch(pieces[-1])):
        name, value = match[1].replace("_", "-"), match[2].strip()
        if name not in _OPTIONS:
            hint = " Put a hub token in HF_TOKEN." if "token" in name.lower() else ""
            raise InputError(f"--model {family}: no option {name}. Use {', '.join(_OPTIONS)}.{hint}")
        if name in options or not value:
            raise InputError(f"--model {family}: give {name} one value, once.")
        options[name] = value
        pieces.pop()

    precision, batch_size = options.get("precision", PRECISIONS[0]), options.get("batch-size")
    if precision not in PRECISIONS:
        raise InputError(f"--model {family}: no precision {precision}. Use one of {', '.join(PRECISIONS)}.")
    if batch_size is not None and not re.fullmatch(r"[1-9][0-9]{0,5}", batch_size):
        raise InputError(f"--model {family}: batch-size is {batch_size}. Give a whole number, such as 16.")
    context = options.get("context")
    if context is not None and not (
        re.fullmatch(r"[0-9]{1,6}", context) and int(context) >= _SHORTEST_CONTEXT
    ):
        raise InputError(
            f"--model {family}: context is {context}. Give the hours of history as a whole number, "
            f"{_SHORTEST_CONTEXT} or more."
        )
    if (covariates := options.get("covariates", "no")) not in ("yes", "no"):
        raise InputError(f"--model {family}: covariates is {covariates}. Write yes or no.")
    return ModelOptions(
        ",".join(pieces) or None,
        options.get("revision"),
        options.get("device", "cpu"),
        precision,
        None if batch_size is None else int(batch_size),
        covariates == "yes",
        None if context is None else int(context),
    )
