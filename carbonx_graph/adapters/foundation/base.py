"""What the adapters of published models share: loading, scaling, rolling and fine-tuning."""

from __future__ import annotations

import threading
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, ClassVar, Literal, Self, cast

import numpy as np
import torch
from torch import Tensor, nn

from carbonx_graph.adapters.base import Adapter, CovariateAdapter, Prediction
from carbonx_graph.adapters.cache import source_digest
from carbonx_graph.adapters.foundation.checkpoint import Checkpoint
from carbonx_graph.adapters.foundation.distributions import around_point, from_quantiles
from carbonx_graph.adapters.foundation.hub import fetch
from carbonx_graph.adapters.foundation.options import PRECISIONS, ModelOptions, is_folder, parse_choice
from carbonx_graph.adapters.foundation.releases import FAMILIES, RELEASES, is_installed
from carbonx_graph.adapters.foundation.series import Standardiser, bridged
from carbonx_graph.core import storage
from carbonx_graph.core.errors import InputError, install_command, missing_extra
from carbonx_graph.core.panel import Floats, Integers
from carbonx_graph.training.layers import pinball, seeded
from carbonx_graph.training.trainable import Tunable

DECILES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
# A target after a nearly flat history can lie thousands of deviations away, and would swamp a batch.
WILDEST_SCORE = 20
_DISTRIBUTIONS = {"chronos": "chronos-forecasting"}
# Random generators, warning filters and MOMENT's normaliser are state that threads would share.
_RUNNING = threading.RLock()


class Published(Adapter):
    """A network from another library, given what its authors' documented call gives it.

    Attributes:
        family: The name in the table of models, and of the extra.
        version: Numbers the way in which the network is called. A fine-tuned folder records it.
        cached: Whether its forecasts take longer to compute than to look up.
        probabilities: The quantiles that the network gives. A lone 0.5 means that it gives just a point.
        default_context: The hours of history that it reads, unless `longest_context` is fewer.
        longest_context: The most that the option `context` may ask for.
        network: Its weights are in single precision; `precision` applies to the arithmetic of forecasts.
    """

    family: ClassVar[str]
    version: ClassVar[int] = 2
    cached: ClassVar[bool] = True
    precisions: ClassVar[tuple[str, ...]] = PRECISIONS
    probabilities: tuple[float, ...] = DECILES
    default_context: int = 2048
    longest_context: int
    batch_size = 32

    def __init__(self, checkpoint: Checkpoint, device: torch.device, precision: str) -> None:
        self.name, self.config = self.family, checkpoint.config
        self.trained_until, self.validated_until = checkpoint.trained_until, checkpoint.validated_until
        self.device, self.precision = device, precision
        self.network = self._build(checkpoint).to(device).eval()
        self.context_hours = min(checkpoint.context_hours or self.default_context, self.longest_context)
        if self.cached:
            code = _code(self.family, self.version)
            self.fingerprint = " ".join([checkpoint.digest(), device.type, precision, code])

    @classmethod
    @abstractmethod
    def _mismatch(cls, config: dict[str, Any]) -> str | None:
        """Say why a checkpoint with these settings cannot be served, if it cannot."""

    @abstractmethod
    def _build(self, checkpoint: Checkpoint) -> Any:
        """Import the library, give the filled network, and set the attributes that depend on it."""

    @abstractmethod
    def _forecast(self, history: Floats, horizon: int) -> Tensor:
        """Turn scaled rows (series, context_hours), NaN where missing, into (series, lead, output)."""

    def _scale(self, history: Floats) -> Standardiser:
        """Say how each row is scaled for the network."""
        return Standardiser.of(history)

    def _read(self, output: Floats, history: Floats, probabilities: Sequence[float]) -> Floats:
        """Turn what `_forecast` gave for scaled rows into (series, lead, point and quantiles)."""
        if len(self.probabilities) == 1:
            return around_point(output[..., 0], history, probabilities)
        return from_quantiles(output, self.probabilities, probabilities)

    @classmethod
    def load(cls, source: str | None = None) -> Self:
        """Load `[ID_OR_FOLDER][,OPTION=VALUE]...`, with the options of `ModelOptions`.

        Raises:
            InputError: The extra is missing, an option is bad, or the weights are out of reach or unsound.
        """
        choice = parse_choice(cls.family, source)
        if choice.covariates and not cls._may_take_covariates(choice):
            raise _no_covariates(choice.location or cls.family)
        if not is_installed(cls.family):
            raise missing_extra(f"--model {cls.family}", cls.family)
        if choice.precision not in cls.precisions:
            raise InputError(f"--model {cls.family} cannot run in {choice.precision}. Remove that option.")
        device = _usable_device(cls.family, choice.device)
        adapter = cls._open(cls._locate(choice), device, choice.precision)
        adapter.batch_size = choice.batch_size or adapter.batch_size
        adapter.context_hours = choice.context or adapter.context_hours
        if adapter.context_hours > adapter.longest_context:
            raise InputError(
                f"--model {cls.family}: this checkpoint reads at most {adapter.longest_context} hours. "
                f"Lower context={choice.context}."
            )
        if choice.covariates:
            if not adapter._takes_covariates():
                raise _no_covariates(choice.location or cls.family)
            adapter.reads = adapter.needs = ("weather",)
        return adapter

    @classmethod
    def _open(cls, folder: Path, device: torch.device, precision: str) -> Self:
        try:
            checkpoint, adapter_class = Checkpoint.read(folder, cls.family), cls
            cls._check(folder, checkpoint.config)
            if checkpoint.adapter_version == 1:
                from carbonx_graph.adapters.foundation.legacy import LEGACY

                adapter_class = cast(type[Self], LEGACY[cls.family])
            with _RUNNING, seeded():
                return adapter_class(checkpoint, device, precision)
        except InputError:
            raise
        except ImportError as error:
            command = install_command(cls.family)
            raise InputError(f"--model {cls.family}: a library fails ({error}). Run: {command}") from error
        except torch.OutOfMemoryError as error:
            raise InputError(f"--model {cls.family} does not fit on {device}. Choose another.") from error
        except Exception as error:  # Each library has its own ways to reject settings.
            cause = " ".join(str(error).split())[:200]
            raise InputError(
                f"{folder}: the checkpoint is damaged, or is not of {cls.family} "
                f"({type(error).__name__}: {cause}). Download it again, or choose another."
            ) from error

    @classmethod
    def _check(cls, location: object, config: dict[str, Any]) -> None:
        if reason := cls._mismatch(config):
            raise InputError(f"{location}: {reason}")

    @classmethod
    def _may_take_covariates(cls, choice: ModelOptions) -> bool:
        """Say no where that is known without a download."""
        return issubclass(cls, CovariateAdapter)

    def _takes_covariates(self) -> bool:
        return False

    @classmethod
    def _locate(cls, choice: ModelOptions) -> Path:
        if choice.location is None or not is_folder(choice.location):
            hub_id = choice.location or str(RELEASES[cls.family].hub_id)
            return fetch(cls.family, hub_id, choice.revision, lambda config: cls._check(hub_id, config))
        if choice.revision is not None:
            raise InputError(f"--model {cls.family}: only a hub model has revisions. Remove that option.")
        return Path(choice.location).expanduser()

    def predict(
        self, history: Floats, origins: Integers, horizon: int, probabilities: Sequence[float]
    ) -> Prediction:
        return self._predict(history, lambda rows: self._forecast(rows, horizon), probabilities)

    def _predict(
        self, history: Floats, forecast: Callable[[Floats], Tensor], probabilities: Sequence[float]
    ) -> Prediction:
        """Run `forecast` on the scaled rows, and read what is wanted off it, in the rows' unit."""
        scale = self._scale(history)
        scaled = scale.apply(history)
        with self._serving():
            output = forecast(scaled).float().cpu().numpy().astype(np.float64)
        values = scale.centre[..., None] + scale.spread[..., None] * self._read(output, scaled, probabilities)
        values[..., 1:].sort(axis=2)
        # A constant has no scale, and what a network makes of it is arbitrary.
        level, spread = Standardiser.of(history)
        values = np.where(spread[..., None] > 0, values, level[..., None])
        return Prediction(values[..., 0], values[..., 1:])

    @contextmanager
    def _serving(self) -> Iterator[None]:
        reduced = self.precision != "float32"
        arithmetic = torch.autocast(self.device.type, getattr(torch, self.precision)) if reduced else None
        try:
            with _RUNNING, torch.no_grad(), arithmetic or nullcontext():
                yield
        except torch.OutOfMemoryError as error:
            raise InputError(
                f"--model {self.name} ran out of memory. Give a batch-size below {self.batch_size}."
            ) from error

    @contextmanager
    def _same_draws(self) -> Iterator[None]:
        """Repeat one stream of random numbers, so that a row's samples depend on that row alone."""
        on_cpu = self.device.type == "cpu"
        with torch.random.fork_rng([] if on_cpu else [self.device], device_type=self.device.type):
            (torch.default_generator if on_cpu else torch).manual_seed(0)
            yield

    def _tensor(self, values: np.ndarray) -> Tensor:
        return torch.tensor(values, device=self.device)

    def _rolled(
        self,
        step: Callable[[Floats], Tensor],
        history: Floats,
        horizon: int,
        fed_back: Callable[[Tensor], Tensor] = lambda block: block.quantile(0.5, dim=2),
    ) -> Tensor:
        """Reach `horizon` with a `step` of fixed length, by sliding the context over each block's median."""
        blocks = [step(history)]
        while sum(block.shape[1] for block in blocks) < horizon:
            latest = fed_back(blocks[-1].detach().float()).cpu().numpy()
            history = np.hstack([history, latest])[:, -self.context_hours :]
            blocks.append(step(history))
        return torch.cat(blocks, dim=1)[:, :horizon]

    def _gapless(self, forecast: Callable[[Floats], Tensor], history: Floats) -> Tensor:
        """Run a `forecast` that takes no NaN. Rows start at their first value; equal lengths go together."""
        starts, filled = np.argmax(~np.isnan(history), axis=1), bridged(history)
        groups = [forecast(filled[starts == start, start:]) for start in np.unique(starts)]
        return torch.cat(groups)[np.argsort(np.argsort(starts, kind="stable")).tolist()]


class TunablePublished(Published, Tunable):
    """A published model that can be trained further, always in single precision."""

    tuning_rates = {"head": 3e-4, "full": 1e-5}  # noqa: RUF012 (typed as a read-only mapping)
    tuning_batch = 16

    @abstractmethod
    def _heads(self, task: str) -> list[nn.Module]:
        """Give the layers that the mode "head" trains."""

    def trainable(self, mode: Literal["head", "full"], task: Literal["forecast", "impute"]) -> nn.Module:
        if self.reads:
            raise InputError(
                f"--model {self.name} is tuned on history alone. Remove covariates=yes here, and give it to "
                "the tuned folder instead."
            )
        heads = self._heads(task)
        self.fingerprint = None  # The weights are about to differ from the files.
        self.network.requires_grad_(mode == "full")
        for head in heads:
            head.requires_grad_(True)
        return self.network

    def forecast_loss(self, windows: Floats, origins: Integers, random: np.random.Generator) -> Tensor:
        history, target = np.hsplit(windows, [self.context_hours])
        level, spread = Standardiser.of(history)
        useful = (spread[:, 0] > 0) & ~np.isnan(target).all(axis=1)
        if not useful.any():
            return self._no_loss()
        target = target.clip(level - WILDEST_SCORE * spread, level + WILDEST_SCORE * spread)
        scale = self._scale(history[useful])
        return self._loss(scale.apply(history[useful]), scale.apply(target[useful]))

    def _loss(self, history: Floats, target: Floats) -> Tensor:
        """Give the pinball loss of the served forecast, on scaled rows."""
        forecast, actual = self._forecast(history, target.shape[1]), self._tensor(target)
        observed = ~actual.isnan()
        error = actual[observed][:, None] - forecast[observed]
        return 2 * pinball(error, torch.tensor(self.probabilities, device=self.device)).mean()

    def _no_loss(self) -> Tensor:
        """Give a loss that moves no weight, for a batch with nothing to learn from."""
        return torch.zeros((), device=self.device, requires_grad=True)

    def save(self, folder: Path, training: Mapping[str, Any]) -> None:
        manifest = {
            "adapter": self.family,
            "adapter_version": self.version,
            "config": self.config,
            "context_hours": self.context_hours,
            "trained_until": self.trained_until,
            "training": training,
        }
        storage.save(folder, "model", manifest, self.network)


def _no_covariates(model: str) -> InputError:
    return InputError(
        f"--model {model} takes no covariates; only Chronos-2 and 3 do. Remove covariates=yes, and --weather "
        "will correct its forecasts instead."
    )


def _usable_device(family: str, name: str) -> torch.device:
    try:
        device = torch.device(name)
        torch.zeros(1, device=device).item()
    except (AssertionError, ImportError, RuntimeError) as error:
        raise InputError(
            f"--model {family}: torch cannot use the device {name} here. Write device=cpu, or name one "
            "that this build of torch supports, such as cuda, cuda:1 or mps."
        ) from error
    return device


def _code(family: str, adapter_version: int) -> str:
    """Identify the code that a family's forecasts depend on: its adapter, what that shares, its libraries."""
    modules = ["base", "checkpoint", "decoder", "distributions", "series"]
    modules += [FAMILIES[family].target.partition(":")[0], *["legacy"] * (adapter_version == 1)]
    own = [f"adapters/foundation/{module}.py" for module in modules]
    parts = [source_digest(*own, "core/gaps.py", "core/quantiles.py")]
    for library in ("torch", *"|".join(FAMILIES[family].needs).split("|")):
        with suppress(PackageNotFoundError):
            parts.append(f"{library} {version(_DISTRIBUTIONS.get(library, library))}")
    return " ".join(parts)
