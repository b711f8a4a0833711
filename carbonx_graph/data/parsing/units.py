"""Recognise units of carbon intensity, power and energy in free text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from carbonx_graph.core.fuels import find_fuel
from carbonx_graph.core.text import fold

INTENSITY = "gCO2eq/kWh"
POWER = "MW"
WATT = 1e-6
# The keys of a column that gives each row's unit.
UNIT_KEY = r"(value |factor )?units?|einheit|unite"

_GRAMS = {
    "g": 1.0,
    "grams?": 1.0,
    "kg": 1e3,
    "t": 1e6,
    "tonnes?": 1e6,
    "metric ?tons?": 1e6,
    "lbs?": 453.59237,
    "pounds?": 453.59237,
    "short ?tons?": 907_184.74,
}
_KILO = {"k": 1.0, "m": 1e3, "g": 1e6, "t": 1e9}
# A subscript two is saved as a question mark in legacy code pages.
_GAS = r"(?:[ .-]*(?:of )?(?:eq?\.? ?)?co[2?]?[ .-]*(?:[ea]quivalent[se]?|eq?\.?|aq\.?)?)?"
_INTENSITY = re.compile(rf"(?<![a-z])({'|'.join(_GRAMS)}){_GAS} ?(?:/|per)? ?([kmg])wh(?![a-z])")
# No grid's power is given in terawatts unless brackets say so, and TW is Taiwan.
_POWER = re.compile(
    r"(?<![a-z])([kmg]|t(?= ?wh)|(?<=\[)t) ?(?:w|(?:ilo|ega|iga)watt)(h| ?hour)?(?:s|med)?(?![a-z])"
)
# In `Solar < 10 kW`, the unit is that of a class of plants.
_SIZE = re.compile(r"([<>≤≥]=?|[lg][te]|under|over|above|below|up to) ?\d[\d.,]* ?[kmg]w(?![a-z])")
_LATIN = {"квт": "kw", "мвт": "mw", "гвт": "gw"}
_CYRILLIC = re.compile(rf"\b({'|'.join(_LATIN)})([ .*·⋅-]?(?:ч|год))?\b")
# Japan counts in ten thousands.
_MYRIAD = "万"
# W may also mean West, so in round brackets it counts only after a word for power or a fuel.
_WATTS = re.compile(r"\[w(h)?\]|\(w(h)\)|\bwatt(h| ?hour)?s?(?=$|[)\]])|(?<=power )w$|\bw(h)$")
_POWER_WORD = re.compile(r"\b(load|power|demand|generation|consumption|output|value)\b")
_NAMES = {
    POWER: {WATT: "W", 1e-3: "kW", 1: "MW", 1e3: "GW", 1e6: "TW"},
    INTENSITY: {1: INTENSITY, 1e3: "kg/kWh", 1e-3: "g/MWh", 0.45359237: "lb/MWh", 453.59237: "lb/kWh"},
}
_RATE = re.compile(r"(?:/|per) ?(?:[kmg]wh|(?:wh|[kmgt]j|(?:mm)?btu|therm)(?![a-z]))")


@dataclass(frozen=True)
class Unit:
    """Values times `factor` are in `standard`, after division by their interval's hours if `is_energy`."""

    standard: str
    factor: float = 1.0
    is_energy: bool = False

    @property
    def name(self) -> str:
        """The unit's usual spelling, such as `kWh` or `lb/MWh`."""
        if self.standard == POWER:
            return _NAMES[POWER].get(round(self.factor, 9), f"{self.factor:g} MW") + "h" * self.is_energy
        return _NAMES[INTENSITY].get(round(self.factor, 9), f"{self.factor:g} {INTENSITY}")


@lru_cache(maxsize=4096)
def find_unit(text: str) -> Unit | None:
    """Find the unit in a header, title or option such as `lbs_co2_per_mwh` or `Load [GW]`."""
    text = _SIZE.sub("", _tidy(text))
    if match := _INTENSITY.search(text):
        grams = next(size for name, size in _GRAMS.items() if re.fullmatch(name, match[1]))
        return Unit(INTENSITY, grams / _KILO[match[2]])
    if not _RATE.search(text):
        if match := _POWER.search(text):
            times = 1e4 if text[: match.start()].endswith(_MYRIAD) else 1
            return Unit(POWER, times * _KILO[match[1]] / 1e3, bool(match[2]))
        if match := _WATTS.search(text):
            return Unit(POWER, WATT, any(match.groups()))
    subject, marked, _ = text.partition("(w)")
    if marked and (_POWER_WORD.search(subject) or find_fuel(subject)):
        return Unit(POWER, WATT)
    return None


def parse_unit(text: str) -> Unit | None:
    """Do as `find_unit` for text that can only be a unit, so that `W` is watts."""
    return find_unit(f"[{text.strip()}]")


def without_grid_codes(headers: Sequence[str]) -> list[str]:
    """Remove from a wide table's headers the codes of grids that would pass for units, such as KW and MW.

    Two letters are a code if they are all that sets a header apart, and other headers differ by codes too.
    """
    names = distinct_parts(headers)
    doubtful = [len(name) == 2 and find_unit(name) is not None for name in names]
    if len(headers) < 2 or not any(doubtful):
        return list(headers)
    others = [name for name, is_doubtful in zip(names, doubtful, strict=True) if not is_doubtful]
    if not others and not all(header.isupper() and len(header) == 2 for header in headers):
        return list(headers)
    return [
        re.sub(rf"(?<![A-Za-z]){name}(?![A-Za-z])", "", header, count=1) if is_doubtful else header
        for header, name, is_doubtful in zip(headers, names, doubtful, strict=True)
    ]


def distinct_parts(headers: Sequence[str]) -> list[str]:
    """Remove the words that all headers start or end with: `DE load` and `FR load` give DE and FR."""
    parts = [re.split(r"([ _]+)", header) for header in headers]
    for end in (0, -1) if parts else ():
        while all(len(part) > 1 and part[end] == parts[0][end] for part in parts):
            for part in parts:
                part.pop(end)
    return ["".join(part).strip("()[] ") for part in parts]


def has_unknown_rate(text: str) -> bool:
    """Tell whether text gives a rate per unit of energy that is not known, such as EUR/MWh or kg/GJ."""
    return bool(_RATE.search(_tidy(text))) and not find_unit(text)


@lru_cache(maxsize=4096)
def without_unit(header: str) -> str:
    """Remove a unit in brackets or at the end of a header."""
    if header.endswith("(W)") and find_unit(header):
        header = header.removesuffix("(W)")
    header = re.sub(r"\s*[(\[][^)\]]*[)\]]", lambda part: "" if find_unit(part[0]) else part[0], header)
    if not find_unit(header) and _SIZE.search(_tidy(header)):
        return header.strip()
    for gap in re.finditer(r"[ _,]+|^", header):
        rest = _tidy(header[gap.end() :])
        if _INTENSITY.fullmatch(rest) or _POWER.fullmatch(rest):
            return header[: gap.start()].strip().removesuffix(" -")
    return header.strip()


def _tidy(text: str) -> str:
    text = _CYRILLIC.sub(lambda unit: _LATIN[unit[1]] + "h" * bool(unit[2]), fold(text).replace("_", " "))
    return re.sub(r"\b([kmg]) wh\b", r"\1wh", " ".join(text.split()))
