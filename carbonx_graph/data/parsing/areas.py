"""Give Europe's market areas one short code, however a file spells them, so that files join."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from carbonx_graph.core.messages import get_logger
from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.parsing.name_columns import labels

logger = get_logger(__name__)

# Energy Identification Codes. Most countries' own are told by `_NATIONAL_EIC` instead.
_EIC = {
    "10Y1001A1001A016": "GB_NIR",
    "10Y1001A1001A39I": "EE",
    "10Y1001A1001A44P": "SE_1",
    "10Y1001A1001A45N": "SE_2",
    "10Y1001A1001A46L": "SE_3",
    "10Y1001A1001A47J": "SE_4",
    "10Y1001A1001A48H": "NO_5",
    "10Y1001A1001A49F": "RU",
    "10Y1001A1001A50U": "RU_KGD",
    "10Y1001A1001A51S": "BY",
    "10Y1001A1001A59C": "IE_SEM",
    "10Y1001A1001A63L": "DE_AT_LU",
    "10Y1001A1001A65H": "DK",
    "10Y1001A1001A70O": "IT_CNOR",
    "10Y1001A1001A71M": "IT_CSUD",
    "10Y1001A1001A73I": "IT_NORD",
    "10Y1001A1001A74G": "IT_SARD",
    "10Y1001A1001A75E": "IT_SICI",
    "10Y1001A1001A788": "IT_SUD",
    "10Y1001A1001A796": "DK",
    "10Y1001A1001A82H": "DE_LU",
    "10Y1001A1001A83F": "DE",
    "10Y1001A1001A92E": "GB",
    "10Y1001A1001A93C": "MT",
    "10Y1001A1001A990": "MD",
    "10Y1001C--00003F": "UA",
    "10Y1001C--00096J": "IT_CALA",
    "10Y1001C--00100H": "XK",
    "10YCA-BULGARIA-R": "BG",
    "10YCS-CG-TSO---S": "ME",
    "10YCS-SERBIATSOV": "RS",
    "10YDE-ENBW-----N": "DE_TransnetBW",
    "10YDE-EON------1": "DE_TenneT_GER",
    "10YDE-RWENET---I": "DE_Amprion",
    "10YDE-VE-------2": "DE_50HzT",
    "10YDK-1--------W": "DK_1",
    "10YDK-2--------M": "DK_2",
    "10YNO-0--------C": "NO",
    "10YNO-1--------2": "NO_1",
    "10YNO-2--------T": "NO_2",
    "10YNO-3--------J": "NO_3",
    "10YNO-4--------9": "NO_4",
}
_COUNTRIES = "AL|AT|BA|BE|CH|CY|CZ|ES|FI|FR|GB|GR|HR|HU|IE|IT|LT|LU|LV|MK|NL|PL|PT|RO|SE|SI|SK|TR"
_NATIONAL_EIC = re.compile(rf"10Y({_COUNTRIES})-[A-Z\d-]{{10}}")
_ALIASES = {
    "France": "FR",
    "IT_Calabria": "IT_CALA",
    "IT_Centre_North": "IT_CNOR",
    "IT_Centre_South": "IT_CSUD",
    "IT_North": "IT_NORD",
    "IT_Sardinia": "IT_SARD",
    "IT_Sicily": "IT_SICI",
    "IT_South": "IT_SUD",
    "NIE": "GB_NIR",
    "UK": "GB",
}
_CODES = "|".join([*sorted(set(_EIC.values()), key=lambda code: (-len(code), code)), _COUNTRIES])
_LEVELS = {"CTY": "countries", "BZN": "bidding zones", "CTA": "control areas"}


def short_code(area: str) -> str:
    """Turn `BZN|NO2`, `NO2` and `10YNO-2--------T` into `NO_2`, and `France (FR)` into `FR`."""
    if area in _EIC:
        return _EIC[area]
    if match := _NATIONAL_EIC.fullmatch(area):
        return match[1]
    if match := re.fullmatch(r"(?:BZN|CTA|CTY) ?\| ?(.+)|.+ \(([A-Z]{2})\)", area):
        area = (match[1] or match[2]).replace("-", "_")
    return re.sub(r"^(DK|NO|SE)(\d)$", r"\1_\2", _ALIASES.get(area, area))


def code_in(stems: Sequence[str]) -> str | None:
    """Find the one area that the nearest of these names mentions in capitals, as `import_DE_LU_2024` does."""
    for stem in stems:
        spelled = re.sub(r"\b(DK|NO|SE)(\d)", r"\1 \2", stem.replace("_", " "))
        if found := set(re.findall(rf"(?<![^_])({_CODES})(?![^_])", re.sub(r"\W+", "_", spelled))):
            return found.pop() if len(found) == 1 else None
    return None


def keep_one_level(table: Table) -> Table:
    """Of areas that overlap, keep the countries, or else the bidding zones, or else the control areas."""
    columns = [labels(table, column) for column in table.find("(out |in )?area type code")]
    for level, meaning in _LEVELS.items() if columns else ():
        rows = np.all(
            [np.array([level in name for name in names])[codes] for codes, names in columns], axis=0
        )
        if rows.any():
            if not rows.all():
                logger.info("%s: kept the %s, as the other areas overlap them.", table.name, meaning)
            return table.keep(np.asarray(rows))
    return table
