"""Countries whose reported generation is known to be incomplete. `docs/results/live.md` has the evidence."""

from __future__ import annotations

_NO_SOLAR = "its operator has reported no solar power, so sunny hours may be cleaner than they look"
_EUROPE = {
    "NL": "its operator reports almost none of its solar power, so the level is too high, most of all by day",
    **dict.fromkeys(("ME", "MK", "RS"), _NO_SOLAR),
}


def european_caveat(zone: str) -> str | None:
    """Say what a country's figures lack at ENTSO-E, and so presumably at Energy-Charts, which draws on it."""
    return _EUROPE.get(zone.upper())
