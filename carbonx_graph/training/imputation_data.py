"""Masks, and synthetic sub-hourly detail, for training imputers."""

from __future__ import annotations

import numpy as np

from carbonx_graph.core.gaps import steps_per_day
from carbonx_graph.core.panel import Floats, Mask


def hide_patches(random: np.random.Generator, count: int, length: int, step_minutes: int) -> Mask:
    """Mark steps to hide in `count` windows: 5% to 80% of each, in patches from one step to four days."""
    day = steps_per_day(step_minutes)
    patches = random.choice(
        [1, 2, 4, 8, 16, day, 4 * day], count, p=[0.1, 0.08, 0.12, 0.45, 0.13, 0.08, 0.04]
    )
    patches = np.minimum(patches, max(1, length // 8))
    hidden = np.empty((count, length), bool)
    for row, patch in enumerate(patches):
        chosen = random.random(length // patch + 2) < random.uniform(0.05, 0.8 if patch < day else 0.4)
        hidden[row] = chosen.repeat(patch)[random.integers(patch) :][:length]
        if random.random() < 0.1:  # Series also begin and end in gaps.
            hidden[row, : random.integers(1, day + 1)] = hidden[row, -random.integers(1, day + 1) :] = True
    return hidden


def _coloured_noise(
    random: np.random.Generator, count: int, length: int, slopes: Floats, knee: float
) -> Floats:
    """Unit-variance noise whose amplitude falls as frequency^−slope above `knee` cycles a step."""
    frequency = np.fft.rfftfreq(length).astype(np.float32)
    white = random.standard_normal((count, length), np.float32)
    white *= np.exp(
        random.random((count, 1), np.float32) * random.standard_normal((count, length), np.float32)
    )
    noise = np.fft.irfft(np.fft.rfft(white) * (frequency + knee) ** -slopes.astype(np.float32), length)
    return noise / noise.std(axis=1, keepdims=True)


def add_detail(random: np.random.Generator, hourly: Floats, per_hour: int) -> Floats:
    """Make synthetic series of `per_hour` steps an hour that follow `hourly` (series, hour).

    They get what real feeds show: noise from white to smooth, steps when the market hour turns, readings
    held for a few steps, and rounding.
    """
    count, length = len(hourly), hourly.shape[1] * per_hour

    def some(chance: float, low: float, high: float) -> Floats:
        return np.exp(random.uniform(np.log(low), np.log(high), (count, 1))) * (
            random.random((count, 1)) < chance
        )

    held = hourly.repeat(per_hour, axis=1)
    kernel = np.hanning(int(per_hour * random.uniform(1.2, 2.2)) * 2 + 1) ** 2
    smooth = np.array([np.convolve(row, kernel / kernel.sum(), "same") for row in held])
    smooth[:, : len(kernel)], smooth[:, -len(kernel) :] = np.nan, np.nan
    changes = np.nan_to_num(np.abs(np.diff(hourly, prepend=np.nan)))
    typical = changes.sum(axis=1, keepdims=True) / np.maximum((changes > 0).sum(axis=1, keepdims=True), 1)
    size = typical * np.exp(
        0.5 * _coloured_noise(random, count, length, np.full((count, 1), 1.5), 0.03 / per_hour)
    )

    fine = smooth + some(0.5, 0.05, 1) * (held - smooth)
    fine += (
        size
        * some(0.95, 0.1, 2.5)
        * _coloured_noise(random, count, length, random.uniform(0.5, 1.6, (count, 1)), 0.1 / per_hour)
    )
    fine += size * some(0.5, 0.02, 0.7) * _coloured_noise(random, count, length, np.zeros((count, 1)), 1)
    for row in np.flatnonzero(random.random(count) < 0.2):
        changed = random.random(length) < random.uniform(0.2, 0.9)
        fine[row] = fine[row, np.maximum.accumulate(np.arange(length) * changed)]
    unit = some(0.25, 0.1, 1.5) * typical
    return np.maximum(np.where(unit > 0, np.round(fine / np.where(unit > 0, unit, 1)) * unit, fine), 0)
