"""A first result, on simulated grids."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from carbonx_graph.api.forecasting import forecast
from carbonx_graph.conformal.quantiles import quantile_column
from carbonx_graph.core.arguments import FilePath, check_count
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger, public
from carbonx_graph.data.output import write_table
from carbonx_graph.data.readers.series import read_panel
from carbonx_graph.data.simulator import simulate
from carbonx_graph.plots.drawing import INNER_QUANTILES
from carbonx_graph.plots.forecasts import plot_forecast

logger = get_logger(__name__)


@public
def demo(output: FilePath = "carbonx-demo", *, grids: int = 3, seed: int = 0) -> pd.DataFrame:
    """Forecast up to 100 synthetic grids, and write their history and flows, the forecast and a plot.

    Args:
        output: The folder to write in. Its files are named `synthetic-history.csv` and so on.
        grids: How many grids to simulate.
        seed: The seed of the simulator.

    Returns:
        The 96-hour forecast: `grid, origin, time` (UTC), `forecast, lower, upper` (gCO2eq/kWh) and more.

    Raises:
        InputError: The folder cannot be written, or there are too many grids.

    Example:
        >>> demo("carbonx-demo", grids=1)["grid"].unique().tolist()
        ['synthetic-1']
    """
    if check_count(grids, "grids") > 100:
        raise InputError(f"grids is {grids}. Give at most 100.")
    simulation = simulate(grids, 180, seed=check_count(seed, "--seed", least=0))
    history = simulation.intensity.to_frame()
    place = Path(output).expanduser()
    try:
        place.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{output}: cannot make this folder ({error.strerror}). Choose another.") from error
    source, table, plot = (
        place / f"synthetic-{name}" for name in ("history.csv", "forecast.csv", "forecast.png")
    )
    write_table(
        history.round({"value": 1}).rename(columns={"value": "carbon intensity (gCO2eq/kWh)"}), source
    )
    write_table(simulation.flows().to_frame().round({"mw": 0}), place / "synthetic-flows.csv")
    banded = forecast(source, quantiles=INNER_QUANTILES)
    frame = banded.drop(columns=[quantile_column(one) for one in INNER_QUANTILES])
    write_table(frame, table)
    title = "Forecast of synthetic grids"
    plot_forecast(banded, read_panel(source), plot, level=95, unit="gCO2eq/kWh", title=title)
    logger.info("This data is synthetic: it comes from a grid simulator, not from real grids.")
    logger.info("Wrote the input %s, the forecast %s and the plot %s.", source, table, plot)
    logger.info("Bring a file like that input, and run: carbonx forecast FILE --plot forecast.png")
    return frame
