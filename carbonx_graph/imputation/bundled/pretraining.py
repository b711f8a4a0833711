"""Pretrain the bundled imputer on a corpus of hourly series, on simulated grids and on synthetic detail."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from torch import Tensor

from carbonx_graph.core.panel import DAY_HOURS, Panel
from carbonx_graph.data.simulator import simulate
from carbonx_graph.imputation.bundled.features import WINDOW_DAYS
from carbonx_graph.imputation.bundled.imputer import BundledImputer
from carbonx_graph.imputation.bundled.network import ImputerArchitecture, ImputerNetwork
from carbonx_graph.training.checkpoints import checkpoint_beside, fingerprint
from carbonx_graph.training.corpus import Corpus, invent_grids
from carbonx_graph.training.imputation_data import add_detail, hide_patches
from carbonx_graph.training.layers import half_precision, seeded
from carbonx_graph.training.loop import Schedule, train
from carbonx_graph.training.pretraining import simulated_grids, store_pretrained

_STEP_MINUTES, _STEP_CHANCES = (60, 30, 15, 5), (0.7, 0.1, 0.12, 0.08)
_WINDOWS = {60: 32, 30: 12, 15: 8, 5: 4}
_HALF_WINDOW = WINDOW_DAYS * DAY_HOURS // 2


def pretrain_imputer(panel: Panel, folder: Path, *, steps: int, seed: int) -> None:
    """Train a new imputer and store it in `folder`, resuming from `FOLDER.checkpoint` if that exists."""
    checkpoint = checkpoint_beside(folder)
    with seeded(seed):
        network = ImputerNetwork(ImputerArchitecture())
    real = Corpus(panel, _HALF_WINDOW, _HALF_WINDOW)
    simulated = simulate(simulated_grids(steps // 10), 500, seed=seed).intensity
    synthetic = Corpus(simulated, _HALF_WINDOW, _HALF_WINDOW)

    def batch_loss(random: np.random.Generator) -> Tensor:
        step_minutes = int(random.choice(_STEP_MINUTES, p=_STEP_CHANCES))
        count = _WINDOWS[step_minutes]
        windows, origins = real.draw(random, count)
        windows[: count // 12] = synthetic.draw(random, count // 12)[0]
        invent_grids(random, windows[count // 2 :], origins[count // 2 :], real)
        if step_minutes < 60:
            windows = add_detail(random, windows, 60 // step_minutes)
        for row in np.flatnonzero(random.random(count) < 0.08):  # Users also bring just a few days.
            windows[row, random.integers(windows.shape[1] // 40, windows.shape[1] // 3) :] = np.nan
        hidden = hide_patches(random, count, windows.shape[1], step_minutes)
        with half_precision():
            return network.loss(windows, hidden, step_minutes)

    schedule = Schedule(steps, learning_rate=2e-3, weight_decay=0.05, seed=seed, muon=True)
    train(network, batch_loss, schedule, checkpoint=checkpoint, identity=fingerprint(panel))
    store_pretrained(BundledImputer(network), panel, folder, schedule)
