"""Refusals: their status, their shape in each family of routes, and text without paths or flags."""

from __future__ import annotations

import os
import re
import uuid
from collections.abc import Mapping
from http import HTTPStatus
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import QUOTED, get_logger
from carbonx_graph.service.config import Config
from carbonx_graph.service.store.connection import StoreError
from carbonx_graph.service.store.model_resolution import NotStoredError
from carbonx_graph.service.validation import describe_problem
from carbonx_graph.service.web import schemas

logger = get_logger(__name__)

# The folders of an absolute path. Those of a URL follow a host, so they do not match.
_FOLDERS = re.compile(r"""(?<![\w/\\.<-])(?:~|[A-Za-z]:)?[/\\](?:[^\s/\\'"<>]+[/\\])+""")
_FLAG = re.compile(r"(?<![\w-])--([a-z][a-z-]*)")
_QUERIES = schemas.WindowQuery, schemas.HistoryQuery, schemas.ForecastQuery, schemas.SeriesWithGaps
# `grid` and `model` are parameters too, but as flags they mean other things.
_PARAMETERS = {"level"}.union(*(query.model_fields for query in _QUERIES)) - {"grid"}
_MOST_PROBLEMS = 3
_SDK = "/carbon-aware/"


class BusyError(InputError):
    """Too many computations are waiting."""


def for_clients(text: str, config: Config) -> str:
    """Reword a message of the library, which is written for the command line on the server's machine."""
    return _without_flags(_without_paths(text, config))


def _without_flags(text: str) -> str:
    """Name flags as parameters, and leave out advice to use a flag that no request has."""
    text = re.sub(r"^(?:The data|the DataFrame):", "The history:", text)
    text, is_about_model = re.subn(r"^--model\b", "The model", text)
    # Quoted text is blanked in a copy of the same length, in which flags and sentences are looked for.
    plain = re.sub(QUOTED, lambda quoted: "_" * len(quoted[0]), text)
    kept: list[str] = []
    sentences = list(re.finditer(r"\S.*?(?:\.(?=\s)|$)", plain, re.DOTALL))
    for sentence in sentences:
        flags = list(_FLAG.finditer(sentence[0]))
        if not kept or all(flag[1] in _PARAMETERS for flag in flags):
            words = text[sentence.start() : sentence.end()]
            for flag in reversed(flags):
                words = words[: flag.start()] + words[flag.start(1) :]
            kept.append(words)
    if len(kept) == 1 < len(sentences):
        kept.append("Choose another model." if is_about_model else "Correct the data.")
    return " ".join(kept)


def _without_paths(text: str, config: Config) -> str:
    """Reduce each absolute path in a message to its last part."""
    # A path with spaces has no visible end, so the known ones go first.
    known = [config.db.absolute(), *map(Path, config.models.values())]
    folders = {str(path.parent) for path in known if path.is_absolute() and len(path.parts) > 2}
    for folder in sorted(folders, key=len, reverse=True):
        text = text.replace(folder + os.sep, "")
    return _FOLDERS.sub("", text)


def public_name(model: str) -> str:
    """Give the name by which replies and requests know a model: a folder goes by its last part."""
    family, colon, source = model.partition(":")
    if colon and len(family) > 1 and source.startswith(("/", "~", ".")):
        return f"{family}:{Path(source).name}"
    return Path(model).name if Path(model).is_absolute() or model.startswith(("~", ".")) else model


def refusal(path: str, status: int, message: str, headers: Mapping[str, str] | None = None) -> JSONResponse:
    """Word an error as the clients of the route at `path` expect it."""
    body: dict[str, Any] = {"error": message}
    if path.startswith(("/v3/", "/v4/")) and status != HTTPStatus.UNAUTHORIZED:
        body = {"status": "error", "message": message}
    elif path.startswith(("/emissions/", "/locations", _SDK)):
        body = {"title": HTTPStatus(status).phrase, "status": status, "detail": message}
        if path.startswith(_SDK):
            body |= {"errors": {}, "traceId": uuid.uuid4().hex}
    return JSONResponse(body, status, headers)


def _parameter(problem: Mapping[str, Any]) -> str:
    """Name the part of a request that failed validation, such as `history.3.value`."""
    parts = () if problem["type"] == "json_invalid" else problem["loc"][1:]
    return ascii(".".join(map(str, parts)))[1:-1][:80] or "The body"


def handle_errors(app: FastAPI, config: Config) -> None:
    """Make `app` answer every error with a `refusal`."""

    @app.exception_handler(InputError)
    async def unusable(request: Request, error: InputError) -> JSONResponse:
        path = request.scope["path"]
        if isinstance(error, StoreError):
            logger.error("%s", error)
            return refusal(path, 503, "The store cannot be used. The server's log says why.")
        if isinstance(error, BusyError):
            return refusal(path, 429, str(error), {"Retry-After": "2"})
        if isinstance(error, NotStoredError):
            # These name no path or flag, and a grid's name may look like one. The SDK has no 404.
            return refusal(path, 400 if path.startswith(_SDK) else 404, str(error))
        return refusal(path, 400, for_clients(str(error), config))

    @app.exception_handler(RequestValidationError)
    async def malformed(request: Request, error: RequestValidationError) -> JSONResponse:
        problems = [
            describe_problem(problem, _parameter(problem)) for problem in error.errors()[:_MOST_PROBLEMS]
        ]
        return refusal(request.scope["path"], 400, " ".join(problems))

    @app.exception_handler(HTTPException)
    async def misdirected(request: Request, error: HTTPException) -> JSONResponse:
        return refusal(request.scope["path"], error.status_code, error.detail, error.headers)

    @app.exception_handler(Exception)
    async def unexpected(request: Request, _: Exception) -> JSONResponse:
        return refusal(request.scope["path"], 500, "The server failed. Its log says why.")
