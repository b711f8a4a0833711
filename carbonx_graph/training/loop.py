"""The one training loop: seeded step by step, resumable, and stopping early on validation."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np
import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor, nn

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.progress import track
from carbonx_graph.data.output import atomic_path
from carbonx_graph.training.checkpoints import foreign_checkpoint
from carbonx_graph.training.layers import seeded

logger = get_logger(__name__)


@dataclass(frozen=True)
class Schedule:
    """How long and how fast to train.

    Attributes:
        steps: The most updates. The rate warms up, holds, and falls to zero over the last 70%.
        check_every: Steps between validations and between checkpoints.
        patience: Stop after this many validations without a new best.
        muon: Update linear layers with Muon, which learns faster from scratch; AdamW does the rest.
    """

    steps: int
    learning_rate: float
    weight_decay: float = 0.0
    seed: int = 0
    check_every: int = 500
    patience: int | None = None
    muon: bool = False

    def rate(self, step: int) -> float:
        """Give the learning rate of a step."""
        warm_up = (step + 1) / min(50, 1 + self.steps // 10)
        return self.learning_rate * min(warm_up, 1, (1 - step / self.steps) / 0.7)


@dataclass
class Outcome:
    """Steps taken, and the validation error before the first step and at each check."""

    steps: int = 0
    errors: list[float] = field(default_factory=list)

    @property
    def improved(self) -> bool:
        """Whether any trained weights did better on validation than the initial ones."""
        return min(self.errors) < self.errors[0]

    @property
    def checks_since_best(self) -> int:
        """Count the validations after the best one."""
        return len(self.errors) - 1 - int(np.argmin(self.errors))


def train(
    network: nn.Module,
    batch_loss: Callable[[np.random.Generator], Tensor],
    schedule: Schedule,
    *,
    validate: Callable[[], float] | None = None,
    checkpoint: Path | None = None,
    identity: str = "",
    keep_initial: bool = True,
) -> Outcome:
    """Train the parameters of `network` that require gradients, and leave it in evaluation mode.

    Args:
        batch_loss: Draws one batch with the generator that it is given, and returns its loss.
        validate: Returns the error on held-out data. The best weights are kept, even the initial ones.
        checkpoint: A file to save progress in and to resume from. The caller removes it when done.
        identity: Describes the data and settings, so that another run's checkpoint is refused.
        keep_initial: If False, the initial weights are not validated, and count as infinitely wrong.

    Raises:
        InputError: The checkpoint is damaged or belongs to another run, or the loss is not finite.
    """
    run = _Run(network, schedule, identity)
    if checkpoint and checkpoint.exists():
        run.restore(checkpoint)
        logger.info("Resuming from step %d of %d.", run.outcome.steps, schedule.steps)
    elif validate:
        run.check(validate if keep_initial else lambda: math.inf)

    with seeded():
        for step in track(range(run.outcome.steps, schedule.steps), "Training", "Lower --steps."):
            if validate and schedule.patience and run.outcome.checks_since_best >= schedule.patience:
                break
            run.step(batch_loss)
            if (step + 1) % schedule.check_every == 0 or step + 1 == schedule.steps:
                if validate:
                    run.check(validate)
                if checkpoint:
                    run.save(checkpoint)
    network.load_state_dict(run.best, strict=False)
    network.eval()
    return run.outcome


class _Run:
    """Everything that a checkpoint holds."""

    def __init__(self, network: nn.Module, schedule: Schedule, identity: str) -> None:
        self.network, self.schedule = network, schedule
        self.identity = json.dumps([identity, asdict(schedule)])
        self.weights = {name: value for name, value in network.named_parameters() if value.requires_grad}
        self.best: dict[str, Tensor] = {}
        self.outcome = Outcome()

        linear = {id(layer.weight) for layer in network.modules() if isinstance(layer, nn.Linear)}
        matrices = [weight for weight in self.weights.values() if schedule.muon and id(weight) in linear]
        others = [weight for weight in self.weights.values() if not (schedule.muon and id(weight) in linear)]
        decay = schedule.weight_decay
        self.optimisers: list[torch.optim.Optimizer] = [
            torch.optim.AdamW(others, weight_decay=decay / 10 if matrices else decay, fused=True)
        ]
        if matrices:
            self.optimisers.append(
                torch.optim.Muon(matrices, weight_decay=decay, adjust_lr_fn="match_rms_adamw")
            )

    def step(self, batch_loss: Callable[[np.random.Generator], Tensor]) -> None:
        # Seeding each step afresh makes a resumed run repeat an unbroken one exactly.
        random = np.random.default_rng([self.schedule.seed, self.outcome.steps])
        torch.default_generator.manual_seed(int(random.integers(2**62)))
        self.network.train()
        loss = batch_loss(random)
        if not math.isfinite(loss.item()):
            raise InputError(
                f"Training diverged at step {self.outcome.steps}. Check the data for wild values."
            )
        loss.backward()
        nn.utils.clip_grad_norm_(self.weights.values(), 1.0)
        for optimiser in self.optimisers:
            optimiser.param_groups[0]["lr"] = self.schedule.rate(self.outcome.steps)
            optimiser.step()
            optimiser.zero_grad()
        self.outcome.steps += 1

    def check(self, validate: Callable[[], float]) -> None:
        self.network.eval()
        with torch.no_grad():
            self.outcome.errors.append(validate())
        logger.debug("Step %d: validation error %.4f", self.outcome.steps, self.outcome.errors[-1])
        if self.outcome.checks_since_best == 0:
            self.best = {name: weight.detach().clone() for name, weight in self.weights.items()}

    def save(self, path: Path) -> None:
        tensors = {f"weights/{name}": weight.detach() for name, weight in self.weights.items()}
        tensors |= {f"best/{name}": weight for name, weight in self.best.items()}
        for number, optimiser in enumerate(self.optimisers):
            for index, state in optimiser.state_dict()["state"].items():
                tensors |= {f"{number}/{index}/{key}": value for key, value in state.items()}
        metadata = {"identity": self.identity, "outcome": json.dumps(asdict(self.outcome))}
        with atomic_path(path) as temporary:
            # Written here and not by safetensors, so that a full disk is an ordinary OSError.
            temporary.write_bytes(save({name: one.contiguous() for name, one in tensors.items()}, metadata))

    def restore(self, path: Path) -> None:
        groups: dict[str, dict[str, Tensor]] = {}
        try:
            with safe_open(path, "pt") as file:
                metadata = file.metadata() or {}
                for key in file.keys():  # noqa: SIM118 (not a mapping)
                    group, _, name = key.partition("/")
                    groups.setdefault(group, {})[name] = file.get_tensor(key)
        except (OSError, SafetensorError) as error:
            raise foreign_checkpoint(path) from error
        if metadata.get("identity") != self.identity:
            raise foreign_checkpoint(path)
        self.outcome, self.best = Outcome(**json.loads(metadata["outcome"])), groups.get("best", {})
        self.network.load_state_dict(groups["weights"], strict=False)
        for number, optimiser in enumerate(self.optimisers):
            saved = optimiser.state_dict()
            for name, value in groups.get(str(number), {}).items():
                index, _, key = name.partition("/")
                saved["state"].setdefault(int(index), {})[key] = value
            optimiser.load_state_dict(saved)
