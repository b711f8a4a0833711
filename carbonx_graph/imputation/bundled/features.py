"""What the bundled imputer sees of a missing step: the edges of its gap, and that gap on other days."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from carbonx_graph.core.gaps import Gaps, steps_per_day
from carbonx_graph.core.panel import Floats, Integers

WINDOW_DAYS = 56
_OTHER_DAYS = np.array([-21, -14, *range(-9, 0), *range(1, 10), 14, 21])
_EDGE_STEPS = np.array([0, 1, 2, 3, 5, 8, 12, 18, 24])
_LAGS = (1, 2, 4, 8, 16)
CURVES, FACTS, DAY_FEATURES = 44, 45, 13


class Points(NamedTuple):
    """Features of some missing steps. Differences of values are in units of `scale`.

    Attributes:
        base: A first estimate, the daily profile plus the interpolated departure from it; (point,).
        scale: The window's typical change over a few steps; (point,).
        curves: Other estimates, as differences from `base`; (point, CURVES).
        facts: The step's place in its gap, and the character of the series; (point, FACTS).
        days: The same gap on other days; (point, day, DAY_FEATURES). The first feature is what that day
            would add to `base`.
    """

    base: Floats
    scale: Floats
    curves: Floats
    facts: Floats
    days: Floats


class Windows:
    """Windows (window, step) of whole days, with NaN gaps and at least one observed value each."""

    def __init__(self, values: Floats, step_minutes: int) -> None:
        self.step_minutes, self.period = step_minutes, steps_per_day(step_minutes)
        seen = ~np.isnan(values)
        self.gaps, self.seen = Gaps.of(seen), seen.astype(np.float32)
        self.mean, self.spread = np.nanmean(values, 1, keepdims=True), np.nanstd(values, 1, keepdims=True)
        self.spread = np.maximum(self.spread, 1e-9 * np.abs(self.mean) + 1e-300)
        values = np.nan_to_num((values - self.mean) / self.spread).astype(np.float32)

        self.straight = self.gaps.bridge(values)
        first = self._profile(values - self._level(self.straight), 12)
        detail = values - self._level(first + self.gaps.bridge(values - first))
        self.profile, self.steady_profile = self._profile(detail, 6), self._profile(detail, 25)
        self.anomaly = self.gaps.bridge(values - self.profile)
        self.filled = self.profile + self.anomaly

        changes = np.stack(
            [self._change(series, lag) for series in (values, self.anomaly) for lag in _LAGS], 1
        )
        self.scale = np.sqrt(np.mean(changes[:, 2:5] ** 2, axis=1)) + 1e-3
        pairs = self.seen[:, 1:] * self.seen[:, :-1]
        self.lowest, self.highest = self.straight.min(1), self.straight.max(1)
        self.character = np.column_stack(
            [
                np.log(changes / self.scale[:, None] + 0.01),
                np.log(self.scale),
                np.log(self._change(values - self.steady_profile, self.period) + 0.01),
                ((np.diff(values) == 0) * pairs).sum(1) / (pairs.sum(1) + 1) * 2,
                (np.abs(np.diff(values)) * pairs).sum(1) / (pairs.sum(1) + 1) / (changes[:, 0] + 1e-3) * 2
                - 1,
                self.seen.mean(1) * 2 - 1,
                np.full(len(values), np.log(step_minutes / 20)),
            ]
        )

    def _level(self, values: Floats) -> Floats:
        """Give the mean over the day around each step."""
        padding = (self.period // 2 + 1, (self.period - 1) // 2)
        totals = np.cumsum(np.pad(values, ((0, 0), padding), mode="edge"), axis=1)
        return (totals[:, self.period :] - totals[:, : -self.period]) / self.period

    def _profile(self, detail: Floats, half_life_days: float) -> Floats:
        """Average what was observed at each time of day, favouring nearby days. A day never counts itself."""
        shape = (len(detail), -1, self.period)
        days = np.arange(detail.shape[1] // self.period, dtype=np.float32)
        weights = 0.5 ** (np.abs(days[:, None] - days) / half_life_days) * (days[:, None] != days)
        totals = weights @ (detail * self.seen).reshape(shape)
        return (totals / (weights @ self.seen.reshape(shape) + 0.1)).reshape(detail.shape)

    def _change(self, values: Floats, lag: int) -> Floats:
        """Give the root mean square change between observations `lag` steps apart."""
        pairs = self.seen[:, lag:] * self.seen[:, :-lag]
        return np.sqrt(
            (((values[:, lag:] - values[:, :-lag]) ** 2 * pairs).sum(1) + 0.1) / (pairs.sum(1) + 0.2)
        )

    def restore(self, rows: Integers, standardised: Floats) -> Floats:
        """Turn estimates at points of these `rows` back into the unit of the values."""
        return self.mean[rows, 0] + self.spread[rows, 0] * standardised

    def describe(self, rows: Integers, steps: Integers) -> Points:
        """Describe the missing steps at (`rows`, `steps`). `base` and `scale` are in standard deviations."""
        length = self.filled.shape[1]
        left, right = self.gaps.left[rows, steps, None], self.gaps.right[rows, steps, None]
        share = self.gaps.share[rows, steps, None]
        here, scale, offset = steps[:, None], self.scale[rows, None], rows[:, None] * length

        def at(series: Floats, places: Integers) -> Floats:
            return series.take(offset + places.clip(0, length - 1))

        def seen_at(places: Integers) -> Floats:
            return at(self.seen, places) * ((places >= 0) & (places < length))

        def across(series: Floats, shift: Integers | int = 0) -> Floats:
            """Give how far a series bows away from the straight line across the gap."""
            line = (1 - share) * at(series, left + shift) + share * at(series, right + shift)
            return at(series, here + shift) - line

        base = at(self.filled, here)
        edges = np.hstack([left - _EDGE_STEPS, right + _EDGE_STEPS])
        curves = [
            at(self.straight, here) - base,
            across(self.steady_profile) - across(self.profile),
            at(self.filled, edges) - base,
            at(self.anomaly, edges) - at(self.anomaly, here),
            at(self.profile, here + np.array([-2, -1, 1, 2])) - at(self.profile, here),
            at(self.profile, np.hstack([left, right])) - at(self.profile, here),
        ]
        behind, ahead = np.abs(here - left), np.abs(right - here)
        facts = [
            self.character[rows],
            seen_at(np.delete(edges, [0, len(_EDGE_STEPS)], axis=1)),
            2 * share - 1,
            4 * share * (1 - share),
            np.log(np.hstack([behind, ahead])) - 1,
            2 / np.hstack([behind, ahead]),
            np.minimum((behind + ahead) / self.period, 3),
            np.hstack([left > here, right < here]) * 2,
            np.arcsinh(np.hstack([base, at(self.profile, here)])),
            np.arcsinh(np.hstack([base - self.lowest[rows, None], self.highest[rows, None] - base]) / scale),
        ]

        shifts = _OTHER_DAYS * self.period
        inside = (here + shifts >= 0) & (here + shifts < length)

        def contrast(places: Integers) -> Floats:
            return (at(self.filled, places + shifts) - at(self.filled, places)) / scale

        at_left, at_right = contrast(left), contrast(right)
        before, after = at_left - contrast(left - 2), at_right - contrast(right + 2)
        days = [
            across(self.anomaly, shifts) / scale * inside,
            at_left,
            at_right,
            before,
            after,
            np.abs(at_left) + np.abs(at_right),
            np.abs(at_left - at_right) + np.abs(before) + np.abs(after),
            contrast(here),
            seen_at(here + shifts),
            seen_at(left + shifts) * (1 - share) + seen_at(right + shifts) * share,
            inside,
            np.broadcast_to(np.log(np.abs(_OTHER_DAYS)) - 1.5, inside.shape),
            np.broadcast_to(_OTHER_DAYS % 7 == 0, inside.shape),
        ]
        return Points(
            base[:, 0],
            scale[:, 0],
            np.hstack(curves) / scale,
            np.concatenate(facts, axis=1, dtype=np.float32),
            np.stack(days, axis=2, dtype=np.float32),
        )
