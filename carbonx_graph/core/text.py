"""Small operations on names and cells that readers and writers share."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

# Apostrophes already in front are escaped again, so that reading undoes writing exactly.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def escape_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unescape_formula(text: str) -> str:
    """Undo `escape_formula`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def fold(text: str) -> str:
    """Reduce text to lower case without accents or subscripts."""
    if text.isascii():
        return text.lower()
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)).casefold()


@lru_cache(maxsize=2**14)
def words(name: str) -> str:
    """Reduce a name to plain words: `carbonIntensity` and `CARBON_INTENSITY` give `carbon intensity`."""
    split = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", fold(split)))


def format_names(names: Iterable[str], most: int = 8) -> str:
    """Quote the first few names for a message, and count the rest."""
    names = list(names)
    shown = ", ".join(repr(name[:80]) for name in names[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown
