"""Decide which of one grid's series are its sources, so that each megawatt counts once."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from carbonx_graph.core.fuels import FUELS, STORAGE
from carbonx_graph.core.panel import Floats
from carbonx_graph.core.text import words
from carbonx_graph.data.roles import sums
from carbonx_graph.data.roles.names import (
    FOSSIL,
    RENEWABLE,
    group_of,
    listed_fuels,
    mentions,
    names_grid,
    other_measures,
    role_by_name,
    spells_fuel,
)
from carbonx_graph.data.roles.role import Role

# A name that says "total" needs less support from the numbers.
_NAMED_TOLERANCE = 0.02
# Searching for sums takes the cube of the number of series.
_MOST_SEARCHED = 80
_FAMILIES = (FOSSIL, FOSSIL | {"other"}, RENEWABLE, RENEWABLE | {"nuclear"}, frozenset({"solar", "wind"}))


def is_source(role: str) -> bool:
    """Tell whether a role is a fuel, or a source whose fuel is not known."""
    return role in FUELS or role == Role.SOURCE


def is_doubtful(name: str) -> bool:
    """Tell whether it takes the numbers of every other series to settle the role of this one."""
    return role_by_name(name) == Role.UNKNOWN or group_of(name) is not None


def assign_roles(names: Sequence[str], values: Floats, declared: Mapping[str, str]) -> list[str]:
    """Give each series a fuel or a `Role`.

    Args:
        values: MW shaped (series, time), at some or all of the grid's times.
        declared: Roles by name, which stand whatever the numbers say.
    """
    return _Assignment(names, values, declared).settle()


def unexplained_share(roles: Sequence[str], values: Floats) -> float:
    """Give how far the sources' sum is above the largest total (or below, if negative), as a share of it.

    It is 0 if there is no such total, or if storage and exchanges could make up the difference.
    """

    def power(*wanted: str) -> Floats:
        return np.nan_to_num(values[[role in wanted for role in roles]])

    totals, sources = power(Role.TOTAL), power(Role.SOURCE, *(fuel for fuel in FUELS if fuel != STORAGE))
    if not totals.any():
        return 0.0
    total = totals[totals.sum(axis=1).argmax()]
    both = (total > 0) & sources.any(axis=0)
    if not both.any():
        return 0.0
    excess = (sources.sum(axis=0) - total)[both].sum()
    slack = np.abs(power(STORAGE, Role.EXCHANGE))[:, both].sum()
    return float(np.sign(excess) * max(abs(excess) - slack, 0) / total[both].sum())


class _Assignment:
    """Starts from what the names suggest, and corrects that by the numbers."""

    def __init__(self, names: Sequence[str], values: Floats, declared: Mapping[str, str]) -> None:
        self.names, self.values = names, values
        self.keys = list(map(words, names))
        self.roles = [declared.get(name) or role_by_name(name) for name in names]
        self.open = [row for row, name in enumerate(names) if name not in declared]
        repeated = other_measures([name for row, name in enumerate(names) if self.roles[row] in FUELS])
        for row in self.open:
            self.roles[row] = repeated.get(names[row], self.roles[row])
        self.size = np.nansum(np.abs(values), axis=1)
        self.groups = {
            row: fuels
            for row in self.open
            if (fuels := group_of(names[row])) and self.roles[row] in (*FUELS, Role.UNKNOWN)
        }

    def settle(self) -> list[str]:
        self._find_shares()
        for row in self._by_size(self.open):
            if self.roles[row] in FUELS and row not in self.groups:
                self._settle_whole(row)
        unknown = [row for row in self.open if self.roles[row] == Role.UNKNOWN and row not in self.groups]
        for row in unknown:
            self.roles[row] = self._role_by_shape(row)
        for row in self._by_size(self.groups):
            self.roles[row] = self._role_of_group(row, self.groups[row])
            del self.groups[row]
        for row in self._by_size(unknown) if len(self.names) <= _MOST_SEARCHED else ():
            if self.roles[row] == Role.UNKNOWN and self._is_total(row):
                self.roles[row] = Role.TOTAL
        self._find_part_outside_total()
        return self.roles

    def _by_size(self, rows: Collection[int]) -> list[int]:
        return sorted(rows, key=self.size.__getitem__)

    def _having(self, roles: Collection[str], but: int = -1) -> list[int]:
        return [
            row
            for row, role in enumerate(self.roles)
            if role in roles and row != but and row not in self.groups
        ]

    def _sum(self, rows: list[int]) -> Floats:
        return np.nansum(self.values[rows], axis=0)

    def _find_shares(self) -> None:
        """Find percentages beside the power of the same fuels: they add up to 100."""
        rows = self._having((*FUELS, Role.UNKNOWN, Role.EXCHANGE))
        small = [row for row in rows if row in self.open and not (np.abs(self.values[row]) > 100).any()]
        for suffix in {self.keys[row].rpartition(" ")[2] for row in small if " " in self.keys[row]}:
            alike = [row for row in small if self.keys[row].endswith(f" {suffix}")]
            if 1 < len(alike) <= len(rows) / 2 and sums.is_sum(
                np.full(self.values.shape[1], 100.0), self.values[alike]
            ):
                for row in alike:
                    self.roles[row] = Role.METADATA

    def _settle_whole(self, row: int) -> None:
        """Keep either a source or the others that it includes, as with `Wind` beside `Wind offshore`."""
        fuel, whole = self.roles[row], self.values[row]
        together = ~np.isnan(whole)
        # A publisher may have replaced a whole by its parts, so only what is reported at once counts.
        others = [
            other
            for other in self._having(FUELS, row)
            if (self.roles[other] == fuel or self._extends(other, row))
            and not np.isnan(self.values[other, together]).all()
        ]
        if not others:
            return
        if mentions("total", self.names[row]):
            if sums.exceeds(whole, self._sum(others)):
                self._mark_parts(others)
            else:
                self.roles[row] = Role.TOTAL
            return
        longer = [other for other in others if self._extends(other, row)]
        # One longer name is a source of its own, as `Oil shale` is beside `Oil`.
        if (
            len(longer) > 1 and not (sums.varies(whole) and self.size[longer].sum() > 1.1 * self.size[row])
        ) or (len(longer) == 1 and sums.follows_sum(whole, self.values[longer])):
            self._mark_parts(longer)
        elif len(self.names) <= _MOST_SEARCHED:
            pumped = self._having([STORAGE]) if fuel == "hydro" else []
            smaller = [other for other in {*others, *pumped} if 0 < self.size[other] < self.size[row]]
            if len(smaller) > 1 and self.size[smaller].sum() > 0.99 * self.size[row]:
                found = sums.find_parts(whole, self.values[smaller])
                if found is not None and found.sum() > 1:
                    self._mark_parts([other for other, used in zip(smaller, found, strict=True) if used])

    def _extends(self, longer: int, row: int) -> bool:
        return self.roles[row] != "other" and self.keys[longer].startswith(f"{self.keys[row]} ")

    def _mark_parts(self, rows: list[int]) -> None:
        for row in set(rows) & set(self.open):
            self.roles[row] = Role.PART

    def _role_by_shape(self, row: int) -> str:
        """Tell counters, the grid's frequency, and power that runs both ways."""
        values = self.values[row][~np.isnan(self.values[row])]
        if not values.any():
            return Role.UNKNOWN
        if sums.varies(values) and any((np.abs(values - hertz) < 0.5).all() for hertz in (50, 60)):
            return Role.METADATA
        negative = values[values < 0]
        # A lone negative number, such as -9999, may only mark gaps.
        if -negative.sum() > 0.05 * self.size[row] and (sums.varies(negative) or values.max() <= 0):
            return Role.EXCHANGE
        # Where fuels are spelled out, a short code is not one of them.
        if any(map(spells_fuel, self.names)) and names_grid(self.names[row]):
            return Role.EXCHANGE
        return Role.UNKNOWN

    def _role_of_group(self, row: int, fuels: frozenset[str]) -> str:
        """Tell whether `Renewables` or `Thermal` sums up listed sources, or stands for ones not listed."""
        members, values = self._having(fuels), self.values[row]
        members = [other for other in members if not np.isnan(self.values[other, ~np.isnan(values)]).all()]
        listed = {self.roles[other] for other in members}
        if not members or not self.size[row]:
            return self.roles[row]
        # Large hydro, and in places nuclear, are counted apart from the group.
        if listed <= {"hydro", "nuclear"} and fuels != FOSSIL | {"nuclear"}:
            return Role.TOTAL if sums.follows_sum(values, self.values[members]) else self.roles[row]
        rest = self._having([*fuels, "other"])
        if any(sums.is_sum(values, self.values[rows], _NAMED_TOLERANCE) for rows in (members, rest)):
            return Role.TOTAL
        if sums.find_parts(values, self.values[self._having(FUELS)]) is not None:
            return Role.TOTAL
        apart = self._adds_to_total([*self._having(FUELS, row), row])
        if listed_fuels(self.names[row]) and fuels <= FOSSIL:
            return self.roles[row]
        if "wind" in listed:
            wind = np.nan_to_num(self.values[self._having(["wind"])])
            if apart or sums.exceeds(wind.min(axis=0), values):
                return "biomass" if fuels == RENEWABLE else Role.UNKNOWN
            # Publishers differ on waste and hydro, but a subtotal lies between these bounds.
            least, most = (
                self._sum(self._having(["wind", "solar"])),
                self._sum(rest + self._having([STORAGE])),
            )
            within = not sums.exceeds(0.8 * least, values) and not sums.exceeds(values, most)
            return Role.TOTAL if within or self._adds_to_total(self._having(FUELS)) else Role.UNKNOWN
        smallest = np.nan_to_num(self.values[[m for m in members if self.size[m]] or members]).min(axis=0)
        return self.roles[row] if apart or sums.exceeds(smallest, values) else Role.UNKNOWN

    def _adds_to_total(self, rows: list[int]) -> bool:
        exchanges = self._having([Role.EXCHANGE])
        return any(
            sums.is_sum(self.values[total], self.values[parts])
            for total in self._having([Role.TOTAL])
            for parts in (rows, rows + exchanges)
        )

    def _is_total(self, row: int) -> bool:
        total = self.values[row]
        known = self._having((*FUELS, Role.SOURCE))
        # An unknown source must not hide the total, or it would be blamed too.
        unknown = [other for other in self._having([Role.UNKNOWN], row) if self.size[other] < self.size[row]]
        exchanges = self._having([Role.EXCHANGE])
        unstored = [other for other in known if self.roles[other] != STORAGE]
        for rows in (known, unstored, known + unknown, known + exchanges, known + unknown + exchanges):
            if np.count_nonzero(self.size[rows]) > 1 and sums.is_sum(total, self.values[rows]):
                return True
        families = [self._having(family) for family in (*_FAMILIES, *([fuel] for fuel in FUELS))]
        if any(rows and sums.follows_sum(total, self.values[rows]) for rows in families):
            return True
        signed = exchanges + self._having([Role.LOAD])
        for extra in ([], exchanges, signed):
            rows = known + unknown + extra
            found = sums.find_parts(total, self.values[rows], np.isin(rows, extra))
            # What load lacks of the sources is no total: it is a missing source, or an exchange.
            if found is not None and found[: len(known)].any():
                return True
        return False

    def _find_part_outside_total(self) -> None:
        """Find a source that another includes, as only without it do they all add up to the total."""
        sources = self._having((*FUELS, Role.SOURCE))
        if not self._having([Role.TOTAL]) or len(self.names) > _MOST_SEARCHED or self._adds_to_total(sources):
            return
        for row in set(sources) & set(self.open):
            within = any(
                self._extends(row, other) and not sums.exceeds(self.values[row], self.values[other])
                for other in self._having([self.roles[row]], row)
            )
            if within and self._adds_to_total([other for other in sources if other != row]):
                self.roles[row] = Role.PART
                return
