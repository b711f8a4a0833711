"""Bring Electricity Maps' list of interconnections of January 2023 up to date."""

from __future__ import annotations

import pandas as pd

_ADDED = """
DK-DK1/GB IT-CAL/IT-SIC IT-CAL/IT-SO GB/GB-ZET GB/IM
BD/IN-EA BD/IN-NE IN-EA/IN-NE IN-EA/IN-NO IN-EA/IN-SO PH-LU/PH-VI PH-MI/PH-VI CA-MB/CA-SK
GB-1/GB-2 GB-2/GB-3 GB-2/GB-4 GB-3/GB-4 GB-3/GB-5 GB-3/GB-6 GB-3/GB-8 GB-4/GB-5 GB-5/GB-9 GB-6/GB-7 GB-6/GB-8
GB-7/GB-8 GB-7/GB-11 GB-8/GB-9 GB-8/GB-11 GB-8/GB-12 GB-9/GB-10 GB-9/GB-12 GB-10/GB-12 GB-10/GB-13 GB-10/GB-14
GB-11/GB-12 GB-12/GB-13 GB-12/GB-14 GB-13/GB-14 GB-15/GB-16 GB-15/GB-17
US-NW-AVRN/US-NW-BPAT US-NW-AVRN/US-NW-PACW US-NW-BPAT/US-NW-SCL US-NW-PSEI/US-NW-SCL US-NW-GWA/US-NW-NWMT
US-NW-GRID/US-SW-PNM US-NW-GRID/US-SW-SRP US-SW-DEAA/US-SW-SRP US-SW-HGMA/US-SW-SRP US-SW-GRIF/US-SW-WALC
"""
# The European grid no longer exchanges power with Russia and Belarus, and Kosovo lies between AL and RS.
_REMOVED = "AL/RS BY/LT BY/UA EE/RU-1 FI/RU-1 LT/RU-KGD LV/RU-1 NO/RU-1 NO-NO4/RU-1 RU-1/UA"


def find_borders(zones: pd.DataFrame, lineage: dict[str, list[str]]) -> dict[str, list[str]]:
    """List each grid's neighbours. A border of two grids is also one of the grids that contain them.

    Args:
        zones: Electricity Maps' zones by id, with their `neighbours`.
        lineage: For each grid of the catalogue, its id and then those of the grids that contain it.
    """
    pairs = {frozenset((grid, other)) for grid, cell in zones["neighbours"].items() for other in cell.split()}
    pairs = (pairs | _pairs(_ADDED)) - _pairs(_REMOVED)
    borders: dict[str, set[str]] = {grid: set() for grid in lineage}
    for first, second in (pair for pair in pairs if pair <= lineage.keys()):
        shared = set(lineage[first]) & set(lineage[second])
        for one in {first} | set(lineage[first]) - shared:
            for other in {second} | set(lineage[second]) - shared:
                borders[one].add(other)
                borders[other].add(one)
    return {grid: sorted(others) for grid, others in borders.items()}


def _pairs(text: str) -> set[frozenset[str]]:
    return {frozenset(pair.split("/")) for pair in text.split()}
