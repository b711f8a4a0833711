"""Run an adapter from many origins, showing it only the past of each."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from carbonx_graph.adapters.cache import ForecastCache, source_digest
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.forecaster import MIN_OBSERVED_HOURS
from carbonx_graph.core.panel import Floats, Forecasts, Integers, Mask, Panel, Weather
from carbonx_graph.core.progress import Progress

if TYPE_CHECKING:
    from carbonx_graph.adapters.base import Adapter, CovariateAdapter

FILLED_HOURS = 14 * 24
_BATCH_SECONDS = 2.0
_ADVICE = (
    "To shorten it, choose fewer grids with --grid, lower --horizon, or start a backtest later. "
    "A published model also takes the options context=HOURS and device=cuda."
)


def _with_recent_gaps_filled(history: Floats) -> Floats:
    """Impute the gaps between observations in each row's last days, from that row: its origin's past.

    A gap that runs up to the origin stays open. Filling it would be forecasting, and would hide from the
    model how old its last value is.
    """
    missing = np.isnan(history[:, -FILLED_HOURS:])
    leading = np.logical_and.accumulate(missing, axis=1)
    trailing = np.logical_and.accumulate(missing[:, ::-1], axis=1)[:, ::-1]
    wanted = missing & ~leading & ~trailing
    if not wanted.any():
        return history
    from carbonx_graph.imputation.bundled.imputer import fill_history

    return fill_history(history, wanted)


def _fingerprint(adapter: Adapter) -> str | None:
    """Add to an adapter's fingerprint the code that prepares its input and tidies its output."""
    if adapter.fingerprint is None:
        return None
    imputer = ["imputation/bundled"] if adapter.wants_gaps_filled else []
    return f"{adapter.fingerprint} {source_digest('adapters/replay.py', *imputer)}"


def _batches(adapter: Adapter, count: int, cached: bool) -> Iterator[slice]:
    """Split `count` rows into batches, and show the progress.

    A model that may be slow starts with one row, and then gets as many as take it a few seconds. Our own
    quick ones always get `batch_size`, so that their rounding errors do not depend on the clock.
    """
    may_be_slow = adapter.fingerprint is not None or not type(adapter).__module__.startswith("carbonx_graph.")
    advice = _ADVICE + " Finished forecasts are cached, so the same run resumes if you stop it." * cached
    first, size = 0, 1 if may_be_slow else adapter.batch_size
    with Progress(count, f"Forecasting with {adapter.name}", advice) as progress:
        while first < count:
            start, end = time.monotonic(), min(first + size, count)
            yield slice(first, end)
            progress.advance(end - first)
            if may_be_slow:
                fitting = size * _BATCH_SECONDS / max(time.monotonic() - start, 1e-6)
                size = max(1, min(int(fitting), 8 * size, adapter.batch_size))
            first = end


@dataclass(frozen=True)
class Covariates:
    """The weather for an adapter that takes it itself. `places` are the panel's grids in `weather`."""

    adapter: CovariateAdapter
    weather: Weather
    places: Integers

    def known(self, grids: Integers, origins: Integers, horizon: int) -> Floats:
        """Give (row, variable, context + horizon) for these grid numbers, as known at each row's origin.

        A variable is blanked in a row whose context has too little of it to show its scale.
        """
        context, by = self.adapter.context_hours, origins[:, None]
        values = self.weather.known(self.places[grids, None], by + np.arange(-context, horizon), by)
        values = values.swapaxes(1, 2)
        past = values[..., :context]
        enough = np.count_nonzero(~np.isnan(past), axis=2) >= MIN_OBSERVED_HOURS
        values[~(enough & (np.fmax.reduce(past, axis=2) > np.fmin.reduce(past, axis=2)))] = np.nan
        return values

    def given(self, origins: Integers) -> Mask:
        """Tell where the adapter gets any variable, shape (origin, grid)."""
        grids = np.arange(len(self.places))
        # One origin at a time, as the contexts of a whole backtest may not fit in memory.
        contexts = (self.known(grids, np.full(len(grids), origin), 0) for origin in origins)
        return np.array([~np.isnan(values).all(axis=(1, 2)) for values in contexts])


def replay(
    adapter: Adapter,
    panel: Panel,
    origins: Integers,
    horizon: int,
    level: float,
    covariates: Covariates | None = None,
) -> Forecasts:
    """Forecast every grid from each of the ascending `origins`, with the model's own `level`% interval.

    Results satisfy 0 ≤ lower ≤ point ≤ upper. They are NaN where the adapter's context holds fewer
    than `MIN_OBSERVED_HOURS` values. An adapter with a `fingerprint` is asked only for what is not cached.

    Raises:
        InputError: The adapter returned a wrong shape or a value that is not finite.
    """
    context = adapter.context_hours
    past = panel.between(int(origins[0]) - context, int(origins[-1]))
    starts = origins - origins[0]
    observed = np.pad(np.cumsum(~np.isnan(past), axis=1, dtype=np.int32), ((0, 0), (1, 0)))
    grids, rows = np.nonzero(observed[:, starts + context] - observed[:, starts] >= MIN_OBSERVED_HOURS)
    histories = sliding_window_view(past, context, axis=1)
    tail = (1 - level / 100) / 2

    results = np.full((3, len(origins), len(panel.grids), horizon), np.nan, np.float32)
    cache = ForecastCache.open(_fingerprint(adapter), horizon, level)
    if cache is not None:
        keys = []
        for g, r in zip(grids, rows, strict=True):
            known = None if covariates is None else covariates.known(np.array([g]), origins[[r]], horizon)
            keys.append(cache.key(histories[g, starts[r]], origins[r], known))
        results[:, rows, grids] = cache.read(keys)
        due = np.flatnonzero(np.isnan(results[0, rows, grids, 0]))
        grids, rows, keys = grids[due], rows[due], [keys[place] for place in due]
    for batch in _batches(adapter, len(rows), cached=cache is not None):
        row, grid = rows[batch], grids[batch]
        history = histories[grid, starts[row]]
        if adapter.wants_gaps_filled:
            history = _with_recent_gaps_filled(history)
        if covariates is None:
            prediction = adapter.predict(history, origins[row], horizon, (tail, 1 - tail))
        else:
            known = covariates.known(grid, origins[row], horizon)
            prediction = covariates.adapter.predict_with_covariates(history, known, horizon, (tail, 1 - tail))
        point, bounds = map(np.asarray, prediction)
        if point.shape != (len(row), horizon) or bounds.shape != (*point.shape, 2):
            raise InputError(
                f"--model {adapter.name} returned shapes {point.shape} and {bounds.shape} for {len(row)} "
                f"series, {horizon} hours and 2 quantiles. Fix its adapter, or choose another model."
            )
        finite = np.isfinite(point + bounds[..., 0] + bounds[..., 1]).all(axis=1)
        if not finite.all():
            raise InputError(
                f"--model {adapter.name} gave no finite forecast for {panel.grids[grid[~finite][0]]}. "
                "Check that grid's values, or choose another model."
            )
        lower = np.minimum(point, np.minimum(bounds[..., 0], bounds[..., 1]))
        upper = np.maximum(point, np.maximum(bounds[..., 0], bounds[..., 1]))
        results[:, row, grid] = np.maximum([point, lower, upper], 0)
        if cache is not None:
            cache.write(keys[batch], results[:, row, grid])
    return Forecasts(origins, *results)
