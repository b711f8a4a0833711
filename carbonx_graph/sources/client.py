"""The HTTP client that all fetchers share: keys, pacing, retries, and errors that say what to do."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from time import sleep
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import urlsplit

from carbonx_graph.core.messages import get_logger
from carbonx_graph.sources import pacing
from carbonx_graph.sources.base import FetchError, MalformedError, Service, UnavailableError
from carbonx_graph.sources.keys import hide_keys, read_key
from carbonx_graph.sources.pacing import LONGEST_WAIT_SECONDS

if TYPE_CHECKING:
    from carbonx_graph.sources.transport import HttpReply

logger = get_logger(__name__)

TRIES = 4
_NOTICEABLE_SECONDS = 3
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)
_REASON = re.compile(r'<text>([^<]*)|"(?:message|reason|error)"\s*:\s*"((?:[^"\\]|\\.)*)')


class RefusedError(FetchError):
    """The service answered with an HTTP `status` that trying again would not change, and this `text`."""

    def __init__(self, message: str, status: int = 0, text: str = "") -> None:
        super().__init__(message)
        self.status, self.text = status, text


class Client:
    """Calls to one service from one thread.

    Raises:
        FetchError: The key or the address is unusable.
    """

    def __init__(self, service: Service, url: str | None = None) -> None:
        from carbonx_graph.sources.transport import Transport

        self._service, self._key = service, read_key(service)
        self._address = _checked(service.address if url is None else url, service)
        # The address may hold a password, which must not reach the log of calls.
        host = "" if url is None else urlsplit(url).netloc.rpartition("@")[2]
        self._allowance, self._transport = f"{service.name} {host} ", Transport()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._transport.close()

    def json(self, path: str, query: Mapping[str, str] | None = None, weight: float = 1) -> Any:
        """Do as `text`, and parse the reply. An empty one is None."""
        text = self.text(path, query or {}, weight)
        try:
            return json.loads(text) if text.strip() else None
        except (ValueError, RecursionError):
            raise MalformedError(f"it is not JSON: {_reason(text)!r}") from None

    def text(self, path: str, query: Mapping[str, str], weight: float = 1) -> str:
        """GET a path, with up to `TRIES` tries. The service counts it as `weight` calls.

        Raises:
            RefusedError: The service refused or redirected.
            UnavailableError: It stayed out of reach or busy, or its rate limit takes too long a wait.
        """
        from carbonx_graph.sources.transport import ExchangeFailure

        service, headers = self._service, {"User-Agent": "carbonx-graph"}
        if self._key and service.key_header:
            headers[service.key_header] = self._key
        if self._key and service.key_parameter:
            query = {**query, service.key_parameter: self._key}
        allowance = self._allowance + path * service.limits_per_path
        self._await_turn(allowance, weight)
        for tries in range(1, TRIES + 1):
            outcome, asked = self._transport.exchange(self._address + path, query, headers), None
            if isinstance(outcome, ExchangeFailure):
                cause = outcome.cause
                if not outcome.may_pass:
                    raise UnavailableError(f"{service.name}: {cause}. Check its address and any proxy.")
            elif 200 <= outcome.status < 300:
                return str(outcome.text)
            elif outcome.status in _PASSING_STATUSES:
                cause, asked = _answer(outcome), self._pause_asked(outcome)
            else:
                raise self._refusal(outcome)
            if asked is not None:
                pacing.pause(allowance, asked)
            wait = 2.0 ** (tries - 1) if asked is None else asked
            if wait > LONGEST_WAIT_SECONDS:
                raise UnavailableError(
                    f"{service.name}: {cause}, and asks for a wait of {wait:,.0f} s, which passes the limit "
                    f"of {LONGEST_WAIT_SECONDS} s. Try again after that."
                )
            # A service that is merely down is not worth queueing for: the caller may have stored data.
            patience = wait if asked is None else LONGEST_WAIT_SECONDS
            if (
                tries == TRIES
                or (turn := pacing.take_turn(allowance, service.limits, weight, patience)) > patience
            ):
                break
            logger.info("%s: %s. Trying again in %.0f s.", service.name, cause, max(wait, turn))
            sleep(max(wait, turn))
        counted = f"{tries} tries" if tries > 1 else "one try"
        raise UnavailableError(
            f"{service.name}: {cause}, in {counted}. Check the network, or try again later."
        )

    def _await_turn(self, allowance: str, weight: float) -> None:
        name = self._service.name
        wait = pacing.take_turn(allowance, self._service.limits, weight, LONGEST_WAIT_SECONDS)
        if wait > LONGEST_WAIT_SECONDS:
            raise UnavailableError(
                f"{name}: its rate limit allows the next call in {wait / 60:,.0f} minutes. Try again then."
            )
        if wait > _NOTICEABLE_SECONDS:
            logger.info("Waiting %.0f s, to keep to the rate limit of %s.", wait, name)
        if wait > 0:
            sleep(wait)

    def _pause_asked(self, reply: HttpReply) -> float | None:
        asked = _seconds_asked(reply.retry_after)
        if asked is None and reply.status == 429:
            reason = _reason(reply.text).lower()
            return next((seconds for word, seconds in self._service.pauses if word in reason), None)
        return asked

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
