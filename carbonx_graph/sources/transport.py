"""One HTTP exchange, bounded in time and size. The only module that imports requests."""

from __future__ import annotations

import queue
import threading
from collections.abc import Mapping
from typing import NamedTuple

import requests
import urllib3

from carbonx_graph.sources.keys import hide_keys

CONNECT_SECONDS, REPLY_SECONDS = 10.0, 120.0
MOST_BYTES = 32 * 2**20
_CHUNK_BYTES = 2**16


class HttpReply(NamedTuple):
    """A whole reply, with any key taken out of its text."""

    status: int
    text: str
    retry_after: str


class ExchangeFailure(NamedTuple):
    """Why there is no reply. It stands in for the library's exception, which holds the URL and its key."""

    cause: str
    may_pass: bool = True


class Transport(requests.Session):
    """A session that follows no redirect."""

    def get_redirect_target(self, resp: requests.Response) -> None:
        """Name none: even when told not to follow a redirect, requests reads its body without limit."""

    def exchange(
        self, url: str, query: Mapping[str, str], headers: Mapping[str, str]
    ) -> HttpReply | ExchangeFailure:
        """Send a GET, and wait `REPLY_SECONDS` at most for all of the reply."""
        # A socket's timeout starts again with every byte, so the deadline is kept from outside.
        outcomes: queue.SimpleQueue[HttpReply | ExchangeFailure] = queue.SimpleQueue()
        abandoned = threading.Event()
        threading.Thread(
            target=lambda: outcomes.put(self._receive(url, query, headers, abandoned)), daemon=True
        ).start()
        try:
            return outcomes.get(timeout=REPLY_SECONDS)
        except queue.Empty:
            return _too_slow()
        finally:
            abandoned.set()

    def _receive(
        self, url: str, query: Mapping[str, str], headers: Mapping[str, str], abandoned: threading.Event
    ) -> HttpReply | ExchangeFailure:
        timeout = CONNECT_SECONDS, REPLY_SECONDS
        try:
            with self.get(url, params=query, headers=headers, timeout=timeout, stream=True) as response:
                body = bytearray()
                while not abandoned.is_set() and (chunk := response.raw.read1(_CHUNK_BYTES, True)):
                    body += chunk
                    if len(body) > MOST_BYTES:
                        return ExchangeFailure(
                            f"its reply passes the limit of {MOST_BYTES / 2**20:g} MiB", False
                        )
                text = hide_keys(body.decode("utf-8-sig", "replace"))
                return HttpReply(response.status_code, text, response.headers.get("Retry-After", ""))
        except requests.exceptions.SSLError:
            return ExchangeFailure("the TLS handshake failed, as it does for an untrusted certificate", False)
        except (requests.ReadTimeout, urllib3.exceptions.ReadTimeoutError):
            return _too_slow()
        except (requests.ConnectionError, urllib3.exceptions.HTTPError):
            return ExchangeFailure("the connection failed or broke off")
        except Exception as error:
            return ExchangeFailure(f"the request could not be sent ({type(error).__name__})", False)


def _too_slow() -> ExchangeFailure:
    return ExchangeFailure(f"its reply took over {REPLY_SECONDS:g} s")
