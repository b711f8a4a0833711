"""Recognise the kind of fuel in publishers' names for sources of generation, in many languages."""

# ruff: noqa: RUF001

import re
from functools import cache, lru_cache

from carbonx_graph.core.text import fold, words

STORAGE = "storage"
FUELS = ("biomass", "coal", "gas", "geothermal", "hydro", "nuclear", "oil", "other", "solar", STORAGE, "wind")

_STATED = re.compile(rf" \[({'|'.join(FUELS)})\]$")
# A fuel, whole words for it, and stems that may lie inside a word. The first match wins. Accents are ignored,
# and a `.` stands for a letter whose accent may be garbled.
_VOCABULARY = (
    ("solar", r"^solar with\w*|non ?hydro renewables?", ""),
    ("wind", r"^wind with\w*", ""),
    ("hydro", r"hydro\w* (and|excluding|excl|without) pumped|non pumped", ""),
    (
        STORAGE,
        r"storage|batter\w+|bateri\w+|bess|pumped|d.{0,3}stockage|almacenamiento|turbinacion bombeo"
        r"|accumul\w+|^(bat|ps|oes|ues)$",
        "pumpspeicher|batteriespeicher|揚水|蓄電|抽蓄|儲能|储能|양수",
    ),
    ("geothermal", "^geo$|jeotermal", "geoth?erm|地熱|地热|지열"),
    (
        "biomass",
        r"bio ?(mass?\w*|gas|gaz|fuels?|.{0,3}nerg\w+|diesel|combustib\w+)|wood|bagasse$|bagazo|bagaco"
        r"|biyokutle|^bio$|(landfill|sewage) gas"
        # Most of what publishers do not itemise among renewables is biogas and landfill gas.
        r"|other (renewables?|res?)|sonstige erneuerbare|(otras|termica) renovables?|autres renouvelables",
        "biomas|バイオマス|生質|生物质|바이오",
    ),
    ("gas", r"coal ?(seam|bed|mine) (gas|methane)|gas waste coal mine", ""),
    (
        "coal",
        r"coal|lignit[eo]|peat|anthracite|asphaltite|charbon|carb[ou]ne|carvao|hulla|carboelectrica|linyit"
        r"|\w*komur\w*|(steen|bruin)?kool|kolen|kul|wegiel|uhli|^col$",
        r"kohle\b|(hard|brown|black)coal|石炭|煤|석탄|유연탄|무연탄|국내탄|уголь",
    ),
    (
        "oil",
        r"(fuel|gas)? ?oil|petroleum|petroleo|diesel|distillate|fioul|(mineral|heiz)ol|oleo|olie|olio|hfo"
        r"|bunker|combustoleo|kerosene|naph?th?a|mazut|mazout|combustion interna",
        "石油|燃油|유류",
    ),
    (
        "gas",
        r"(natural|nat|fossil|erd|aard|natur|dogal|turbo)? ?ga[sz]|ccgt|ocgt|lng|gnl"
        r"|(combined|simple|open) cycle|ciclo combina[dt]o|dual fuel|hidrocarburi|^ng$",
        r"lng\b|ガス|燃氣|燃气|天然气|가스|\bгаз\b",
    ),
    (
        "nuclear",
        r"nucl.{0,3}(ar|aire)e?|nucleoelectrica|nukleer|karnkraft|kjernekraft|ydinvoima\w*|^nuc$",
        r"(?<!non )nuclear|kern(energie|kraft)|原子力|核能|核电|원자력|\bаэс\b",
    ),
    (
        "solar",
        r"solaire|pv|csp|gunes|zon|sol|solkraft|^(sun|snb|foto|신재생)$"
        r"|^(renewables?|renovables?|renouvelables?|erneuerbare)( generation| energy)?$",
        r"solar|photovolta|fotovolta|fotowolta|aurinko|太陽|太阳|光伏|태양|\bсэс\b",
    ),
    (
        "wind",
        r"(on|off)?(shore)?wind(power|energie|kraft|(on|off)shore)?|.{0,2}oli[ae]n(ne)?|viento|vind(kraft)?|ruzgar"
        r"|^(wnd|wnb)$",
        r"eolic|eoloelectric|tuulivoima|wiatrow|風力|风电|风力|풍력|\bвэс\b",
    ),
    (
        "hydro",
        r"hydro|hydel|hidro|water|agua|marine|tidal|run of (the )?river|npshyd|barajl[iı]|akarsu"
        r"|hidric[ao]|wodn[ae]|vandkraft|^(wat|river|ape)$",
        r"hydro(power|electri|elektri)|h[iy]draul|h?idroelet?c?tric|wasser(kraft)?\b|waterkracht|vattenkraft"
        r"|vannkraft|vesivoima|水力|水电|수력|\bгэс\b",
    ),
    (
        "other",
        r"others?|^unknown\b(?! \d)|unknown$|waste(heat)?|refuse|sonstige|autres?|otr[oa]s|outr[oa]s"
        r"|altr[oie]|overig\w*|ovrig\w*|(multiple|mixed) fuels?|residuos|dechets|abfall|afval"
        r"|rifiuti|mull|at[iı]k|thermique|thermal|cieplne|varmekraft|^(oth|unk|andere)$",
        "termic[ao]|termoelet?c?tric|その他|其他|其它|火力|火电|기타",
    ),
)


@cache
def _patterns() -> list[tuple[str, re.Pattern[str]]]:
    return [(fuel, compile_vocabulary(whole, stems)) for fuel, whole, stems in _VOCABULARY]


def compile_vocabulary(whole: str, stems: str = "") -> re.Pattern[str]:
    """Make a pattern that finds whole words, or stems inside a word, in the `words` of a name."""
    return re.compile(fold(rf"\b(?:{whole})\b" + (f"|{stems}" if stems else "")))


@lru_cache(maxsize=4096)
def plain_words(name: str) -> str:
    """Do as `words`, but tell the Spanish for coal from carbon, which it is without its accent."""
    return words(re.sub("(?i)carbón", "coal", name))


@lru_cache(maxsize=4096)
def find_fuel(source: str) -> str | None:
    """Give the one of `FUELS` that a source such as `Hard coal`, `WND` or `Unit 1 [gas]` is, if any."""
    if stated := _STATED.search(source):
        return stated[1]
    key = plain_words(source[:200])
    return next((fuel for fuel, pattern in _patterns() if pattern.search(key)), None)


def with_fuel(source: str, fuel: str) -> str:
    """Name a source so that `find_fuel` gives `fuel`, also once the name has been written and read again."""
    return source if find_fuel(source) == fuel else f"{without_fuel(source)} [{fuel}]"


def without_fuel(source: str) -> str:
    """Undo `with_fuel`."""
    return _STATED.sub("", source)
