"""Who may reach the server: anyone on this machine, or anyone with the token."""

from __future__ import annotations

import base64
import hashlib
import hmac
import ipaddress
import os
import re
from collections.abc import Mapping
from functools import lru_cache

from carbonx_graph.core.errors import InputError

TOKEN_VARIABLE = "CARBONX_TOKEN"
# evcc sends the second.
_KEY_HEADERS = (b"auth-token", b"x-blobr-key")
_HOST_AND_PORT = re.compile(rb"(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+))(?::\d*)?")


def read_token() -> str | None:
    """Give the token in the environment, if any. Raises `InputError` if a header could not carry it."""
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if not re.fullmatch(r"[!-~]*", token):
        raise InputError(f"{TOKEN_VARIABLE} has a space or a character that is not ASCII. Choose another.")
    return token or None


def is_loopback(host: str) -> bool:
    """Say whether a name or an address can only mean this machine. No name is looked up."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@lru_cache(maxsize=16)
def names_loopback(host_header: bytes) -> bool:
    """Say whether a Host header names this machine, as that of a page from a rebound domain does not."""
    match = _HOST_AND_PORT.fullmatch(host_header)
    return match is not None and is_loopback((match[1] or match[2]).decode())


def is_from_another_site(headers: Mapping[bytes, bytes]) -> bool:
    """Say whether a browser sent this for a page that is not ours."""
    if b"sec-fetch-site" in headers:
        return headers[b"sec-fetch-site"] not in (b"same-origin", b"none")
    return b"origin" in headers and headers[b"origin"].partition(b"://")[2] != headers.get(b"host")


def offers_credentials(headers: Mapping[bytes, bytes]) -> bool:
    """Say whether a request has any header that might carry the token."""
    return any(name in headers for name in (b"authorization", *_KEY_HEADERS))


def carries_token(headers: Mapping[bytes, bytes], token: str) -> bool:
    """Look for the token as a bearer token, a basic password, or in a header of Electricity Maps' clients."""
    offered = [headers.get(name, b"") for name in _KEY_HEADERS]
    scheme, _, credentials = headers.get(b"authorization", b"").partition(b" ")
    if scheme.lower() == b"bearer":
        offered.append(credentials.strip())
    elif scheme.lower() == b"basic":
        try:
            offered.append(base64.b64decode(credentials).partition(b":")[2])
        except ValueError:
            return False
    # Digests have one length, so the time taken tells nothing about the token's.
    expected = hashlib.sha256(token.encode()).digest()
    return any(hmac.compare_digest(hashlib.sha256(one).digest(), expected) for one in offered)
