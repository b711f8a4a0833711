"""A GAM, graph networks and their mixtures on regional load, and how well a planted graph is recovered."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from common import parse_arguments, print_table
from holidays import country_holidays

from carbonx_graph import backtest, score
from carbonx_graph.adapters.regression.model import DEFAULT_STEPS, Gam, Gcn, Regression, Sage
from carbonx_graph.adapters.regression.networks import WIDTH
from carbonx_graph.adapters.regression.synthetic import synthetic_load
from carbonx_graph.adapters.regression.training import train_network
from carbonx_graph.core.forecaster import Inputs, PanelForecaster
from carbonx_graph.core.panel import Forecasts, Panel, Weather, hour_of
from carbonx_graph.data.readers.series import read_panel
from carbonx_graph.data.readers.weather import read_weather
from carbonx_graph.graph.inference.methods import METHODS, Inference

# Every model is trained once, on the data before the first of these.
PERIODS = {"Validation": ("2015-01-01", "2015-03-31"), "Test": ("2015-04-01", "2015-12-30")}
ORIGINS = np.array([hour_of(day) for day in pd.date_range("2015-01-01", "2015-12-30", tz="UTC")])
GRAPHS = ("identity", "geography", "splines", "gl3sr", "dtw")
CAPITALS = {
    "FR-ARA": (45.76, 4.84),
    "FR-BFC": (47.32, 5.04),
    "FR-BRE": (48.11, -1.68),
    "FR-CVL": (47.90, 1.91),
    "FR-GES": (48.57, 7.75),
    "FR-HDF": (50.63, 3.06),
    "FR-IDF": (48.86, 2.35),
    "FR-NAQ": (44.84, -0.58),
    "FR-NOR": (49.44, 1.10),
    "FR-OCC": (43.60, 1.44),
    "FR-PAC": (43.30, 5.37),
    "FR-PDL": (47.22, -1.55),
}


class Perceptrons(torch.nn.Module):
    """Two hidden layers for each grid, with nothing shared."""

    def __init__(self, grids: int, columns: int) -> None:
        super().__init__()
        shapes = [(columns, WIDTH), (WIDTH, WIDTH), (WIDTH, 1)]
        self.weights = torch.nn.ParameterList(torch.randn(grids, *shape) / shape[0] for shape in shapes)
        self.biases = torch.nn.ParameterList(torch.zeros(grids, 1, shape[1]) for shape in shapes)

    def forward(self, encoded: torch.Tensor) -> torch.Tensor:
        state = encoded.swapaxes(0, 1)
        for depth, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            state = (state.relu() if depth else state) @ weight + bias
        return state[..., 0].T


class FeedForward(Regression):
    def fit_correction(self, examples: object, training: Panel, inputs: Inputs) -> object:
        return train_network(partial(Perceptrons, len(training.grids)), examples, DEFAULT_STEPS, self.seed)


class NationalTotal(PanelForecaster):
    """The sum of a model's regional forecasts, made once and replayed to every mixture."""

    def __init__(self, name: str, model: Regression, load: Panel, weather: Weather) -> None:
        started = time.process_time()
        regional = model.fit(load, Inputs(weather=weather), ORIGINS[0]).forecast(
            load, weather, ORIGINS, 24, 95
        )
        self.name, self.totals = name, regional.sum(axis=2, keepdims=True)
        self.seconds = time.process_time() - started

    def replay(
        self, panel: Panel, inputs: Inputs, origins: np.ndarray, horizon: int, level: float
    ) -> Forecasts:
        made = np.isin(origins, ORIGINS)
        totals = np.full((3, len(origins), 1, horizon), np.nan, np.float32)
        totals[:, made] = self.totals[:, np.searchsorted(ORIGINS, origins[made])]
        return Forecasts(origins, *totals)


def national_errors(models: list[NationalTotal], total: pd.DataFrame, period: str) -> dict[str, float]:
    start, end = PERIODS[period]
    rows = backtest(total, 24, model=models, start=start, end=end)
    errors = rows["forecast"] - rows["actual"]
    return {"MAPE": 100 * (errors.abs() / rows["actual"]).mean(), "RMSE": (errors**2).mean() ** 0.5}


def compare(title: str, load: Panel, weather: Weather, places: dict[str, tuple[float, float]]) -> None:
    models = {"GAM": Gam(lags=False), "Feed-forward": FeedForward(lags=False)}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "places.csv"
        pd.DataFrame(places, ["latitude", "longitude"]).T.rename_axis("grid").to_csv(file)
        for network in (Gcn, Sage):
            for graph in GRAPHS:
                method = f"{graph}:{file}" if graph == "geography" else graph
                models[f"{network.family.upper()}, {graph}"] = network(method, lags=False)
    members = [NationalTotal(name, model, load, weather) for name, model in models.items()]
    entries = {member.name: [member] for member in members}
    entries |= {"Mixture, baselines": members[:2], "Mixture, networks": members[2:], "Mixture, all": members}
    total = Panel(("total",), load.start, load.values.sum(axis=0, keepdims=True)).to_frame()
    for period in PERIODS:
        table = pd.DataFrame(
            {name: national_errors(mixed, total, period) for name, mixed in entries.items()}
        ).T
        for error in ("MAPE", "RMSE"):
            best = [table.loc[[one.name for one in mixed], error].min() for mixed in entries.values()]
            table[f"{error} over best member, %"] = 100 * (table[error] / best - 1)
        table["seconds"] = [sum(one.seconds for one in mixed) for mixed in entries.values()]
        print_table(f"{title}: {period}", table, 3)


def french_inputs(data: Path) -> tuple[Panel, Weather]:
    """Give the load, with the day's observed national temperature and its holidays as the weather."""
    daily = pd.read_parquet(data / "load/france_temperature_daily.parquet").query("grid == 'FR'")
    temperature = daily.set_index("time")["tmean"].resample("h").ffill()[:"2015-12-31"]
    local = temperature.index.tz_convert("Europe/Paris")
    public = country_holidays("FR", years=range(2013, 2017))
    known = {
        "temperature": temperature,
        "smoothed": temperature.ewm(halflife=48).mean(),
        "holiday": [float(hour.date() in public and hour.weekday() < 5) for hour in local],
        "christmas": 1.0 * ((local.day_of_year >= 358) | (local.day_of_year <= 2)),
        "august": 1.0 * ((local.month == 8) & (local.day <= 24)),
        "summer_time": [float(bool(hour.dst())) for hour in local],
    }
    rows = pd.read_parquet(data / "load/france_regions.parquet", columns=["time", "grid", "value"])
    load = read_panel(rows[rows["time"].between(temperature.index[0], temperature.index[-1])])
    return load, read_weather(pd.DataFrame(known).rename_axis("time").reset_index())


def france(data: Path, model: str) -> None:
    compare("French regions", *french_inputs(data), CAPITALS)


def correlated(data: Path, model: str) -> None:
    compare("Synthetic, correlated noise", *synthetic_load(3 * 365, correlated=True)[:3])


def independent(data: Path, model: str) -> None:
    compare("Synthetic, independent noise", *synthetic_load(3 * 365, correlated=False)[:3])


def recovery(data: Path, model: str) -> None:
    found = []
    for seed in range(10):
        for noise in ("correlated", "independent"):
            load, weather, places, planted = synthetic_load(365, correlated=noise == "correlated", seed=seed)
            found.append(("chance", noise, (planted > 0).sum() / (len(planted) ** 2 - len(planted))))
            for method in METHODS:
                inference = Inference(method, places if method == "geography" else None)
                edges = inference.weights(load, weather, load.end) > 0
                found.append((method, noise, (planted > 0)[edges].mean()))
    shares = pd.DataFrame(found, columns=["method", "set", "share"]).pivot_table("share", "method", "set")
    print_table("Synthetic: inferred edges that were planted, %", 100 * shares, 0)


def intensity(data: Path, model: str) -> None:
    folder, scores = data / "benchmark13", {}
    options = {"weather": folder / "weather.parquet", "start": "2021-10-01", "end": "2021-12-27"}
    for name in (model, "gam", "gam:lags=no", "sage:graph=correlation", "sage:graph=correlation,lags=no"):
        scores[name] = score(backtest(folder / "lifecycle.parquet", model=name, **options)).iloc[0]
    print_table("Carbon intensity with weather, 96 hours", pd.DataFrame(scores).T[["mape", "coverage"]])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (france, correlated, independent, recovery, intensity)}
    arguments = parse_arguments(__doc__, list(parts))
    for part in arguments.only:
        parts[part](arguments.data, arguments.model)
