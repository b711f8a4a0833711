"""Read keys from the environment, and keep them out of messages and logs."""

from __future__ import annotations

import logging
import os
import re
import traceback

from carbonx_graph.sources.base import FetchError, Service

# No URL or header escapes these characters, so a key has one spelling to look for.
_KEY = re.compile(r"[A-Za-z0-9._~-]{8,512}")
_LOGGERS_OF_URLS = ("urllib3.connection", "urllib3.connectionpool", "urllib3.response")
_keys_in_use: set[str] = set()


def has_key(service: Service) -> bool:
    """Tell whether the environment holds anything as the service's key."""
    return bool(os.environ.get(service.key_variable or "", "").strip())


def is_open(service: Service) -> bool:
    """Tell whether the service needs no key, or has one."""
    return service.key_variable is None or service.key_optional or has_key(service)


def key_advice(service: Service) -> str:
    """Say how to supply a missing key."""
    page = f"Get one at {service.key_page}, and set" if service.key_page else "Set"
    return f"{service.name} needs a key. {page} the environment variable {service.key_variable}."


def read_key(service: Service) -> str | None:
    """Give the service's key, or None if it needs none. From then on `hide_keys` hides it.

    Raises:
        FetchError: The key is missing or malformed.
    """
    if not is_open(service):
        raise FetchError(key_advice(service))
    if not has_key(service):
        return None
    key = os.environ[str(service.key_variable)].strip()
    if not _KEY.fullmatch(key):
        raise FetchError(
            f"{service.key_variable} holds no key: one has 8 to 512 letters, digits or any of . _ ~ -. "
            "Set it again, without quotes or spaces."
        )
    _keys_in_use.add(key)
    for name in _LOGGERS_OF_URLS:
        logging.getLogger(name).addFilter(_hide_in_record)
    return key


def hide_keys(text: str) -> str:
    """Replace each key that has been read."""
    for key in sorted(_keys_in_use.copy(), key=len, reverse=True):
        text = re.sub(re.escape(key), "[key]", text, flags=re.IGNORECASE)
    return text


def _hide_in_record(record: logging.LogRecord) -> bool:
    text = record.getMessage()
    if record.exc_info:
        text += "\n" + "".join(traceback.format_exception(*record.exc_info))
    if (hidden := hide_keys(text)) != text:
        record.msg, record.args, record.exc_info = hidden, (), None
    return True
