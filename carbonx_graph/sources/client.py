"""The HTTP client that all fetchers share: keys, pacing, retries, and errors that say what to do."""

from __future__ import annotations

import json
import re
import threading
from collections import deque
from collections.abc import Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from importlib import import_module
from time import monotonic, sleep
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import urlsplit

from carbonx_graph.core.errors import missing_extra
from carbonx_graph.core.messages import get_logger
from carbonx_graph.sources.base import FetchError, MalformedError, Service
from carbonx_graph.sources.keys import hide_keys, read_key

if TYPE_CHECKING:
    from carbonx_graph.sources.transport import HttpReply

logger = get_logger(__name__)

TRIES, LONGEST_WAIT_SECONDS = 4, 120
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)
_REASON = re.compile(r'<text>([^<]*)|"(?:message|reason|error)"\s*:\s*"((?:[^"\\]|\\.)*)')
_recent_calls: dict[tuple[str, str], deque[float]] = {}
_pacing = threading.Lock()


class RefusedError(FetchError):
    """The service answered with an HTTP `status` that trying again would not change, and this `text`."""

    def __init__(self, message: str, status: int = 0, text: str = "") -> None:
        super().__init__(message)
        self.status, self.text = status, text


def require(module: str) -> ModuleType:
    """Import a module that needs the `service` extra, or raise `FetchError`."""
    try:
        return import_module(module)
    except ImportError as error:
        raise FetchError(str(missing_extra("Fetching", "service"))) from error


class Client:
    """Calls to one service from one thread.

    Raises:
        FetchError: The key or the address is unusable, or requests is not installed.
    """

    def __init__(self, service: Service, url: str | None = None) -> None:
        self._service, self._key = service, read_key(service)
        self._address = _checked(service.address if url is None else url, service)
        self._transport = require("carbonx_graph.sources.transport").Transport()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._transport.close()

    def json(self, path: str, query: Mapping[str, str] | None = None) -> Any:
        """Do as `text`, and parse the reply. An empty one is None."""
        text = self.text(path, query or {})
        try:
            return json.loads(text) if text.strip() else None
        except (ValueError, RecursionError):
            raise MalformedError(f"it is not JSON: {_reason(text)!r}") from None

    def text(self, path: str, query: Mapping[str, str]) -> str:
        """GET a path, with up to `TRIES` tries.

        Raises:
            RefusedError: The service refused or redirected.
            FetchError: It stayed out of reach or busy, or asked for too long a wait.
        """
        from carbonx_graph.sources.transport import ExchangeFailure

        service, headers = self._service, {"User-Agent": "carbonx-graph"}
        if self._key and service.key_header:
            headers[service.key_header] = self._key
        if self._key and service.key_parameter:
            query = {**query, service.key_parameter: self._key}
        for attempt in range(TRIES):
            self._keep_pace()
            outcome, asked = self._transport.exchange(self._address + path, query, headers), None
            if isinstance(outcome, ExchangeFailure):
                cause = outcome.cause
                if not outcome.may_pass:
                    raise FetchError(f"{service.name}: {cause}. Check its address and any proxy.")
            elif 200 <= outcome.status < 300:
                return str(outcome.text)
            elif outcome.status in _PASSING_STATUSES:
                cause, asked = _answer(outcome), _seconds_asked(outcome.retry_after)
            else:
                raise self._refusal(outcome)
            wait = 2.0**attempt if asked is None else asked
            if wait > LONGEST_WAIT_SECONDS:
                raise FetchError(
                    f"{service.name}: {cause}, and asks for a wait of {wait:,.0f} s, which passes the limit "
                    f"of {LONGEST_WAIT_SECONDS} s. Try again after that."
                )
            if attempt < TRIES - 1:
                logger.info("%s: %s. Trying again in %.0f s.", service.name, cause, wait)
                sleep(wait)
        raise FetchError(f"{service.name}: {cause}, in {TRIES} tries. Check the network, or try again later.")

    def _keep_pace(self) -> None:
        most = self._service.calls_per_minute
        with _pacing:
            calls = _recent_calls.setdefault((self._service.name, self._address), deque(maxlen=most))
            now = monotonic()
            calls.append(turn := max(now, calls[0] + 60) if len(calls) == most else now)
        if turn > now:
            sleep(turn - now)

    def _refusal(self, reply: HttpReply) -> RefusedError:
        remedy = "Check the zone and the period."
        if reply.status < 400:
            remedy = "Redirects are not followed. If the service has moved, give its new address as the URL."
        elif reply.status in (401, 403) and self._key:
            remedy = f"Check {self._service.key_variable}, and that its plan covers this zone."
        return RefusedError(f"{self._service.name}: {_answer(reply)}. {remedy}", reply.status, reply.text)


def _checked(url: str, service: Service) -> str:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        usable = False
    if not usable or re.search(r"[?#\s]", url):
        # The address is not repeated, since it may hold a password.
        raise FetchError(f"The URL for {service.name} is unusable. Write it like {service.address}.")
    return url.rstrip("/")


def _answer(reply: HttpReply) -> str:
    reason = _reason(reply.text)
    return f"it answered HTTP {reply.status}" + (f" ({reason!r})" if reason else "")


def _reason(text: str) -> str:
    """Find the service's own words in a reply, and shorten them."""
    match = _REASON.search(text[:10_000])
    return hide_keys(" ".join((match[1] or match[2] or "" if match else text[:10_000]).split()))[:200]


def _seconds_asked(retry_after: str) -> float | None:
    """Read `Retry-After` as seconds or a date; None if it is absent or neither."""
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", retry_after.strip()):
        return float(retry_after)
    try:
        date = parsedate_to_datetime(retry_after)
    except (ValueError, OverflowError):
        return None
    return max(0.0, (date.replace(tzinfo=date.tzinfo or UTC) - datetime.now(UTC)).total_seconds())
