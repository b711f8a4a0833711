"""Tell a role from a name alone, in many languages. Words for fuels are in `core.fuels`."""

# ruff: noqa: RUF001

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, lru_cache

from carbonx_graph.core.fuels import STORAGE, compile_vocabulary, find_fuel, plain_words, without_fuel
from carbonx_graph.core.text import fold, words
from carbonx_graph.data.parsing.units import INTENSITY, find_unit, has_unknown_rate
from carbonx_graph.data.roles.role import Role

FOSSIL = frozenset({"coal", "gas", "oil"})
RENEWABLE = frozenset({"biomass", "geothermal", "hydro", "solar", "wind"})

# Whole words, then stems that may lie inside a word.
_VOCABULARY = {
    "intensity": (
        r"taux (de )?co\w*|emissions? ?(factor|rate)s?|factor de emision|^(co2 ?(eq?)?|carbon)$",
        "intensit|intensidad|moer|emissionsfaktor|排出係数",
    ),
    "emissions": (r"\w*co2\w*|emiss?ion\w*|emissoes|ghg", "排出|排放"),
    "other quantity": (
        r"prices?|prix|precio|preco|prezzo|\w*preis|costs?|cout|rrp|lmp|percent\w*|perc|pct|shares?|\w*anteil"
        r"|porcent\w+|pourcent\w*|ratio|freq(uency|uenz|uence)?|frecuencia|hz|voltage|temp(eratur\w*)?",
        "価格|比率|周波数",
    ),
    "not output": (
        r"forecast\w*|predict\w*|pr.{0,3}vision|previs\w+|programad[ao]|planned|imputed|adjusted|capacit\w+"
        r"|capacidad\w*|capability|install\w+|availab\w+|potential|curtail\w*|limit|inertia|speed"
        r"|(ir)?radia(tion|nce)|direction|level|soc|state of charge|factor|max(imum)?|min(imum)?",
        "prognose|prognoz|vorhersage|制御|抑制|予測|予想|容量",
    ),
    "bookkeeping": (
        r"^(unnamed \d+|index|row|no|nr|year|quarter|month|week(day)?|day|hour|minute|table|version"
        r"|revision|status|quality|lat(itude)?|lon(gitude)?)$|id|code|flag|count|number|period|interval|offset",
        "",
    ),
    "part": ("of which|thereof|davon|darunter|dont|di cui|waarvan", "うち"),
    "load": (
        r"load|\w*demand[ae]?|consommation|consumption|consumo|consum|carga|(netz|residual|gesamt)?last"
        r"|\w*verbrauch|verbruik|forbruk|forbrug|forbrukning|kulutus|tuketim\w*|zapotrzebowanie|fabbisogno",
        "totalload|需要|負載|负荷|用電|수요|потреблен",
    ),
    "charging": (r"charg(e|ing)|pump(s|ing)|pompage|pompaggio|bombagem|^bombeo|^stockage|losses", "充電"),
    "exchange": (
        r"(net)?(import|export)(s|ed|e|ations?|acion\w*|acao|azion\w|ad[oa])?|ech|echanges?|flows?|ict"
        r"|(inter)?ties?|tie ?lines?|cross ?border|hvdc|cable|link|transfers?|saldo"
        r"|enlace|scambi\w*|estero|liaisons?|uluslararas[iı]|^sold$",
        r"interchange|exchange|intercambio|intercon+e|austausch|連系|融通",
    ),
    "total": (
        r"(sub)?tota+l\w*|sum|summe|suma|soma|somme|gesamt\w*|insgesamt|toplam|razem|celkem|yhteensa",
        "合計|総計|總計|合计|总计|합계|итого|всего",
    ),
    "exception": (r"without|excl\w*|except|less|minus|non|ohne|sans|hors|sin", ""),
}
# Words that say nothing about which generation is meant.
_FILLER = frozenset(
    "actual all electricity energy erzeugung fuel fuels gen generacion generation geracao gross mw mwh "  # noqa: SIM905
    "net of output power produccion production source sources sum supply total totale".split()
)
# Names for several fuels together.
_GROUPS = (
    (r"renewables?|res|erneuerbare|renouvelables?|renovables?|green|신재생", RENEWABLE),
    (r"non ?hydro renewables?", RENEWABLE - {"hydro"}),
    (r"vre|variable renewables?|intermittent", frozenset({"solar", "wind"})),
    (r"(low|zero|no) carbon|(carbon|fossil) free|clean|non fossil", RENEWABLE | {"nuclear"}),
    (r"fossile?s?|thermal|thermique|termic[ao]|(elektrownie )?cieplne|火力", FOSSIL),
    (r"non ?renewables?|no renovables?|conventional|konventionelle", FOSSIL | {"nuclear"}),
)
_OTHER_UNIT = re.compile(
    r"(?i)[%€$£¥°]|\b(m/s|km/h|k?w/m[2²]?|t/h)(?!\w)|[(\[](kv|mvar?|eur|usd|gbp|t|kg)[)\]]"
)
# Beside a fuel, these only say how its output is counted or used.
_ASIDE = re.compile(
    r"(?i)\b(incl\w*|excl\w*|inkl\w*|without|net of|ohne|hors)\b[^()]*"
    r"|(self|base|peak)[ _-]?(consumption|load)"
)
_AND = re.compile(r"(?i)[/+&]|[ _](?:and|und|et|y)[ _]")
# Words that mark a source's output, and those that mark another figure when the output stands beside it.
_OUTPUT = frozenset({"actual", "gen", "generation", "measured", "output", "production", "tng"})
_OTHER_MEASURE = re.compile(
    r"cap|cf|da|day ahead|estimated?|expected|fc|fcst|hsl|lsl|mc|outages?|plan|profile|scheduled?"
    r"|lag ?\d*h?|rolling \w+|gusts?"
)
# These are kinds of plant more often than they are countries.
_PLANT_CODES = frozenset({"CC", "CT", "GT", "ST", "TG", "TV"})


@cache
def _pattern(kind: str) -> re.Pattern[str]:
    return compile_vocabulary(*_VOCABULARY[kind])


def mentions(kind: str, name: str) -> bool:
    """Tell whether a name has a word of one kind, such as `load`, `intensity` or `total`."""
    return bool(_pattern(kind).search(plain_words(name)))


def is_other_quantity(name: str) -> bool:
    """Tell whether a name says that it is an amount of emissions, a price, a share or the like."""
    in_other_unit = has_unknown_rate(name) or bool(_OTHER_UNIT.search(name))
    return in_other_unit or mentions("other quantity", name) or mentions("emissions", name)


@lru_cache(maxsize=4096)
def role_by_name(name: str) -> str:
    """Give the fuel or the `Role` that a name for a series of numbers suggests."""
    fuel, unit = find_fuel(name), find_unit(name)
    if fuel and without_fuel(name) != name:
        return fuel
    if plain_words(name) == "carbon":  # Intensity in English, but coal in Spanish.
        return Role.UNKNOWN
    if fuel and not mentions("total", name):
        name = _ASIDE.sub("", name)
    if mentions("intensity", name) or (unit and unit.standard == INTENSITY):
        return Role.INTENSITY
    if mentions("emissions", name):
        return Role.EMISSIONS
    if not name or is_other_quantity(name) or mentions("not output", name):
        return Role.METADATA
    if mentions("part", name):
        return Role.PART
    if mentions("load", name) or mentions("charging", name):
        return Role.LOAD
    if mentions("exchange", name) or (not fuel and re.search(r"[>→] ?[^\W\d]", name)):
        if fuel not in FOSSIL:
            return Role.EXCHANGE
        # `Import coal` is burnt here. `Coal imports` may be that, or a neighbour's power.
        return fuel if re.search(r"\bimport(ed)? \w|importad", words(name)) else Role.UNKNOWN
    if mentions("total", name) and not group_of(name):
        return fuel if fuel not in (None, STORAGE) and not mentions("exception", name) else Role.TOTAL
    if (listed := listed_fuels(name)) and listed & FOSSIL and listed - FOSSIL:
        return Role.UNKNOWN
    if set(words(name).split()) <= _FILLER:
        return Role.TOTAL
    return fuel or (Role.METADATA if mentions("bookkeeping", name) else Role.UNKNOWN)


@lru_cache(maxsize=4096)
def group_of(name: str) -> frozenset[str] | None:
    """Give the fuels that a name such as `Renewables` or `Total fossil` stands for, if it is such a name."""
    key = " ".join(word for word in words(name).split() if word not in _FILLER)
    named = next((fuels for pattern, fuels in _GROUPS if re.fullmatch(fold(pattern), key)), None)
    return named or listed_fuels(name)


def listed_fuels(name: str) -> frozenset[str] | None:
    """Give the fuels of a name that lists several, as `Wind + solar` does."""
    parts = _AND.split(name)
    fuels = {fuel for part in parts if (fuel := find_fuel(part)) and fuel not in (STORAGE, "other")}
    if "fossil" in map(words, parts):
        fuels |= FOSSIL
    return frozenset(fuels) if len(fuels) > 1 else None


def other_measures(names: Sequence[str]) -> dict[str, str]:
    """Give a role to names of sources that repeat another with a suffix, as `Wind cap` does `Wind gen`.

    A known suffix makes metadata. One that is not known leaves the role unknown, if it stands beside a word
    for output with several fuels. Other suffixes mark sources of their own, as in `Solar rooftop`.
    """
    split = {name: words(name).split() for name in names}
    plain = {name: [word for word in parts if word not in _OUTPUT] for name, parts in split.items()}
    stems = {" ".join(parts) for parts in plain.values()}
    marked = {" ".join(parts) for name, parts in plain.items() if parts != split[name]}
    roles: dict[str, str] = {}
    doubtful = defaultdict(list)
    for name, parts in plain.items():
        for cut in range(max(len(parts) - 2, 1), len(parts)):
            stem, suffix = " ".join(parts[:cut]), " ".join(parts[cut:])
            if stem in stems and _OTHER_MEASURE.fullmatch(suffix):
                roles[name] = Role.METADATA
            elif stem in marked and parts == split[name]:
                doubtful[suffix].append(name)
    for alike in doubtful.values():
        if len(set(map(find_fuel, alike))) > 1:
            roles |= dict.fromkeys(alike, Role.UNKNOWN)
    return roles


def spells_fuel(name: str) -> bool:
    """Tell whether a name is a word for one fuel, and not just a code that a grid might have too."""
    key = words(name)
    is_code = len(key) < 4 and key.isascii() and key not in ("gas", "gaz", "oil")
    return not is_code and find_fuel(name) not in (None, "other")


def names_grid(name: str) -> bool:
    """Tell whether a name is that of a grid in the catalogue, or of the border between two."""
    from carbonx_graph.grids.catalogue import lookup

    ends = re.split("[-_ ]", name)
    if name.upper() in _PLANT_CODES:
        return False
    return lookup(name) is not None or (len(ends) == 2 and name.isupper() and all(map(lookup, ends)))
