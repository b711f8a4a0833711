"""Zero-shot accuracy of the published models on the thirteen grids. All but Fracast need the hub."""

import argparse
import logging
import sys
import time
from pathlib import Path

import pandas as pd
from accuracy import FIGURES, THIRTEEN
from common import print_table

from carbonx_graph import InputError, backtest, score
from carbonx_graph.adapters.foundation.releases import RELEASES
from carbonx_graph.adapters.registry import load_adapter

# One name for each checkpoint.
MODELS = list({release.hub_id: name for name, release in RELEASES.items()}.values())
PARTS = {
    "lifecycle": ("lifecycle", 96, THIRTEEN),
    "direct": ("direct", 96, THIRTEEN),
    "21-days": ("lifecycle", 504, THIRTEEN | {"end": "2021-12-11"}),
}


def measure(data: Path, model: str, parts: list[str]) -> dict[str, pd.Series]:
    adapter, results = load_adapter(model), {}
    for part in parts:
        factors, horizon, period = PARTS[part]
        start = time.perf_counter()
        rows = backtest(data / f"benchmark13/{factors}.parquet", horizon, model=adapter, **period)
        results[f"{model}, {part}"] = pd.Series(
            {**score(rows).iloc[0][FIGURES], "seconds": time.perf_counter() - start}
        )
        by_grid = score(rows, by="grid").set_index("grid")
        print_table(f"{model}, {part}", by_grid[["mape", "tail", "coverage", "width"]])
    return results


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the data folder that docs/results/accuracy.md describes")
    parser.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--models", nargs="+", default=MODELS, help="anything that --model accepts")
    parser.add_argument("--options", help="for every model, such as device=cuda,batch-size=64")
    arguments = parser.parse_args()
    logging.getLogger("carbonx_graph").setLevel(logging.ERROR)

    results, failures = {}, 0
    for model in arguments.models:
        if arguments.options:
            model += ("," if ":" in model else ":") + arguments.options
        try:
            results |= measure(arguments.data, model, arguments.only)
        except InputError as error:
            print(f"Not measured: {error}", file=sys.stderr)
            failures += 1
    if results:
        print_table("Thirteen grids", pd.DataFrame(results).T)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
