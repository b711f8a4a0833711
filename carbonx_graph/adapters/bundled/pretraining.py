"""Pretrain the bundled network from scratch on a corpus of series and on simulated grids."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from torch import Tensor

from carbonx_graph.adapters.bundled.adapter import Bundled
from carbonx_graph.adapters.bundled.network import Architecture
from carbonx_graph.adapters.bundled.v1.loss import forecast_loss
from carbonx_graph.adapters.bundled.v1.network import MixerNetwork
from carbonx_graph.core.forecaster import MAX_HORIZON
from carbonx_graph.core.panel import DAY_HOURS, Panel
from carbonx_graph.training.checkpoints import checkpoint_beside, fingerprint
from carbonx_graph.training.corpus import Corpus, invent_grids, random_gaps
from carbonx_graph.training.layers import seeded
from carbonx_graph.training.loop import Schedule, train
from carbonx_graph.training.pretraining import simulated_corpus, store_pretrained

_REAL_WINDOWS, _SYNTHETIC_WINDOWS = 104, 24


def pretrain(panel: Panel, folder: Path, *, steps: int, seed: int) -> None:
    """Train a new network and store it in `folder`, resuming from `FOLDER.checkpoint` if that exists."""
    checkpoint = checkpoint_beside(folder)
    with seeded(seed):
        network = MixerNetwork(Architecture())
    past = network.architecture.context_days * DAY_HOURS
    real = Corpus(panel, past, MAX_HORIZON)
    synthetic = Corpus(simulated_corpus(steps, seed), past, MAX_HORIZON)

    def batch_loss(random: np.random.Generator) -> Tensor:
        drawn = real.draw(random, _REAL_WINDOWS), synthetic.draw(random, _SYNTHETIC_WINDOWS)
        windows = np.concatenate([part for part, _ in drawn])
        origins = np.concatenate([part for _, part in drawn])
        invent_grids(random, windows, origins, real)
        windows[:, :past][random_gaps(random, len(windows), past)] = np.nan
        return forecast_loss(network, windows, origins, random)

    schedule = Schedule(steps, learning_rate=2.5e-3, weight_decay=0.15, seed=seed, muon=True)
    train(network, batch_loss, schedule, checkpoint=checkpoint, identity=fingerprint(panel))
    store_pretrained(Bundled(network), panel, folder, schedule)
