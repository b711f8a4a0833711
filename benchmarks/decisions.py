"""What following `window` achieved on the world's grids, and how often the bounds of `footprint` held.

Usage: python benchmarks/decisions.py DATA [--only windows footprint] [--model NAME]
"""

import numpy as np
import pandas as pd
from common import parse_arguments, print_table

import carbonx_graph
from carbonx_graph.core.panel import DAY_HOURS, Floats, hour_of
from carbonx_graph.pipeline.inputs import InputFiles
from carbonx_graph.pipeline.job import Job, Setup
from carbonx_graph.scheduling.calibration import calibration_days
from carbonx_graph.scheduling.clock import HOUR
from carbonx_graph.scheduling.request import JobRequest
from carbonx_graph.scheduling.search import GridForecast, find_window, window_means

FIRST, LAST = pd.Timestamp("2023-10-20", tz="UTC"), pd.Timestamp("2024-12-28", tz="UTC")
DURATION, WITHIN, LEVEL = 3, 48, 95
STARTS = HOUR * np.arange(WITHIN - DURATION + 1)


def decide(bands: Floats, day: int) -> dict[str, float]:
    """Choose on one day of a grid's forecast, lower, upper and actual values (4, day, lead), and judge it."""
    past = bands[:, max(0, day - calibration_days(LEVEL)) : day].copy()
    past[3, -1, DAY_HOURS:] = np.nan
    request = JobRequest(DURATION * HOUR, 0, 0, WITHIN * HOUR)
    window = find_window(GridForecast(0, *bands[:3, day], LEVEL, past), request)
    actual = bands[3, day].astype(float)
    [outcome], means = (
        window_means(actual, np.array([window.start]), request.duration),
        window_means(actual, STARTS, request.duration),
    )
    # The hour of the day whose runs were cleanest over the same past days.
    usual = np.nanmean(window_means(past[3, :-1], STARTS[:DAY_HOURS], request.duration), axis=0).argmin()
    return {
        "Starting at once": means[0],
        "An average start": means.mean(),
        "A fixed daily hour": means[usual],
        "Following `window`": outcome,
        "Hindsight": means.min(),
        "covered": window.lower <= outcome <= window.upper,
        "claimed": window.saving,
        "unscaled": window.now - window.forecast,
        "start_now": window.start_now,
        "calibrated": window.calibrated,
    }


def windows(series: pd.DataFrame, model: str, seen: set[str]) -> None:
    """Search from every daily origin, each time with the errors known by then."""
    job = Job(series, Setup(WITHIN, LEVEL, model, "scaled", None, InputFiles()), {})
    earlier, days = calibration_days(LEVEL), (LAST - FIRST).days + 1
    first = hour_of(FIRST) - DAY_HOURS * earlier
    # As in `window`: the past is not screened for faults, and the forecast that decides is.
    past = job.pipeline.run(job.panel, first, earlier + days).forecasts
    actual = job.panel.windows(past.origins, WITHIN)
    present = job.backtest(hour_of(FIRST), days).forecasts
    rows = []
    for column, grid in enumerate(job.panel.grids):
        bands = np.array([one[:, column] for one in (past.point, past.lower, past.upper, actual)], np.float32)
        for day in range(days):
            known = bands[:, : earlier + day + 1].copy()
            known[:3, -1] = [one[day, column] for one in (present.point, present.lower, present.upper)]
            if np.isfinite(known[:, -1]).all():
                rows.append({"grid": grid, **decide(known, earlier + day)})
    report(pd.DataFrame(rows), seen)


def report(choices: pd.DataFrame, seen: set[str]) -> None:
    """Print what each rule emitted, and how well the bounds and the claims held."""
    rules = choices.columns[1:6]
    means = choices[rules].mean()
    saved = means["Starting at once"] - means
    shares = {"Saving, %": 100 * saved / means.iloc[0], "Of hindsight's, %": 100 * saved / saved["Hindsight"]}
    table = pd.DataFrame({"gCO2eq/kWh": means, "Saving": saved, **shares}).rename_axis("Rule")
    print_table(f"{len(choices):,} choices on {choices['grid'].nunique()} grids", table, 1)

    choices = choices.assign(achieved=choices["Starting at once"] - choices["Following `window`"])
    groups = {"All": choices, "Not in pretraining": choices[~choices["grid"].isin(seen)]}
    figures = {
        name: {
            "Count": str(rows["grid"].nunique()),
            "Coverage": 100 * rows["covered"].mean(),
            "Lowest grid's": 100 * rows.groupby("grid")["covered"].mean().min(),
            "Claimed over achieved": rows["claimed"].sum() / rows["achieved"].sum(),
            "Without scaling": rows["unscaled"].sum() / rows["achieved"].sum(),
            "Start now, %": 100 * rows["start_now"].mean(),
            "Worse than at once, %": 100 * (rows["achieved"] < -1e-3).mean(),
            "Calibrated, %": 100 * rows["calibrated"].mean(),
        }
        for name, rows in groups.items()
    }
    print_table("Bounds and claims", pd.DataFrame.from_dict(figures, "index").rename_axis("Grids"), 3)
    by_grid = choices.groupby("grid")[
        ["claimed", "unscaled", "achieved", "A fixed daily hour", "Following `window`"]
    ].mean()
    gaps = {name: (by_grid[name] - by_grid["achieved"]).abs().mean() for name in ("claimed", "unscaled")}
    behind = by_grid["Following `window`"] - by_grid["A fixed daily hour"]
    print(f"\nA grid's mean claim is off by {gaps['claimed']:.2f} g, or {gaps['unscaled']:.2f} unscaled.")
    print(f"A fixed hour did better on {(behind > 0).sum()} grids, at most by {behind.max():.1f} g.")


def footprints(series: pd.DataFrame) -> None:
    """Hide runs of 1 to 48 hours in every sixth grid's 2024, and count a steady load by day and month."""
    hours = pd.date_range("2024-01-01", "2024-12-31 23:00", freq="h", tz="UTC")
    load, random, found = pd.Series(1.0, hours, name="kW"), np.random.default_rng(0), []
    for grid in sorted(series["grid"].unique())[::6]:
        truth = series[series["grid"] == grid].set_index("time")["value"].reindex(hours)
        hidden = np.zeros(len(hours), bool)
        for start in random.integers(1, len(hours) - 49, 60):
            hidden[start : start + round(48 ** random.random())] = True
        for per, code in (("day", "D"), ("month", "MS")):
            rows = carbonx_graph.footprint(load, truth.mask(hidden), per=per, timezone="UTC").set_index(
                "start"
            )
            rows["truth"] = truth.resample(code).agg(lambda values: values.sum(skipna=False)) / 1000
            found.append(rows[rows["imputed_kwh"] > 0].dropna().assign(per=per))
    rows = pd.concat(found)
    figures = {
        "Coverage": 100.0 * rows["truth"].between(rows["lower"] - 1e-6, rows["upper"] + 1e-6),
        "Error, %": 100 * (rows["kg"] / rows["truth"] - 1).abs(),
        "Width, %": 100 * (rows["upper"] - rows["lower"]) / rows["truth"],
        "Imputed, %": 100 * rows["imputed_kwh"] / rows["kwh"],
    }
    groups = pd.DataFrame(figures).groupby(rows["per"].to_numpy())
    print_table("Footprints", groups.mean().assign(Totals=groups.size()).rename_axis("Period"))


if __name__ == "__main__":
    arguments = parse_arguments(__doc__, ["windows", "footprint"])
    world = pd.read_parquet(arguments.data / "world/test.parquet")
    if "windows" in arguments.only:
        pretrained = pd.read_parquet(arguments.data / "world/pretrain.parquet", columns=["grid"])["grid"]
        windows(world, arguments.model, set(pretrained.astype(str).unique()))
    if "footprint" in arguments.only:
        footprints(world)
