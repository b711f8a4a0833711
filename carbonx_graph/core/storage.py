"""Stored models: a folder with a versioned JSON manifest and safetensors weights. No pickle."""

from __future__ import annotations

import hashlib
import json
import os
import re
import secrets
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from carbonx_graph.core.errors import InputError

if TYPE_CHECKING:
    from torch import nn

    from carbonx_graph.core.panel import Floats

# 1: release 0.1.0. 2: the adapter "bundled" is the second network, and a manifest may state its `point`.
FORMAT_VERSION = 2
MANIFEST = "carbonx.json"
WEIGHTS = "weights.safetensors"
# The part that holds the model from which the others came.
BASE_PART = 0
_SUM = "weights_sha256"
_PART = re.compile(r"part-\d+")

# The contents of a stored model, by file name.
Files = Mapping[str, bytes]


def read_manifest(folder: Path, kind: str) -> dict[str, Any]:
    """Read the manifest of a stored `kind`, such as "model".

    Raises:
        InputError: The folder holds something else, is damaged, or comes from a newer release.
    """
    if not os.path.isdir(folder):  # noqa: PTH112 (unlike Path, this never raises)
        raise InputError(f"{folder}: no such folder. Give that of a {kind} that carbonx wrote.")
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        found, newer = manifest["kind"], manifest["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{folder}: {MANIFEST} is missing or damaged. Give a folder that carbonx wrote."
        ) from error
    if newer:
        raise InputError(f"{folder}: written by a newer release. Upgrade carbonx-graph.")
    if found != kind:
        raise InputError(f"{folder}: this is a stored {found}. Give the folder of a {kind}.")
    return manifest


def trained_until(folder: Path, manifest: Mapping[str, Any]) -> int | None:
    """Give the hour number at which a stored model's training data ended, if it records one."""
    hour = manifest.get("trained_until")
    if hour is not None and type(hour) is not int:
        raise InputError(f"{folder}: trained_until in {MANIFEST} is damaged. Restore or retrain.")
    return hour


@contextmanager
def opening(folder: Path) -> Iterator[None]:
    """Turn whatever goes wrong while building a stored model into one `InputError`."""
    from safetensors import SafetensorError

    try:
        yield
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError, SafetensorError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{folder}: the stored files are damaged ({cause}). Restore or retrain.") from error


def check_weights(folder: Path) -> None:
    """Raise `InputError` unless the weights are those that the manifest was written with."""
    with opening(folder), (folder / WEIGHTS).open("rb") as file:
        if (
            hashlib.file_digest(file, "sha256").hexdigest()
            != json.loads((folder / MANIFEST).read_bytes())[_SUM]
        ):
            raise ValueError(f"{WEIGHTS} has changed")


def load_weights(network: nn.Module, folder: Path) -> None:
    """Fill every weight of `network` from the folder, strictly, and put it in evaluation mode."""
    from safetensors.torch import load_file

    check_weights(folder)
    network.load_state_dict(load_file(folder / WEIGHTS))
    network.eval()


def read_arrays(folder: Path) -> dict[str, Floats]:
    """Read the folder's weights by name, without torch. Raises `InputError` if they are damaged."""
    from safetensors.numpy import load

    check_weights(folder)
    with opening(folder):
        return load((folder / WEIGHTS).read_bytes())


def check_destination(folder: Path, kind: str | None = None) -> None:
    """Raise `InputError` unless writing `folder` would replace nothing but a stored model, of this `kind`."""
    if folder.exists():
        if not folder.is_dir():
            raise InputError(f"{folder}: this is a file. Give the name of a folder.")
        if not _holds_only_a_model(folder):
            raise InputError(f"{folder}: the folder holds other files. Give a new or empty one.")
        if kind is not None and (found := _kind_in(folder)) not in (kind, None):
            raise InputError(
                f"{folder}: a {kind} would replace the {found} stored here. Give another folder."
            )
    parent = next(parent for parent in folder.resolve().parents if parent.exists())
    if not (parent.is_dir() and os.access(parent, os.W_OK)):
        raise InputError(f"{folder}: cannot write in {parent}. Choose another place.")


def _kind_in(folder: Path) -> object:
    try:
        return json.loads((folder / MANIFEST).read_bytes())["kind"]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _holds_only_a_model(folder: Path) -> bool:
    return all(
        path.name in (MANIFEST, WEIGHTS)
        or (_PART.fullmatch(path.name) and path.is_dir() and _holds_only_a_model(path))
        for path in folder.iterdir()
    )


def part_folder(folder: Path, number: int) -> Path:
    """Locate one of the stored models that make up another. A number names it, never text from the data."""
    return folder / f"part-{number:d}"


def manifest_bytes(kind: str, manifest: Mapping[str, Any]) -> bytes:
    """Give the contents of the manifest file of a stored `kind`."""
    return (
        json.dumps({"kind": kind, "format_version": FORMAT_VERSION, **manifest}, indent=2) + "\n"
    ).encode()


def read_files(folder: Path) -> Files:
    """Read a stored model as it is, to send to another machine. Raises `InputError` if a file is missing."""
    with opening(folder):
        return {name: (folder / name).read_bytes() for name in (MANIFEST, WEIGHTS)}


def save(
    folder: Path, kind: str, manifest: Mapping[str, Any], network: nn.Module, parts: Sequence[Files] = ()
) -> None:
    """Write a stored model whole, with the stored models that are its `parts`, or leave `folder` as it was.

    Raises:
        InputError: The folder holds other files, or cannot be written.
    """
    from safetensors.torch import save as serialise

    weights, places = {}, set()
    for name, tensor in network.state_dict().items():
        place = tensor.untyped_storage().data_ptr()
        # safetensors refuses tied weights, which share their memory.
        weights[name] = tensor.to("cpu", copy=place in places).contiguous()
        places.add(place)
    _write_model(folder, kind, manifest, serialise(weights), parts)


def save_arrays(folder: Path, kind: str, manifest: Mapping[str, Any], weights: Mapping[str, Floats]) -> None:
    """Write a stored model whole from numpy `weights`, or raise `InputError` and write nothing."""
    from safetensors.numpy import save as serialise

    _write_model(folder, kind, manifest, serialise(dict(weights)), ())


def _write_model(
    folder: Path, kind: str, manifest: Mapping[str, Any], contents: bytes, parts: Sequence[Files]
) -> None:
    manifest = {**manifest, _SUM: hashlib.sha256(contents).hexdigest()}
    write_files(folder, {MANIFEST: manifest_bytes(kind, manifest), WEIGHTS: contents}, parts)


def write_files(folder: Path, files: Files, parts: Sequence[Files] = ()) -> None:
    """Write a folder of these files and `parts` whole, or raise `InputError` and leave it as it was."""
    check_destination(folder)
    draft = _hidden_beside(folder)
    try:
        with _writing(folder):
            places = [draft, *(part_folder(draft, number) for number in range(len(parts)))]
            for place, contents in zip(places, [files, *parts], strict=True):
                place.mkdir(parents=True)
                for name in contents.keys() & {MANIFEST, WEIGHTS}:
                    (place / name).write_bytes(contents[name])
        move_into_place(draft, folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def move_into_place(draft: Path, folder: Path) -> None:
    """Rename a finished `draft` to `folder`, or leave both as they were and raise `InputError`."""
    check_destination(folder)
    folder, previous = folder.resolve(), _hidden_beside(folder)
    try:
        with _writing(folder):
            if folder.exists():
                folder.rename(previous)
            draft.rename(folder)
    finally:
        if previous.exists() and not folder.exists():
            previous.rename(folder)
        shutil.rmtree(previous, ignore_errors=True)


def _hidden_beside(folder: Path) -> Path:
    folder = folder.resolve()
    return folder.with_name(f".{folder.name}.{secrets.token_hex(4)}")


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{folder}: cannot write here ({error.strerror}). Choose another place.") from error
