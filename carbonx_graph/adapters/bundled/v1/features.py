"""What the bundled network sees: scale-free summaries of a history, for each hour of the day."""

from __future__ import annotations

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from carbonx_graph.core.panel import DAY_HOURS, EPOCH_WEEKDAY, WEEK_DAYS, WEEK_HOURS

HOUR_FEATURES = 69
SERIES_FEATURES_BESIDE_WEEKS = 174
# Added to value / mean before the logarithm, so that zeros are ordinary values.
_ZERO_OFFSET = 0.02


class Scale(NamedTuple):
    """Maps values to standardised logarithms and back. Each field has shape (series, 1, 1)."""

    mean: Tensor
    centre: Tensor
    spread: Tensor

    def centred_log(self, values: Tensor) -> Tensor:
        """Give the logarithm of `values` (series, day, hour) around the centre, not yet standardised."""
        return (values / self.mean + _ZERO_OFFSET).log() - self.centre

    def restore(self, standardised: Tensor) -> Tensor:
        """Turn standardised logarithms (series, any, any) back into non-negative values."""
        logarithm = (standardised * self.spread + self.centre).clamp(max=8)
        return (logarithm.exp() - _ZERO_OFFSET).clamp_min(0) * self.mean


class Features(NamedTuple):
    """The network's input. Days and hours count from the origin, whatever its clock time.

    Attributes:
        hours: Shape (series, hour, feature).
        series: Shape (series, feature).
        profile: The recent mean day in standardised logarithms, shape (series, hour).
        weekday: UTC weekday of each hour of the first forecast day, 0 for Monday; (series, hour).
        scale: How the history was standardised.
    """

    hours: Tensor
    series: Tensor
    profile: Tensor
    weekday: Tensor
    scale: Scale


class Summariser(nn.Module):
    """Computes `Features` from `days` days of history, a whole number of weeks. It learns nothing."""

    def __init__(self, days: int) -> None:
        super().__init__()
        age = torch.arange(days - 1.0, -1, -1)
        distance = (age[:, None] - age).abs()

        def decay(*half_lives: float) -> Tensor:
            return torch.stack([0.5 ** (age / half_life) for half_life in half_lives])

        def normalised(weights: Tensor) -> Tensor:
            return weights / weights.sum(1, keepdim=True)

        self.days = days
        self.scale_weights = decay(10)[0]
        self.profile_weights = decay(1.5, 4, 10, 30)
        self.moment_weights = decay(7, 30)
        self.weekday_weights = (torch.arange(days) % WEEK_DAYS == torch.arange(WEEK_DAYS)[:, None]) * decay(
            35
        )
        self.remove_week = torch.eye(days) - normalised((distance <= 3).float())
        self.remove_trend = torch.eye(days) - normalised(0.5 ** (distance / 7))

    def forward(self, history: Tensor, origins: Tensor) -> Features:
        """Summarise `history` (series, days × 24), NaN where missing, that ends at hour numbers `origins`."""
        history = history.view(len(history), self.days, DAY_HOURS)
        seen = (history == history).float()
        values, scale = self._standardise(history.nan_to_num(0).clamp_min(0), seen)

        profiles = (self.profile_weights @ values) / (self.profile_weights @ seen + 1e-3)
        profile = profiles[:, 2]
        values = values + (1 - seen) * profile[:, None]
        weekly = (self.weekday_weights @ (self.remove_week @ values * seen)) / (
            self.weekday_weights @ seen + 0.7
        )
        anomalies = (self.remove_trend @ values - 0.6 * weekly.repeat(1, self.days // WEEK_DAYS, 1)) * seen

        support = self.moment_weights @ seen + 0.5
        squares = anomalies * anomalies
        variance = self.moment_weights @ squares / support
        skew = (
            self.moment_weights[1:] @ (squares * anomalies) / support[:, 1:] / (variance[:, 1:] + 0.01) ** 1.5
        )
        last_hour, day_mean = anomalies[:, :, -1], anomalies.mean(2)
        after_last_hour = self._slopes(anomalies, last_hour, (1, 2, 3))
        after_day_mean = self._slopes(anomalies, day_mean, (0, 1, 2, 3))

        clock = origins[:, None] + torch.arange(DAY_HOURS)
        weekday = (clock // DAY_HOURS + EPOCH_WEEKDAY) % WEEK_DAYS
        days_until = (torch.arange(WEEK_DAYS)[:, None] - weekday[:, None]) % WEEK_DAYS
        day_angle = clock[:, None] % DAY_HOURS * (2 * math.pi / DAY_HOURS)
        week_angles = origins[:, None] % WEEK_HOURS * (2 * math.pi / WEEK_HOURS) * torch.tensor([1, 2, 3, 7])

        fortnight, spread = values[:, -14:], scale.spread[:, 0]
        hours = [
            fortnight,
            fortnight.amax(1, keepdim=True),
            fortnight.amin(1, keepdim=True),
            seen[:, -3:],
            support / self.moment_weights.sum(1, keepdim=True),
            profiles,
            weekly,
            weekly.gather(1, days_until),
            anomalies[:, -3:],
            variance.sqrt(),
            skew.clamp(-3, 3) / 2,
            3 * self.moment_weights @ anomalies.tanh() / support,
            after_last_hour,
            after_last_hour * last_hour[:, -1, None, None],
            after_day_mean,
            after_day_mean[:, 1:] * day_mean[:, -1, None, None],
            (days_until == 0).float(),
            day_angle.sin(),
            day_angle.cos(),
        ]
        series = [
            values[:, -2:].flatten(1),
            anomalies[:, -2:].flatten(1),
            profile,
            values[:, -21:].mean(2),
            values[:, -7:].std(2),
            values.view(len(values), self.days // WEEK_DAYS, -1).mean(2),
            seen[:, -7:].mean(2),
            (spread + 1e-3).log() / 2 + 1,
            spread.clamp(max=2) * 2,
            variance.mean(2).sqrt(),
            after_last_hour.mean(2),
            after_day_mean.mean(2),
            week_angles.sin(),
            week_angles.cos(),
        ]
        return Features(torch.cat(hours, 1).transpose(1, 2), torch.cat(series, 1), profile, weekday, scale)

    def _standardise(self, history: Tensor, seen: Tensor) -> tuple[Tensor, Scale]:
        """Standardise logarithms by their recent mean and spread. Missing hours come out as 0."""
        weight = (seen.sum(2) @ self.scale_weights).clamp_min(1e-12)

        def recent_mean(values: Tensor) -> Tensor:
            return (values.sum(2) @ self.scale_weights / weight)[:, None, None]

        mean = recent_mean(history)
        logarithms = (history / mean.clamp_min(1e-30) + _ZERO_OFFSET).log() * seen
        centre = recent_mean(logarithms)
        centred = (logarithms - centre) * seen
        spread = recent_mean(centred * centred).sqrt()
        return (centred / (spread + 1e-4)).clamp(-6, 6), Scale(mean, centre, spread)

    def _slopes(self, anomalies: Tensor, cause: Tensor, lags: tuple[int, ...]) -> Tensor:
        """Regress each hour's anomaly on a daily `cause` some days before; shape (series, lag, hour).

        These tell the network how long a surprise lasts in this grid, which it could hardly infer itself.
        """
        weighted = cause * self.moment_weights[1]
        lagged = torch.stack([nn.functional.pad(weighted, (lag, 0))[:, : self.days] for lag in lags], 1)
        return lagged @ anomalies / ((weighted * cause).sum(1) + 0.3)[:, None, None]
