"""Recognise units of carbon intensity, power and energy in free text."""

from __future__ import annotations

import re
from dataclasses import dataclass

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
_GAS = r"(?:[ .-]*(?:of )?(?:eq?\.? ?)?co[2?]?[ .-]*(?:equivalents?|eq?\.?)?)?"
_INTENSITY = re.compile(rf"(?<![a-z])({'|'.join(_GRAMS)}){_GAS} ?(?:/|per)? ?([kmg])wh(?![a-z])")
_POWER = re.compile(r"(?<![a-z])([kmgt]) ?(?:w|(?:ilo|ega|iga)watt)(h| ?hour)?s?(?![a-z])")
# W may also mean West, so in round brackets it counts only after a word for power or a fuel.
_WATTS = re.compile(r"\[w(h)?\]|\(w(h)\)|\bwatt(h| ?hour)?s?(?=$|[)\]])")
_POWER_WORD = re.compile(r"\b(load|power|demand|generation|consumption|output|value)\b")
_RATE = re.compile(r"(?:/|per) ?(?:[kmg]wh|(?:wh|[kmgt]j|(?:mm)?btu|therm)(?![a-z]))")


@dataclass(frozen=True)
class Unit:
    """Values times `factor` are in `standard`, after division by their interval's hours if `is_energy`."""

    standard: str
    factor: float = 1.0
    is_energy: bool = False


def find_unit(text: str) -> Unit | None:
    """Find the unit in a header, title or option such as `lbs_co2_per_mwh` or `Load [GW]`."""
    text = _tidy(text)
    if match := _INTENSITY.search(text):
        grams = next(size for name, size in _GRAMS.items() if re.fullmatch(name, match[1]))
        return Unit(INTENSITY, grams / _KILO[match[2]])
    if not _RATE.search(text):
        if match := _POWER.search(text):
            return Unit(POWER, _KILO[match[1]] / 1e3, bool(match[2]))
        if match := _WATTS.search(text):
            return Unit(POWER, WATT, any(match.groups()))
    subject, marked, _ = text.partition("(w)")
    if marked and (_POWER_WORD.search(subject) or find_fuel(subject)):
        return Unit(POWER, WATT)
    return None


def has_unknown_rate(text: str) -> bool:
    """Tell whether text gives a rate per unit of energy that is not known, such as EUR/MWh or kg/GJ."""
    return bool(_RATE.search(_tidy(text))) and not find_unit(text)


def without_unit(header: str) -> str:
    """Remove a unit in brackets or at the end of a header."""
    if header.endswith("(W)") and find_unit(header):
        header = header.removesuffix("(W)")
    header = re.sub(r"\s*[(\[][^)\]]*[)\]]", lambda part: "" if find_unit(part[0]) else part[0], header)
    for gap in re.finditer(r"[ _,]+|^", header):
        rest = _tidy(header[gap.end() :])
        if _INTENSITY.fullmatch(rest) or _POWER.fullmatch(rest):
            return header[: gap.start()].strip()
    return header.strip()


def _tidy(text: str) -> str:
    return re.sub(r"\b([kmg]) wh\b", r"\1wh", " ".join(fold(text).replace("_", " ").split()))
