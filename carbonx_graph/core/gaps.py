"""Where the gaps of a series are, and the straight line across them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from carbonx_graph.core.panel import Floats, Integers, Mask

DAY_MINUTES = 1440


def steps_per_day(step_minutes: int) -> int:
    """Count the steps nearest to one day."""
    return round(DAY_MINUTES / step_minutes)


class Gaps(NamedTuple):
    """The observations around every step; each field is shaped like the series, (..., step).

    Attributes:
        left: Position of the last observation at or before a step; the first one where there is none.
        right: Position of the next observation; the last one where there is none.
        share: How far a step lies from `left` toward `right`, 0 to 1.
    """

    left: Integers
    right: Integers
    share: Floats

    @classmethod
    def of(cls, seen: Mask) -> Gaps:
        """Locate the gaps of rows in which something is `seen`."""
        length = seen.shape[-1]
        steps = np.arange(length, dtype=np.int32)
        left = np.maximum.accumulate(np.where(seen, steps, -1), axis=-1)
        right = np.minimum.accumulate(np.where(seen, steps, length)[..., ::-1], axis=-1)[..., ::-1]
        left = np.where(left < 0, right, left).clip(max=length - 1)
        right = np.where(right == length, left, right)
        share = (steps - left).astype(np.float32) / np.maximum(right - left, 1).astype(np.float32)
        return cls(left, right, share * (right > left))

    def bridge(self, values: Floats) -> Floats:
        """Join the observed `values` with straight lines, and hold the first and the last."""
        left, right = np.take_along_axis(values, self.left, -1), np.take_along_axis(values, self.right, -1)
        return left + self.share * (right - left)


def interpolated(values: Floats) -> Floats:
    """Bridge the NaN of `values` (..., step) as `Gaps.bridge` does. Empty rows stay NaN."""
    return Gaps.of(~np.isnan(values)).bridge(values)


def observed_mean(values: Floats, axis: int) -> Floats:
    """Average what is not NaN, in the same precision; NaN, without a warning, where nothing is."""
    counts = np.count_nonzero(~np.isnan(values), axis=axis)
    return np.nansum(values, axis=axis) / np.where(counts, counts, np.nan).astype(values.dtype)


def runs(mask: Mask) -> tuple[Integers, Integers]:
    """Give the starts and lengths of the runs of True in a one-dimensional mask."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def run_lengths(mask: Mask) -> Integers:
    """Give each True of a one-dimensional mask the length of its run, and each False 0."""
    lengths, found = np.zeros(len(mask), np.int64), runs(mask)[1]
    lengths[mask] = found.repeat(found)
    return lengths
