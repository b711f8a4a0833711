"""Training windows drawn from a panel, and the augmentations that stretch a small corpus."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import DAY_HOURS, WEEK_HOURS, Floats, Integers, Mask, Panel

_LONGEST_BRIDGED_HOLE = 30 * DAY_HOURS
# Sunday 00:00 UTC, the middle of a weekend, counted from the epoch's Thursday.
MID_WEEKEND = 72


class Corpus:
    """Draws windows of `past + future` hours around origins that have data just before and after them.

    A hole of over 30 days in all grids splits the panel, and no window reaches across it.

    Args:
        every_day: Draw all observed days alike, as an unbiased mean needs. Otherwise days of zeros are
            left out, and days that repeat the one before are drawn less often.

    Raises:
        InputError: No grid has two days of data in a row.
    """

    def __init__(self, panel: Panel, past: int, future: int, *, every_day: bool = False) -> None:
        self.past = past
        values, self.hours = _widen_holes(panel, past, future)
        self.windows = sliding_window_view(values, past + future, axis=1)
        days = values[:, : values.shape[1] // DAY_HOURS * DAY_HOURS].reshape(len(values), -1, DAY_HOURS)
        usable = (days >= 0 if every_day else days > 0).sum(axis=2) >= DAY_HOURS // 4
        self.grids, self.days = np.nonzero(usable[:, :-1] & usable[:, 1:])
        if not len(self.days):
            kind = "values" if every_day else "positive values"
            raise InputError(f"No grid has two days of {kind} in a row. Train on more data.")
        # Publishers fill outages by repeating the day before, which teaches nothing about real grids.
        repeated = (days[self.grids, self.days] == days[self.grids, self.days + 1]).mean(axis=1)
        weights = 1 - (0 if every_day else 0.9) * repeated
        ends = self.days[:, None] + [-past // DAY_HOURS - 3, future // DAY_HOURS + 4]
        whole = usable[self.grids[:, None], ends.clip(0, usable.shape[1] - 1)].all(axis=1)
        self.any_window, self.whole_window = np.cumsum(weights), np.cumsum(weights * (whole + 1e-6))

    def draw(
        self, random: np.random.Generator, count: int, like: Integers | None = None
    ) -> tuple[Floats, Integers]:
        """Give windows (count, past + future) and their origins' hour numbers.

        Args:
            like: Origins whose hour of the week the new ones share, so that the windows can be blended.
                These are drawn where the data spans the whole window, if it does anywhere.
        """
        weights = self.any_window if like is None else self.whole_window
        picks = np.searchsorted(weights, random.uniform(0, weights[-1], count))
        columns = (self.days[picks] + 1) * DAY_HOURS + random.integers(DAY_HOURS, size=count)
        if like is not None:
            columns += (like - self.hours[columns] + WEEK_HOURS // 2) % WEEK_HOURS - WEEK_HOURS // 2
        columns = columns.clip(self.past, self.past + self.windows.shape[1] - 1)
        return self.windows[self.grids[picks], columns - self.past], self.hours[columns]


def _widen_holes(panel: Panel, past: int, future: int) -> tuple[Floats, Integers]:
    """Pad each unbroken stretch with NaN and join them; also give each column's hour number."""
    seen = panel.start + np.flatnonzero(~np.isnan(panel.values).all(axis=0))
    if not len(seen):
        raise InputError("There are no values to train on. Give more data.")
    parts, hours = [], []
    for stretch in np.split(seen, np.flatnonzero(np.diff(seen) > _LONGEST_BRIDGED_HOLE) + 1):
        first, end = int(stretch[0]), int(stretch[-1]) + 1
        padding = (past, future + WEEK_HOURS)
        parts.append(
            np.pad(panel.between(first, end).astype(np.float32), ((0, 0), padding), constant_values=np.nan)
        )
        hours.append(np.arange(first - padding[0], end + padding[1]))
    return np.concatenate(parts, axis=1).clip(min=0), np.concatenate(hours)


def choose_rows(random: np.random.Generator, windows: Floats, chance: float) -> Integers:
    """Pick each row of `windows` with this chance."""
    return np.flatnonzero(random.random(len(windows)) < chance)


def _near_one(windows: Floats, past: int) -> Floats:
    """Divide each window by the peak of its last day of history; NaN if that day is empty or all zero."""
    peak = np.fmax.reduce(windows[:, past - DAY_HOURS : past], axis=1, keepdims=True)
    return windows / np.where(peak > 0, peak, np.nan)


def reverse_time(windows: Floats, origins: Integers, rows: Integers, past: int) -> None:
    """Run those `rows` backwards, in place, that have values at both ends. `past` hours precede an origin."""
    rows = rows[~np.isnan(windows[rows, 0] + windows[rows, -1])]
    windows[rows] = windows[rows, ::-1]
    # Mirroring the clock about the middle of a weekend keeps weekends on weekends.
    origins[rows] = (2 * MID_WEEKEND - (origins[rows] + windows.shape[1] - 2 * past)) % WEEK_HOURS


def invent_grids(random: np.random.Generator, windows: Floats, origins: Integers, corpus: Corpus) -> None:
    """Turn windows, in place, into those of plausible other grids.

    All real grids share a few years of weather, which a network would otherwise learn by heart.
    """
    past = corpus.past
    rows = choose_rows(random, windows, 0.6)
    own, other = (
        _near_one(windows[rows], past),
        _near_one(corpus.draw(random, len(rows), origins[rows])[0], past),
    )
    share = random.random((len(rows), 1), np.float32)
    windows[rows] = share * own + (1 - share) * other

    rows = choose_rows(random, windows, 0.5)
    powers = np.exp(random.normal(0, 0.35, (len(rows), 1))).astype(np.float32)
    windows[rows] = _near_one(windows[rows], past) ** powers

    rows = choose_rows(random, windows, 0.15)
    windows[rows] = 1 / (_near_one(windows[rows], past) + 0.01)

    reverse_time(windows, origins, choose_rows(random, windows, 0.2), past)
    origins += random.integers(-4, 5, len(origins))

    rows = choose_rows(random, windows, 0.02)
    floors = random.uniform(0.2, 0.8, (len(rows), 1))
    windows[rows] = np.maximum(_near_one(windows[rows], past) - floors, 0)


def random_gaps(random: np.random.Generator, count: int, length: int, patchy: float = 0.04) -> Mask:
    """Mark hours to hide in `count` histories: short pasts, late data, and scattered patches.

    Each of three sizes of patch is cut from the share `patchy` of the histories.
    """
    age = np.arange(length - 1, -1, -1, dtype=np.int32)
    hidden = np.zeros((count, length), bool)

    def log_uniform(chance: float, low: float, high: float) -> tuple[Integers, Floats]:
        rows = np.flatnonzero(random.random(count) < chance)
        return rows, np.exp(random.uniform(np.log(low), np.log(high), (len(rows), 1)))

    rows, kept = log_uniform(0.12, 20, length)
    hidden[rows] |= age >= kept
    rows, late = log_uniform(0.04, 1, 240)
    hidden[rows] |= age < late
    for patch in (1, 8, 48):
        rows, share = log_uniform(patchy, 0.05, 0.75)
        patches = random.random((len(rows), length // patch + 2), np.float32) < share
        hidden[rows] |= patches[:, (age + random.integers(patch)) // patch]
    return hidden
