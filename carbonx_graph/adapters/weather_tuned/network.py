"""Small networks that learn how one grid's errors respond to its weather, its mix and the clock."""

from __future__ import annotations

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d
from torch import Tensor, nn

from carbonx_graph.core.panel import DAY_HOURS, Floats
from carbonx_graph.stages.profiles import usual_and_latest
from carbonx_graph.stages.ridge import FITTED_LEADS
from carbonx_graph.stages.weather.stage import GridForecasts
from carbonx_graph.stages.weather.standardised import MARGIN_HOURS

MEMBERS = 4
_WIDTHS = (96, 64, 1)
_NOISE, _DROPOUT = 0.3, 0.2


def residual_inputs(features: Floats, grid: GridForecasts) -> Floats:
    """Add to the regression's `features` (origin, lead, feature) what only a network can use."""
    standardised, origins, point = grid.weather, grid.origins, grid.point
    horizon = point.shape[1]
    ahead, usual = np.nan_to_num(standardised.ahead[:, MARGIN_HOURS:]), usual_and_latest(standardised.past)[0]
    leads = np.arange(horizon)
    angle = (origins[:, None] + leads) % DAY_HOURS * (2 * np.pi / DAY_HOURS)
    plain = [
        np.broadcast_to(np.log1p(np.minimum(leads, FITTED_LEADS - 1)), point.shape),
        *(wave(turns * angle) for wave in (np.sin, np.cos) for turns in (1, 2)),
        np.log(np.where(point > 0, point, np.nan) if grid.scale is None else grid.scale.unit),
    ]
    parts = [
        features,
        *(uniform_filter1d(ahead, hours, axis=1, mode="nearest") for hours in (1, 13, 37)),
        np.tile(usual, (1, horizon // DAY_HOURS, 1)),
        np.stack(plain, axis=2),
    ]
    return np.concatenate(parts, axis=2, dtype=np.float32)


class ResidualMLP(nn.Module):
    """`MEMBERS` perceptrons side by side. Each predicts the error that the weather stage regresses."""

    centre: Tensor
    spread: Tensor
    size: Tensor

    def __init__(self, inputs: int) -> None:
        super().__init__()
        shapes = list(zip((inputs, *_WIDTHS[:-1]), _WIDTHS, strict=True))
        self.weights = nn.ParameterList(
            torch.empty(MEMBERS, *shape).uniform_(-1, 1) / shape[0] ** 0.5 for shape in shapes
        )
        self.biases = nn.ParameterList(torch.zeros(MEMBERS, 1, width) for width in _WIDTHS)
        for name, count in {"centre": inputs, "spread": inputs, "size": 1}.items():
            self.register_buffer(name, torch.ones(count))

    def standardise_by(self, inputs: Tensor, errors: Tensor) -> None:
        """Take the scales from training rows: `inputs` (row, input) and `errors` (row,)."""
        self.centre = inputs.nanmean(0).nan_to_num(0)
        self.spread = (inputs - self.centre).square().nanmean(0).sqrt().nan_to_num(0) + 1e-2
        self.size = errors.std()[None] + 1e-4

    def forward(self, inputs: Tensor) -> Tensor:
        """Map (member, row, input), NaN where unknown, to (member, row)."""
        state = ((inputs - self.centre) / self.spread).nan_to_num(0).clamp(-6, 6)
        if self.training:
            state = state + _NOISE * torch.randn_like(state)
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            state = state @ weight + bias
            if layer < len(_WIDTHS) - 1:
                state = nn.functional.dropout(
                    nn.functional.silu(state), _DROPOUT, self.training and not layer
                )
        return state[..., 0] * self.size

    @torch.no_grad()
    def predict(self, inputs: Floats) -> Floats:
        """Give the members' mean for `inputs` (origin, lead, input)."""
        rows = torch.from_numpy(inputs).flatten(0, 1)
        return (
            torch.cat([self(some[None]).mean(0) for some in rows.split(2048)]).view(inputs.shape[:2]).numpy()
        )
