"""Pretrain the bundled network from scratch on a corpus of series and on simulated grids."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from torch import Tensor

from carbonx_graph.adapters.bundled.adapter import Bundled
from carbonx_graph.adapters.bundled.features import CONTEXT_HOURS
from carbonx_graph.adapters.bundled.loss import forecast_loss
from carbonx_graph.adapters.bundled.module import TrainableNetwork
from carbonx_graph.adapters.bundled.network import Architecture
from carbonx_graph.adapters.bundled.synthetic import synthetic_corpus
from carbonx_graph.core.forecaster import MAX_HORIZON
from carbonx_graph.core.panel import DAY_HOURS, WEEK_HOURS, Floats, Integers, Panel
from carbonx_graph.training.checkpoints import checkpoint_beside, fingerprint
from carbonx_graph.training.corpus import MID_WEEKEND, Corpus, choose_rows, random_gaps, reverse_time
from carbonx_graph.training.layers import seeded
from carbonx_graph.training.loop import Schedule, train
from carbonx_graph.training.pretraining import simulated_grids, store_pretrained

_REAL_WINDOWS, _SYNTHETIC_WINDOWS = 108, 20


def pretrain(panel: Panel, folder: Path, *, steps: int, seed: int) -> None:
    """Train a new network and store it in `folder`, resuming from `FOLDER.checkpoint` if that exists."""
    checkpoint = checkpoint_beside(folder)
    with seeded(seed):
        network = TrainableNetwork(Architecture())
    real = Corpus(panel, CONTEXT_HOURS, MAX_HORIZON, every_day=True)
    simulated = synthetic_corpus(simulated_grids(steps), seed)
    synthetic = Corpus(simulated, CONTEXT_HOURS, MAX_HORIZON, every_day=True)

    def batch_loss(random: np.random.Generator) -> Tensor:
        drawn = real.draw(random, _REAL_WINDOWS), synthetic.draw(random, _SYNTHETIC_WINDOWS)
        _augment(random, *drawn[0], real)
        windows = np.concatenate([part for part, _ in drawn])
        windows[:, :CONTEXT_HOURS][random_gaps(random, len(windows), CONTEXT_HOURS, patchy=0.06)] = np.nan
        return forecast_loss(network, windows, np.concatenate([part for _, part in drawn]), random)

    schedule = Schedule(steps, learning_rate=2e-3, weight_decay=0.25, seed=seed, muon=True)
    train(network, batch_loss, schedule, checkpoint=checkpoint, identity=fingerprint(panel))
    weights = {name: weight.numpy() for name, weight in network.state_dict().items()}
    store_pretrained(Bundled(network.architecture, weights), panel, folder, schedule)


def _augment(random: np.random.Generator, windows: Floats, origins: Integers, corpus: Corpus) -> None:
    """Turn windows, in place, into those of plausible other grids, keeping zeros and spikes in proportion.

    All real grids share a few years of weather, which a network would otherwise learn by heart.
    """
    rows = choose_rows(random, windows, 0.8)
    share, other = random.random((len(rows), 1), np.float32), corpus.draw(random, len(rows), origins[rows])[0]
    windows[rows] = share * _near_one(windows[rows]) + (1 - share) * _near_one(other)

    rows = choose_rows(random, windows, 0.6)
    windows[rows] = _near_one(windows[rows]) ** np.exp(random.normal(0, 0.3, (len(rows), 1))).astype(
        np.float32
    )

    rows = choose_rows(random, windows, 0.1)
    windows[rows] = 1 / (_near_one(windows[rows]) + 0.5)

    rows = choose_rows(random, windows, 0.1)
    windows[rows] *= _weekends(random, origins[rows], windows.shape[1])

    reverse_time(windows, origins, choose_rows(random, windows, 0.3), corpus.past)
    origins += random.integers(-5, 6, len(origins))

    rows = choose_rows(random, windows, 0.04)
    windows[rows] = np.maximum(_near_one(windows[rows]) - random.uniform(0.3, 1.1, (len(rows), 1)), 0)


def _weekends(random: np.random.Generator, origins: Integers, length: int) -> Floats:
    """Draw factors (series, length) that lower or raise each weekend, for windows with these `origins`."""
    shape = (len(origins), 1)
    local = origins[:, None] + np.arange(WEEK_HOURS) + random.integers(-9, 10, shape)
    from_the_middle = np.abs((local - MID_WEEKEND + WEEK_HOURS // 2) % WEEK_HOURS - WEEK_HOURS // 2)
    weekend = np.clip(0.5 + (DAY_HOURS - from_the_middle) / random.uniform(1, 16, shape), 0, 1)
    depth = np.exp(random.uniform(np.log(0.04), np.log(0.6), shape)) * random.choice([1, 1, 1, 1, -1], shape)
    # The context is whole weeks, so a window starts at its origin's hour of the week.
    return (1 - depth * weekend).astype(np.float32)[:, np.arange(length) % WEEK_HOURS]


def _near_one(windows: Floats) -> Floats:
    """Divide each window by the mean of its last two weeks of history, if that is positive."""
    recent = windows[:, CONTEXT_HOURS - 2 * WEEK_HOURS : CONTEXT_HOURS]
    hours = np.maximum((recent == recent).sum(1, keepdims=True, dtype=np.float32), 1)
    mean = np.fmax(recent, 0).sum(1, keepdims=True) / hours
    return windows / np.where(mean > 0, mean, 1)
