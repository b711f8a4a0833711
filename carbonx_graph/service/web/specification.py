"""The OpenAPI document, in version 3.0: the bundled Swagger UI reads no later one."""

from __future__ import annotations

from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel

_SCHEMES = {
    "bearer": {"type": "http", "scheme": "bearer"},
    "auth-token": {"type": "apiKey", "in": "header", "name": "auth-token"},
    "basic": {"type": "http", "scheme": "basic", "description": "Any user, and the token as password."},
}


def describe(app: FastAPI, *, needs_token: bool) -> dict[str, Any]:
    """Give the document of `app`'s routes."""
    document = {**_downgraded(app.openapi()), "openapi": "3.0.3"}
    for operations in document["paths"].values():
        for operation in operations.values():
            for parameter in operation.get("parameters", ()):
                # A query can leave a parameter out, but has no way to write null.
                parameter["schema"].pop("nullable", None)
    if needs_token:
        document["components"]["securitySchemes"] = _SCHEMES
        document["security"] = [{name: []} for name in _SCHEMES]
    return document


def query_parameters(query: type[BaseModel]) -> dict[str, Any]:
    """Describe the parameters of a route that reads its own `query`, for its `openapi_extra`."""
    schema = query.model_json_schema()
    parameters = [
        {
            "name": name,
            "in": "query",
            "required": name in schema["required"],
            "schema": {key: value for key, value in field.items() if value is not None},
        }
        for name, field in schema["properties"].items()
    ]
    return {"parameters": parameters}


def _downgraded(node: Any) -> Any:
    if isinstance(node, list):
        return [_downgraded(part) for part in node]
    if not isinstance(node, dict):
        return node
    node = {key: _downgraded(part) for key, part in node.items()}
    if {"type": "null"} in node.get("anyOf", ()):
        (only,) = (option for option in node.pop("anyOf") if option != {"type": "null"})
        node = {**only, **node, "nullable": True}
    if "const" in node:
        node["enum"] = [node.pop("const")]
    if "$ref" in node and len(node) > 1:
        node["allOf"] = [{"$ref": node.pop("$ref")}]
    return node
