"""What pretraining the bundled forecaster and the bundled imputer share."""

from __future__ import annotations

from pathlib import Path

from carbonx_graph.core.panel import Panel
from carbonx_graph.training.checkpoints import checkpoint_beside, fingerprint
from carbonx_graph.training.loop import Schedule
from carbonx_graph.training.trainable import Trainable

_STEPS_PER_SIMULATED_GRID, _MOST_SIMULATED_GRIDS = 20, 1200


def simulated_grids(steps: int) -> int:
    """Count the simulated grids that a run of this length can use."""
    return min(6 + steps // _STEPS_PER_SIMULATED_GRID, _MOST_SIMULATED_GRIDS)


def store_pretrained(model: Trainable, panel: Panel, folder: Path, schedule: Schedule) -> None:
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
