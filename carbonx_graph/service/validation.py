"""Word pydantic's findings as the rest of the package words its errors."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

_WANTED = {
    "bool": "true or false",
    "dict": "a table",
    "float": "a number",
    "int": "a whole number",
    "list": "a list",
    "model": "a JSON object",
    "path": "text in quotes",
    "string": "text in quotes",
}


def describe_problem(problem: Mapping[str, Any], name: str) -> str:
    """Say what is wrong with the setting or parameter `name`, given one entry of `ValidationError.errors`."""
    kind, message = problem["type"], problem["msg"]
    if kind == "value_error":
        return str(problem["ctx"]["error"])
    if kind == "missing":
        return f"{name} is missing. Add it."
    if kind == "extra_forbidden":
        return f"{name} is not known. Correct its spelling, or leave it out."
    if kind.endswith(("_type", "_parsing")) and (wanted := _WANTED.get(kind.partition("_")[0])):
        return f"{name} has the wrong type. Give {wanted}."
    rule, found = re.subn(
        r"^\w+ should| after validation", lambda word: "must" * (word.start() == 0), message
    )
    return f"{name} {rule}." if found else f"{name}: {message}."
