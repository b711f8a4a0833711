"""Write the declaration that a user can start from for a table that was refused."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping

from carbonx_graph.core.fuels import FUELS
from carbonx_graph.core.text import words
from carbonx_graph.data.formats.table import Table
from carbonx_graph.data.roles.role import Role

_MOST_LINES = 80


def starter(table: Table, roles: Mapping[str, str]) -> str:
    """Give TOML that declares the `roles` found so far, with the unknown ones last."""
    names = sorted(roles, key=lambda name: roles[name] == Role.UNKNOWN)[-_MOST_LINES:]
    listed = (
        f"A column of generation takes its fuel: {', '.join(FUELS)}. "
        f"The other roles are {', '.join(role for role in Role if role != Role.UNKNOWN)}."
    )
    signature = [header for header in table.headers if words(header)][:3]
    lines = [
        "# Save this as layout.toml, correct the roles, and pass it as the layout.",
        *(f"# {line}" for line in textwrap.wrap(listed, 98)),
        "format = 1",
        f"match = [{', '.join(_quoted(header.strip('!/')) for header in signature)}]",
        '# timezone = "Europe/Berlin"',
        '# times = "end"',
        '# unit = "MW"',
        *([] if any(table.headers) else ['# headers = ["time", "value"]']),
        "",
        "[columns]",
        # A declared grid keeps its names as they are written, which might then differ from other files'.
        *(f'{"# " * (roles[name] == Role.GRID)}{_quoted(name)} = "{roles[name]}"' for name in names),
    ]
    return "\n".join(lines)


def _quoted(text: str) -> str:
    escaped = (c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in text)
    return f'"{"".join(escaped)}"'
