"""The checks that a request passes before any route sees it."""

from __future__ import annotations

import asyncio
from collections.abc import Collection, Mapping

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from carbonx_graph.service.web import access
from carbonx_graph.service.web.errors import refusal
from carbonx_graph.service.web.limits import MAX_BODY_BYTES, MAX_BODY_SECONDS, MAX_QUERY_BYTES

_REPLY_HEADERS = [(b"x-content-type-options", b"nosniff"), (b"cache-control", b"no-store")]
# These answer a caller without the token too, but then with nothing from the store.
_OPEN_PATHS, _ANONYMOUS = ("/v3/zones", "/v4/zones"), "carbonx.anonymous"


def is_anonymous(request: Request) -> bool:
    """Say whether the server has a token, and let this request in without it."""
    return _ANONYMOUS in request.scope


class Guard:
    """Refuses strangers and oversized requests. The `public` paths hold no data, and need no token."""

    def __init__(self, app: ASGIApp, token: str | None, public: Collection[str]) -> None:
        self._app, self._token, self._public = app, token, public

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_REPLY_HEADERS]
            await send(message)

        headers, reply = dict(scope["headers"]), self._app
        try:
            self._admit(scope, headers)
            if scope["method"] in ("POST", "PUT"):
                receive = _replaying(await _read_body(Request(scope, receive), headers), receive)
        except HTTPException as error:
            reply = refusal(scope["path"], error.status_code, error.detail, error.headers)
        except ClientDisconnect:
            return
        await reply(scope, receive, send_with_headers)

    def _admit(self, scope: Scope, headers: Mapping[bytes, bytes]) -> None:
        if self._token is None and not access.names_loopback(headers.get(b"host", b"")):
            raise HTTPException(
                403, f"Address the server as localhost, or start it with {access.TOKEN_VARIABLE} set."
            )
        if len(scope["query_string"]) > MAX_QUERY_BYTES:
            raise HTTPException(414, f"The query passes the limit of {MAX_QUERY_BYTES:,} bytes. Shorten it.")
        if scope["path"] in self._public:
            return
        if self._token is None and access.is_from_another_site(headers):
            raise HTTPException(403, "A page of another site may not use this server. Open the URL itself.")
        if (
            self._token is not None
            and scope["path"] in _OPEN_PATHS
            and not access.offers_credentials(headers)
        ):
            scope[_ANONYMOUS] = True
        elif self._token is not None and not access.carries_token(headers, self._token):
            raise HTTPException(
                401,
                "The token is missing or wrong. Send it as a bearer token, or in an auth-token header.",
                {"WWW-Authenticate": "Bearer"},
            )


async def _read_body(request: Request, headers: Mapping[bytes, bytes]) -> bytes:
    # A browser sends JSON to another site only after asking, and this server never agrees.
    if headers.get(b"content-type", b"").partition(b";")[0].strip().lower() != b"application/json":
        raise HTTPException(415, "Send the body as JSON, with Content-Type: application/json.")
    too_large = HTTPException(413, f"The body passes the limit of {MAX_BODY_BYTES:,} bytes. Send less.")
    if int(headers.get(b"content-length", 0)) > MAX_BODY_BYTES:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(MAX_BODY_SECONDS):
            async for chunk in request.stream():
                body += chunk
                if len(body) > MAX_BODY_BYTES:
                    raise too_large
    except TimeoutError as error:
        raise HTTPException(408, f"The body took over {MAX_BODY_SECONDS} seconds. Send it again.") from error
    return bytes(body)


def _replaying(body: bytes, receive: Receive) -> Receive:
    unread = [body]

    async def replay() -> Message:
        return {"type": "http.request", "body": unread.pop()} if unread else await receive()

    return replay
