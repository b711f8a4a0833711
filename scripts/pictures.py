"""Draw the manual's pictures from real data: `python scripts/pictures.py DATA`."""

import argparse
import logging
from pathlib import Path

from matplotlib.figure import Figure

import carbonx_graph

IMAGES = Path(__file__).parents[1] / "docs" / "images"
ELECTRICITY_MAPS = "Data: Electricity Maps (ODbL)"
UNIT = "g/kWh"


def save(figure: Figure, name: str, credit: str) -> None:
    figure.supxlabel(credit, x=0.99, ha="right", fontsize=7, color="grey")
    figure.savefig(IMAGES / name, dpi=110, metadata={"Software": None})


def window(data: Path) -> None:
    figure = Figure((9, 3.6), layout="constrained")
    options = {"grid": "ES", "origin": "2024-05-14T18:00", "timezone": "Europe/Madrid", "unit": UNIT}
    carbonx_graph.window(data / "world/test.parquet", "3h", energy="20kWh", plot=figure.subplots(), **options)
    save(figure, "forecast.png", ELECTRICITY_MAPS)


def history_alone(data: Path) -> None:
    figure = Figure((9, 5.6), layout="constrained")
    options = {"origin": "2024-04-15", "timezone": "UTC", "unit": UNIT}
    for axes, grid in zip(figure.subplots(2), ("US-CAL-CISO", "DE"), strict=True):
        carbonx_graph.forecast(data / "world/test.parquet", grid=grid, plot=axes, **options)
    figure.axes[0].get_legend().remove()
    save(figure, "backtest.png", ELECTRICITY_MAPS)


def weather(data: Path) -> None:
    figure, folder = Figure((9, 5.6), layout="constrained"), data / "benchmark13"
    options = {"grid": "DE", "origin": "2021-10-19", "timezone": "UTC", "unit": UNIT}
    runs = {"DE, from history": None, "DE, with weather forecasts": folder / "weather.parquet"}
    for axes, (title, given) in zip(figure.subplots(2, sharey=True), runs.items(), strict=True):
        carbonx_graph.forecast(folder / "lifecycle.parquet", weather=given, plot=axes, **options)
        axes.set_title(title, loc="left", fontsize=10)
    save(figure, "weather.png", "Data: ENTSO-E and NCEP GFS, through CarbonCast (Apache-2.0)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that benchmarks/get_data.py builds")
    logging.getLogger("carbonx_graph").setLevel(logging.ERROR)
    IMAGES.mkdir(exist_ok=True)
    for draw in (window, history_alone, weather):
        draw(parser.parse_args().data)
