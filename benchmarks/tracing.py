"""Time flow tracing against a bare batched `numpy.linalg.solve` of the same systems."""

from functools import partial

import numpy as np
import pandas as pd
from common import best_seconds, parse_arguments, print_table

from carbonx_graph.accounting.factors import BUILT_IN
from carbonx_graph.accounting.ledger import settle
from carbonx_graph.accounting.tracing import PowerNetwork, trace_intensity
from carbonx_graph.core.panel import Floats
from carbonx_graph.data.readers.flows import read_flows
from carbonx_graph.data.readers.generation import read_generation

NETWORKS = ["europe", "europe_zones", "us_sample"]


def direct_systems(network: PowerNetwork, intensity: Floats) -> tuple[Floats, Floats]:
    """Build every hour's matrix and right-hand side of direct coupling."""
    hours, grids = intensity.shape
    matrix = np.zeros((hours, grids, grids))
    matrix[:, network.importer, network.exporter] = -network.flow
    matrix[network.silent] = 0
    own = np.where(network.silent, 1, network.generation)
    matrix[:, range(grids), range(grids)] = own - matrix.sum(axis=2)
    return matrix, (own * intensity)[..., None]


def main() -> None:
    arguments = parse_arguments(__doc__, NETWORKS)
    rows = {}
    for name in arguments.only:
        generation = read_generation(arguments.data / name / "generation.parquet")
        flows = read_flows(arguments.data / name / "flows.parquet")
        network = settle(generation, flows, "direct", BUILT_IN["lifecycle"], {}).network
        intensity = np.random.default_rng(0).uniform(10, 800, network.generation.shape)
        solve = partial(np.linalg.solve, *direct_systems(network, intensity))
        np.testing.assert_allclose(trace_intensity(network, intensity, "direct"), solve()[..., 0], rtol=1e-6)
        bare = best_seconds(solve, 5)
        rows[name] = {"hours": len(intensity), "grids": intensity.shape[1], "bare solve (ms)": 1000 * bare}
        for scheme in ("direct", "aggregate"):
            seconds = best_seconds(partial(trace_intensity, network, intensity, scheme), 5)
            rows[name][f"{scheme} (×)"] = seconds / bare
    print_table("Flow tracing over a bare solve", pd.DataFrame.from_dict(rows, orient="index"))


if __name__ == "__main__":
    main()
