"""Read the `OPTION=VALUE` list that follows the name of one of our own models."""

from __future__ import annotations

from collections.abc import Sequence

from carbonx_graph.core.errors import InputError


def split_options(family: str, source: str | None, known: Sequence[str]) -> dict[str, str]:
    """Give each option's text, or raise `InputError` for one that is not `known`, is repeated or is empty."""
    given: dict[str, str] = {}
    for piece in source.split(",") if source else []:
        name, _, value = (part.strip() for part in piece.partition("="))
        if name not in known:
            raise InputError(
                f"--model {family}: no option {name!r}. Write OPTION=VALUE for {', '.join(known)}."
            )
        if name in given or not value:
            raise InputError(f"--model {family}: write {name}=VALUE once, with a value.")
        given[name] = value
    return given
