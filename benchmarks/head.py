"""The graph head on traced European intensity: its gain, parts and cost. And on the world, without flows."""

import tempfile
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy import WORLD
from cfcg import START
from common import best_seconds, parse_arguments, print_table

from carbonx_graph import account, backtest, score
from carbonx_graph.adapters.registry import load_adapter
from carbonx_graph.adapters.replay import replay
from carbonx_graph.core.forecaster import Inputs
from carbonx_graph.core.panel import hour_of
from carbonx_graph.data.readers.flows import read_flows
from carbonx_graph.data.readers.series import read_panel
from carbonx_graph.graph.network import Network
from carbonx_graph.stages.graph_head.head import Head
from carbonx_graph.stages.graph_head.network import VIEWS, HeadConfig
from carbonx_graph.stages.graph_head.stage import HeadStage
from carbonx_graph.stages.graph_head.training import HeadTrainer

ABLATION_STEPS = 1000
TEST_HOUR = hour_of(pd.Timestamp(START, tz="UTC"))


@cache
def traced(folder: Path, scheme: str = "direct") -> pd.DataFrame:
    rows = account(folder / "generation.parquet", folder / "flows.parquet", scheme=scheme)
    return rows[["time", "grid", "value"]]


def daily_errors(rows: pd.DataFrame) -> pd.DataFrame:
    """Give the summed percentage error and the hours of each forecast, by origin and grid."""
    errors = (rows["forecast"] / rows["actual"].where(rows["actual"] > 0) - 1).abs() * 100
    return errors.groupby([rows["origin"], rows["grid"]]).agg(["sum", "count"]).unstack(fill_value=0)


def compare(plain: pd.DataFrame, refined: pd.DataFrame) -> dict[str, float | str]:
    """Give both MAPEs and the gain, with a paired bootstrap of whole weeks of all grids together."""
    before, after = daily_errors(plain), daily_errors(refined)
    days = len(before)
    starts = np.random.default_rng(0).integers(days, size=(2000, -(-days // 7), 1))
    draws = [np.bincount((weeks + np.arange(7)).ravel() % days, minlength=days) for weeks in starts]
    weights = np.array([np.ones(days), *draws])

    def mape(errors: pd.DataFrame) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.nanmean(weights @ errors["sum"].to_numpy() / (weights @ errors["count"].to_numpy()), 1)

    gains = 100 * (1 - mape(after) / mape(before))
    low, high = np.percentile(gains[1:], [2.5, 97.5])
    interval = f"{low:.1f} to {high:.1f}"
    return {
        "adapter": mape(before)[0],
        "with head": mape(after)[0],
        "gain": gains[0],
        "95% interval": interval,
    }


def import_shares(folder: Path) -> pd.Series:
    """Give each grid's imports as a percentage of generation plus imports, in the test period."""
    generation, flows = (pd.read_parquet(folder / f"{kind}.parquet") for kind in ("generation", "flows"))
    made = generation[generation["time"] >= START].groupby(["grid", "time"], observed=True)["mw"].sum()
    taken = flows[flows["time"] >= START].groupby(["to_grid", "time"], observed=True)["mw"].sum()
    made, taken = (hourly.groupby(level=0, observed=True).mean().rename(str) for hourly in (made, taken))
    return 100 * taken / (made + taken)


def bundled(data: Path) -> None:
    series, flows = traced(data / "europe"), data / "europe/flows.parquet"
    plain, refined = (backtest(series, 24, start=START, flows=given) for given in (None, flows))
    zones, zone_flows = traced(data / "europe_zones"), data / "europe_zones/flows.parquet"
    runs = {"Europe, 24 hours": (plain, refined)}
    for name, source, given, options in [
        ("Europe, 96 hours", series, flows, {"horizon": 96, "start": START}),
        ("Europe, 24 hours, over ewma", series, flows, {"horizon": 24, "start": START, "model": "ewma"}),
        ("44 zones never seen, 24 hours", zones, zone_flows, {"horizon": 24, "start": "2026-01-15"}),
    ]:
        runs[name] = backtest(source, **options), backtest(source, flows=given, **options)
    table = pd.DataFrame({name: compare(*pair) for name, pair in runs.items()}).T
    print_table(
        "The bundled head", table.assign(coverage=[score(pair[1])["coverage"][0] for pair in runs.values()])
    )

    before, after = (score(rows, by="grid").set_index("grid")["mape"] for rows in (plain, refined))
    table = pd.DataFrame({"adapter": before, "with head": after, "gain": 100 * (1 - after / before)})
    table["import share"] = import_shares(data / "europe")
    print_table("By country", table)
    print(f"\nRank correlation with import share: {table.corr('spearman').loc['gain', 'import share']:.2f}")


def trained_gains(data: Path, scheme: str, architectures: dict[str, HeadConfig]) -> dict[str, dict]:
    series, flows = traced(data / "europe", scheme), data / "europe/flows.parquet"
    panel = read_panel(series).before(TEST_HOUR)
    trainer = HeadTrainer.prepare(panel, Network.of(panel.grids, read_flows(flows)), load_adapter("bundled"))
    plain, gains = backtest(series, 24, start=START), {}
    for name, architecture in architectures.items():
        with tempfile.TemporaryDirectory() as folder:
            trainer.train(architecture, ABLATION_STEPS, seed=0).head.save(Path(folder), {})
            gains[name] = compare(plain, backtest(series, 24, start=START, flows=flows, head=folder))
    return gains


def ablations(data: Path) -> None:
    views = [chosen for count in (1, 2) for chosen in combinations(VIEWS, count)]
    architectures = {
        "Whole head": HeadConfig(),
        "No edges": HeadConfig(edges=False),
        "No flow features": HeadConfig(flows=False),
        "No node-aware rules": HeadConfig(node_aware=False),
        **{f"Views: {', '.join(chosen)}": HeadConfig(views=chosen) for chosen in views},
    }
    print_table("Ablations", pd.DataFrame(trained_gains(data, "direct", architectures)).T)


def schemes(data: Path) -> None:
    gains = {}
    for scheme in ("aggregate", "one-hop", "production"):
        gains |= trained_gains(data, scheme, {f"Truth: {scheme}": HeadConfig()})
    print_table("Accounting schemes", pd.DataFrame(gains).T)


def inferred(data: Path) -> None:
    series = data / "world/test.parquet"
    plain, gains = backtest(series, **WORLD), {}
    first_day = plain["time"] - plain["origin"] < pd.Timedelta(days=1)
    for method in ("correlation", "dtw"):
        refined = backtest(series, graph=method, **WORLD)
        gains[f"{method}, 96 hours"] = compare(plain, refined) | {"coverage": score(refined)["coverage"][0]}
        gains[f"{method}, the first 24"] = compare(plain[first_day], refined[first_day]) | {
            "coverage": score(refined[first_day])["coverage"][0]
        }
    print_table("Inferred graphs", pd.DataFrame(gains).T)


def speed(data: Path) -> None:
    panel, adapter = read_panel(traced(data / "europe")), load_adapter("bundled")
    stage = HeadStage(Head.load(), Inputs(read_flows(data / "europe/flows.parquet")))
    origins = panel.end - 24 * np.arange(310, 4, -1)
    forecasts, actual = replay(adapter, panel, origins, 96, 95), panel.windows(origins, 96).astype(np.float32)
    head_seconds = best_seconds(lambda: stage.refine(panel, forecasts, actual, stage.replayed_days(96)))
    ratio = head_seconds / best_seconds(lambda: replay(adapter, panel, origins, 96, 95))
    print(f"\nThe head's time over the adapter's, for the same 96-hour forecasts: {ratio:.2f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (bundled, ablations, schemes, inferred, speed)}
    arguments = parse_arguments(__doc__, list(parts))
    for part in arguments.only:
        parts[part](arguments.data)
