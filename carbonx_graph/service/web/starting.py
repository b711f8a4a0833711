"""Check what the server needs, take its address, and run it until it is interrupted."""

from __future__ import annotations

import os
import socket
from collections.abc import Callable
from importlib.util import find_spec

from carbonx_graph.core.errors import InputError, missing_extra
from carbonx_graph.core.messages import get_logger
from carbonx_graph.data.arguments import parse_delay
from carbonx_graph.service.config import Config
from carbonx_graph.service.live.notices import describe_grids
from carbonx_graph.service.web.access import TOKEN_VARIABLE, is_loopback, read_token

logger = get_logger(__name__)

_LIBRARIES = ("fastapi", "prometheus_client", "swagger_ui_bundle", "uvicorn")
_SHUTDOWN_SECONDS = 5


def serve(
    prepare: Callable[[], Config],
    host: str,
    port: int,
    update_every: str | None = None,
    *,
    only_listed: bool = False,
) -> None:
    """Serve the store that `prepare` gives, which is called once the address is ours. Port 0 is any free one.

    With `only_listed`, the series that its settings do not list are left out, and the live grids that
    they do list are described in the log.

    Raises:
        InputError: The extra is not installed, the address is taken or needs a token, or an option, the
            settings or the store cannot be used.
    """
    if not all(map(find_spec, _LIBRARIES)):
        raise missing_extra("Serving", "service")
    token, seconds = read_token(), None if update_every is None else _interval(update_every)
    if token is None and not is_loopback(host):
        raise InputError(
            f"--host {host} lets other machines in, so it needs a token. Set {TOKEN_VARIABLE} to a long "
            "random text, or leave out --host."
        )
    with _listen(host, port) as listener:
        import uvicorn

        from carbonx_graph.service.web.app import build_app
        from carbonx_graph.service.web.updater import Updater

        config = prepare()
        if only_listed:
            describe_grids(config)
        updater = None if seconds is None else Updater(config, seconds)
        app = build_app(config, token, updater, only_listed=only_listed)
        # No access log: a client might put its token in a URL.
        options = uvicorn.Config(
            app,
            log_level="warning",
            access_log=False,
            ws="none",
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        )
        address, port = listener.getsockname()[:2]
        url = f"http://{f'[{address}]' if ':' in address else address}:{port}"
        logger.info("Serving %s on %s, with the API's docs at /docs. Ctrl-C stops it.", config.db, url)
        uvicorn.Server(options).run([listener])


def _interval(text: str) -> int:
    try:
        minutes = parse_delay(text, "--update-every")
    except InputError:
        minutes = 0
    if not minutes:
        raise InputError(f"--update-every {text}: give a time from 1min to 7d, such as 1h.")
    return 60 * minutes


def _listen(host: str, port: int) -> socket.socket:
    address = "127.0.0.1" if host.lower() == "localhost" else host
    try:
        listener = socket.create_server(
            (address, port), family=socket.AF_INET6 if ":" in address else socket.AF_INET
        )
    except (OSError, OverflowError, TypeError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else error
        raise InputError(f"Cannot listen on {host}, port {port} ({cause}). Choose another --port.") from error
    # asyncio sets this only on sockets of its own making. Without it, each reply waits 40 ms for an ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
