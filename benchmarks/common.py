"""What the benchmark scripts share."""

import argparse
import logging
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd


def parse_arguments(description: str | None, parts: list[str]) -> argparse.Namespace:
    """Read the data folder and the parts to run."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the data folder that docs/results/data.md describes")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--model", default="bundled")
    logging.getLogger("carbonx_graph").setLevel(logging.ERROR)
    return parser.parse_args()


def print_table(title: str, table: pd.DataFrame, digits: int = 2) -> None:
    """Print a frame and its index as a Markdown table."""
    rows = [[table.index.name or "", *table.columns], ["---", *["---:"] * table.shape[1]]]
    for label, *cells in table.itertuples():
        rows.append([label, *(f"{cell:,.{digits}f}" if isinstance(cell, float) else cell for cell in cells)])
    print(f"\n### {title}\n")
    print("\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows), flush=True)


def best_seconds(
    work: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.perf_counter
) -> float:
    """Time the quickest of several runs."""
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)
