"""Turn work into bytes here, so that the scheduler passes it on without loading it."""

from __future__ import annotations

import io
import pickle
from collections.abc import Sequence
from typing import Any

from carbonx_graph.core.errors import InputError


def pack(value: Any, shared: Sequence[Any] = ()) -> bytes:
    """Pickle `value`, with only a reference to each `shared` object in it, or raise `InputError`."""
    import cloudpickle  # type: ignore[import-untyped]

    positions = {id(one): position for position, one in enumerate(shared)}

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, one: Any) -> int | None:
            return positions.get(id(one))

    try:
        Pickler(file := io.BytesIO()).dump(value)
    except (pickle.PicklingError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(
            f"--model: it cannot be sent to workers ({error}). Make its adapter picklable, or remove "
            "--workers and --cluster."
        ) from error
    return file.getvalue()


def unpack(packed: bytes, shared: Sequence[Any] = ()) -> Any:
    """Load what `pack` gave for the same `shared` objects, or raise `InputError`."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, position: int) -> Any:
            return shared[position]

    try:
        return Unpickler(io.BytesIO(packed)).load()
    except (ImportError, AttributeError, OSError, RuntimeError) as error:
        raise InputError(
            f"--model: a worker cannot load it ({error}). Give the workers the packages and devices that "
            "it uses here."
        ) from error
