"""Training from Python."""

from __future__ import annotations

from pathlib import Path
from typing import Unpack

from carbonx_graph.api.arguments import FilePath, Reading, check_count
from carbonx_graph.data.series import ReadOptions, Source, read_panel
from carbonx_graph.training import pretraining


def train(
    data: Source, output: FilePath, *, steps: int = 20_000, seed: int = 0, **reading: Unpack[Reading]
) -> Path:
    """Train the bundled network from scratch on many grids, and store it in the folder `output`.

    An interrupted run resumes from `OUTPUT.checkpoint` when called again with the same arguments.

    Returns:
        The folder, for `model=`.

    Raises:
        InputError: The data is unusable, `output` holds other files, or the checkpoint is another run's.
    """
    steps, seed = check_count(steps, "--steps"), check_count(seed, "--seed", least=0)
    folder = Path(output).expanduser()
    pretraining.pretrain(read_panel(data, ReadOptions(**reading)), folder, steps=steps, seed=seed)
    return folder
