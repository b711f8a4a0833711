"""A store of simulated grids that end at the present hour, for `carbonx demo --serve`."""

from __future__ import annotations

import logging
from pathlib import Path

import numpy as np

from carbonx_graph.core.arguments import check_count
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.panel import DAY_HOURS
from carbonx_graph.data.simulator import simulate
from carbonx_graph.service.config import Config
from carbonx_graph.service.store.database import Database
from carbonx_graph.service.store.forecast_job import make_forecasts
from carbonx_graph.service.store.model_resolution import choose_model
from carbonx_graph.service.updates.cycle import Update
from carbonx_graph.service.web import clock

_MARK = "synthetic"
_GRIDS, _DAYS, _LONGEST_GAP_HOURS = 4, 180, 6
# Counted back from the present.
_GAP_DAYS, _EARLIER_FORECAST_DAYS = (6, 4, 2), (12, 8, 4)


def is_synthetic(database: Database) -> bool:
    """Say whether the demo made this store."""
    return database.setting(_MARK) is not None


def build_demo_store(folder: Path, seed: int = 0) -> Config:
    """Write `synthetic.db` in `folder`, in place of an earlier one, and give the settings that serve it.

    Raises:
        InputError: The folder cannot be written, or holds a store of that name that the demo did not make.
    """
    end, seed = clock.hour_holding(clock.now()) + 1, check_count(seed, "--seed", least=0)
    config = Config(db=folder.expanduser() / "synthetic.db")
    database, notices = _empty_store(config.db), logging.getLogger("carbonx_graph")
    # Notices about made-up data would bury the address. A step that fails still shows on the page.
    level = notices.level
    notices.setLevel(logging.ERROR)
    try:
        simulation = simulate(_GRIDS, _DAYS, seed=seed, start=end - _DAYS * DAY_HOURS)
        random = np.random.default_rng(seed)
        for values in simulation.intensity.values:
            for days in _GAP_DAYS:
                back = days * DAY_HOURS - random.integers(DAY_HOURS)
                values[-back:][: random.integers(2, _LONGEST_GAP_HOURS + 1)] = np.nan
        database.put_series(simulation.intensity.to_frame().round({"value": 1}), "lifecycle")
        database.put_flows(simulation.flows().to_frame().round({"mw": 0}))
        spans = database.spans()
        model = choose_model(database, config, spans[0].grid)
        for days in _EARLIER_FORECAST_DAYS:
            origin = end - days * DAY_HOURS
            database.put_forecasts(
                make_forecasts(database, spans, model, config.horizon, config.level, origin)
            )
        Update(database, config).run()
    finally:
        notices.setLevel(level)
        database.close()
    return config


def _empty_store(path: Path) -> Database:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists():
            earlier = Database(path)
            is_ours = is_synthetic(earlier)
            earlier.close()
            if not is_ours:
                raise InputError(f"{path}: the demo did not make this store. Choose another folder with -o.")
            for suffix in ("", "-wal", "-shm"):
                Path(f"{path}{suffix}").unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path.parent}: cannot write there ({error.strerror}). Choose another.") from error
    database = Database(path)
    database.put_setting(_MARK, "yes")
    return database
