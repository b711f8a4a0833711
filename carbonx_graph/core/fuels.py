"""Recognise the kind of fuel in publishers' names for sources of generation."""

import re
from functools import lru_cache

from carbonx_graph.core.text import words

STORAGE = "storage"
FUELS = ("biomass", "coal", "gas", "geothermal", "hydro", "nuclear", "oil", "other", "solar", STORAGE, "wind")

# The first match wins. A `.` stands for a letter whose accent may be garbled.
_PATTERNS = (
    ("solar", r"solar with.*"),
    ("wind", r"wind with.*"),
    ("hydro", r"hydro\w* (and|excluding) pumped.*"),
    (STORAGE, r".*\b(storage|batter\w+|pumped|pumpspeicher|d.{0,3}stockage)\b.*|bat|ps|oes|ues"),
    ("geothermal", r"geotherm\w*|geo"),
    ("biomass", r".*\b(bio ?(mass\w*|gas|gaz|fuels?|.{0,3}nergies?|energy)|wood)\b.*|bio"),
    # Most of what publishers do not itemise among renewables is biogas and landfill gas.
    ("biomass", r"other renewables?|sonstige erneuerbare"),
    ("biomass", r".*\b(landfill|sewage) gas\b.*"),
    ("gas", r".*\bcoal ?(seam|bed|mine) (gas|methane)\b.*"),
    ("coal", r".*\b(coal|lignite|peat|\w*kohle|charbon)\b.*|col"),
    ("oil", r".*\b(oil|petroleum|diesel|distillate|fioul|mineralol)\b.*"),
    ("gas", r".*\b(gas|gaz|erdgas|ccgt|ocgt|lng)\b.*|ng"),
    ("nuclear", r"nucl.{0,3}(ar|aire)\b.*|kernenergie|nuc"),
    ("solar", r".*\b(solar|solaire|photovoltai\w+|pv)\b.*|sun|snb|renewables"),
    ("wind", r".*\b(wind|.{0,2}olien)\b.*|wnd|wnb"),
    ("hydro", r".*\b(hydro|hydropower|hydroelectric\w*|hydraulique|wasserkraft|water|marine|tidal)\b.*|wat"),
    ("hydro", r"run of (the )?river\b.*|npshyd"),
    ("other", r"(others?|unknown|waste|sonstige|thermique|thermal)\b.*|oth|unk"),
)


@lru_cache(maxsize=4096)
def find_fuel(source: str) -> str | None:
    """Give the one of `FUELS` that a source such as `Fossil Hard coal` or `WND` is, if any."""
    key = words(source[:200])
    return next((fuel for fuel, pattern in _PATTERNS if re.fullmatch(pattern, key)), None)
