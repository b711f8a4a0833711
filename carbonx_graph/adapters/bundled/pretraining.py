"""Pretrain the bundled network from scratch on a corpus of series and on simulated grids."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from torch import Tensor

from carbonx_graph.adapters.base import MAX_HORIZON
from carbonx_graph.adapters.bundled.adapter import Bundled
from carbonx_graph.adapters.bundled.loss import forecast_loss
from carbonx_graph.adapters.bundled.network import Architecture, MixerNetwork
from carbonx_graph.core.panel import DAY_HOURS, Panel
from carbonx_graph.data.simulator import simulate
from carbonx_graph.imputation.bundled.imputer import BundledImputer
from carbonx_graph.training.checkpoints import checkpoint_beside, fingerprint
from carbonx_graph.training.corpus import Corpus, invent_grids, random_gaps
from carbonx_graph.training.layers import seeded
from carbonx_graph.training.loop import Schedule, train

_REAL_WINDOWS, _SYNTHETIC_WINDOWS = 104, 24
_STEPS_PER_SIMULATED_GRID, _MOST_SIMULATED_GRIDS = 20, 1200


def simulated_corpus(steps: int, seed: int) -> Panel:
    """Simulate as many grids as a run of this length can use."""
    return simulate(
        min(6 + steps // _STEPS_PER_SIMULATED_GRID, _MOST_SIMULATED_GRIDS), 500, seed=seed
    ).intensity


def store_pretrained(model: Bundled | BundledImputer, panel: Panel, folder: Path, schedule: Schedule) -> None:
    """Store a model with a record of its corpus and its run, and remove the run's checkpoint."""
    model.trained_until = panel.end
    model.save(
        folder,
        {
            "corpus": fingerprint(panel),
            "grids": len(panel.grids),
            "steps": schedule.steps,
            "seed": schedule.seed,
        },
    )
    checkpoint_beside(folder).unlink()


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
