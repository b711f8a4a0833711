"""Keep the series of a table that are sources, and say what was left out and why."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from carbonx_graph.core.fuels import FUELS, with_fuel
from carbonx_graph.core.messages import get_logger
from carbonx_graph.core.panel import Floats, Integers
from carbonx_graph.core.text import format_names, words
from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.readers.pairs import pair_name, split_name
from carbonx_graph.data.readings import Readings, join
from carbonx_graph.data.roles import sums
from carbonx_graph.data.roles.generation import assign_roles, is_doubtful, is_source, unexplained_share
from carbonx_graph.data.roles.names import mentions, role_by_name
from carbonx_graph.data.roles.role import Role

logger = get_logger(__name__)

# The share of a grid's power that may be left out for having no known role.
MAX_UNKNOWN_SHARE = 0.01
_MAX_UNEXPLAINED_SHARE = 0.1
_SAMPLED_TIMES = 300
_REASONS: dict[str, str] = {
    Role.TOTAL: "total",
    Role.PART: "part of another source",
    Role.LOAD: "load",
    Role.EXCHANGE: "exchange; give borders with --flows",
}


@dataclass
class SourceSelection:
    """The choice of one table's sources.

    Attributes:
        declared: Roles by name, from a layout.
        rated: The `words` of the sources that have an emission factor, if every source will need one.
        headers: The header behind each name, in a wide table.
        trusts_names: Names of unknown role are kept, unless they will need a factor.
        roles: The role found for each name.
        unread: Columns of numbers that their headers already rule out.
    """

    table: Table
    declared: Mapping[str, str]
    rated: Collection[str] | None
    headers: Mapping[str, str]
    trusts_names: bool = False
    roles: dict[str, str] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)

    def is_rated(self, name: str) -> bool:
        """Tell whether a name of unknown role has a factor of its own, and so is a source."""
        return self.rated is not None and words(name) in self.rated and role_by_name(name) == Role.UNKNOWN

    def by_header(self) -> dict[str, str]:
        """Give `roles` by the names that the user sees."""
        return {self.headers.get(name) or name: role for name, role in self.roles.items() if name}

    def select(self, readings: Readings) -> Readings:
        """Keep the sources among sorted readings. One whose fuel was declared gets that in its name.

        Raises:
            InputError: There is no source, or series of unknown role carry over `MAX_UNKNOWN_SHARE` of a
                grid's power.
        """
        pairs = list(map(split_name, readings.names))
        edges = np.searchsorted(readings.series, np.arange(len(pairs) + 1))
        by_grid = defaultdict(list)
        for series, (grid, _) in enumerate(pairs):
            by_grid[grid].append(series)
        roles, remarks = [""] * len(pairs), {}
        for grid, members in by_grid.items():
            found, remark = self._assign([pairs[series][1] for series in members], readings, edges, members)
            remarks[grid] = remark
            for series, role in zip(members, found, strict=True):
                roles[series] = role
        named = [(name, role) for (_, name), role in zip(pairs, roles, strict=True)]
        self.roles |= dict(sorted(named, key=lambda item: item[1] == Role.UNKNOWN))
        if Role.UNKNOWN in roles:
            self._check_unknown(readings, pairs, roles, by_grid)
        kept = np.array(list(map(is_source, roles)))
        if not kept.any():
            raise self.table.unclear(
                f"none of {format_names(self.roles)} is generation by source. Give roles in a --layout.",
                self.by_header(),
            )
        self._report(named, remarks)
        names = tuple(
            pair_name(grid, with_fuel(name, role) if role in FUELS else name)
            for (grid, name), role in zip(pairs, roles, strict=True)
            if is_source(role)
        )
        if names == readings.names:
            return readings
        readings = readings.take(kept[readings.series])
        return join([replace(readings, names=names, series=(np.cumsum(kept) - 1)[readings.series])])

    def _assign(
        self, names: list[str], readings: Readings, edges: Integers, members: list[int]
    ) -> tuple[list[str], str]:
        """Give the roles of one grid's series, and what is odd about their sum."""
        declared = {name: Role.SOURCE for name in names if self.is_rated(name)} | dict(self.declared)
        roles = [declared.get(name) or role_by_name(name) for name in names]
        remark = ""
        may_be_shares = not (readings.value[edges[members[0]] : edges[members[0] + 1]] > 100).any()
        if len(set(roles)) < len(roles) or Role.TOTAL in roles or any(map(is_doubtful, names)):
            values = _aligned(readings, edges, members)
            roles = assign_roles(names, values, declared)
            remark = _remark(roles, values)
        elif may_be_shares:
            remark = _remark(roles, _aligned(readings, edges, members))
        if self.rated is not None:
            roles = [
                Role.UNKNOWN if role == Role.SOURCE and words(name) not in self.rated else role
                for name, role in zip(names, roles, strict=True)
            ]
        elif self.trusts_names:
            roles = [Role.SOURCE if role == Role.UNKNOWN else role for role in roles]
        return roles, remark

    def _check_unknown(
        self,
        readings: Readings,
        pairs: list[tuple[str, str]],
        roles: list[str],
        by_grid: Mapping[str, list[int]],
    ) -> None:
        amounts = np.nan_to_num(np.abs(readings.value)) * readings.duration.clip(1)
        energy = np.bincount(readings.series, amounts, len(pairs))
        for grid, members in by_grid.items():
            unknown = sorted((s for s in members if roles[s] == Role.UNKNOWN), key=lambda s: -energy[s])
            whole = energy[unknown].sum() + sum(energy[s] for s in members if is_source(roles[s]))
            if energy[unknown].sum() > MAX_UNKNOWN_SHARE * whole:
                shares = [
                    f"{format_names([pairs[s][1]])} ({energy[s] / whole:.1%})" for s in unknown if energy[s]
                ]
                listed = ", ".join(shares[:12]) + (
                    f" and {len(shares) - 12} more" if len(shares) > 12 else ""
                )
                factors = ", or its factor in --factors" * (self.rated is not None)
                raise self.table.unclear(
                    f"it is not known what {listed} {'is' if len(shares) == 1 else 'are'}. That is "
                    f"{energy[unknown].sum() / whole:.1%} of the power of {grid!r}, and at most "
                    f"{MAX_UNKNOWN_SHARE:.0%} may be left out. "
                    f"Give each one's fuel or role in a --layout{factors}.",
                    self.by_header(),
                )

    def _report(self, named: list[tuple[str, str]], remarks: Mapping[str, str]) -> None:
        name = self.table.name
        left_out: dict[str, dict[str, None]] = defaultdict(dict)
        for source, role in [*named, *((source, self.roles[source]) for source in self.unread)]:
            if role == Role.UNKNOWN:
                left_out[f"unknown, and under {MAX_UNKNOWN_SHARE:.0%} of the power"][source] = None
            elif not is_source(role) and (role in _REASONS or not mentions("bookkeeping", source)):
                left_out[_REASONS.get(role, "not generation")][source] = None
        if left_out:
            listed = "; ".join(f"{format_names(names, 20)} ({reason})" for reason, names in left_out.items())
            logger.warning("%s: left out %s.", name, listed)
        if vague := {
            s: None for s, role in named if role == Role.SOURCE and words(s) not in (self.rated or ())
        }:
            logger.warning(
                "%s: the fuel of %s is not known. A --layout can give it.", name, format_names(vague)
            )
        for grid, remark in [item for item in remarks.items() if item[1]][:3]:
            logger.warning("%s: the sources of %r %s", name, grid, remark)


def _aligned(readings: Readings, edges: Integers, members: list[int]) -> Floats:
    """Give the values of some series at a sample of their times, shape (series, time)."""
    rows = [slice(edges[series], edges[series + 1]) for series in members]
    each = max(_SAMPLED_TIMES // len(rows), 12)
    # Each series starts at another place in its stride, or all would pick the same times.
    strides = [1 + (row.stop - row.start) // each for row in rows]
    picked = [
        readings.time[row][number * stride // len(rows) :: stride]
        for number, (row, stride) in enumerate(zip(rows, strides, strict=True))
    ]
    times = np.unique(np.concatenate(picked))
    values = np.empty((len(rows), len(times)))
    for number, row in enumerate(rows):
        places = np.minimum(readings.time[row].searchsorted(times), row.stop - row.start - 1)
        values[number] = np.where(readings.time[row][places] == times, readings.value[row][places], np.nan)
    return values


def _remark(roles: list[str], values: Floats) -> str:
    if abs(share := unexplained_share(roles, values)) > _MAX_UNEXPLAINED_SHARE:
        doubt = "some may count twice" if share > 0 else "some may be missing"
        return f"add up to {1 + share:.0%} of the stated total, so {doubt}."
    supply = values[[is_source(role) or role == Role.EXCHANGE for role in roles]]
    if len(supply) > 1 and sums.varies(supply[0]) and sums.is_sum(np.full(values.shape[1], 100.0), supply):
        return "add up to 100, so they may be percentages and not MW."
    return ""
