"""Serving the live page: read-only, on loopback, in threads of its own."""

import json
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qs, urlsplit

from catrlab.errors import CatrlabError, ConfigError
from catrlab.views.live_state import LiveState
from catrlab.views.page import render

# Chosen by judgement.
_REFRESH_S = 0.5  # between updates of an open page
_FAREWELL_S = 5.0  # the longest wait for an open page to fetch the final state


class _Server(ThreadingHTTPServer):
    block_on_close = False

    def __init__(self, port: int, state: LiveState) -> None:
        self.state, self.page = state, render("live.html").encode()
        self.asked_at = -float("inf")
        self.has_shown_end = threading.Event()
        super().__init__(("127.0.0.1", port), _Handler)

    def server_bind(self) -> None:
        # On Windows, reusing an address would bind a port that another program is listening on.
        if exclusive := getattr(socket, "SO_EXCLUSIVEADDRUSE", None):
            self.allow_reuse_address = False
            self.socket.setsockopt(socket.SOL_SOCKET, exclusive, 1)
        super().server_bind()


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def handle(self) -> None:
        try:
            super().handle()
        except ConnectionError:
            self.close_connection = True  # the browser was closed, which is no error

    def do_GET(self) -> None:
        url = urlsplit(self.path)
        # Refuse DNS rebinding: any other host name is a web site that resolves to this machine.
        if self.headers.get("Host", "").rsplit(":", 1)[0] not in ("127.0.0.1", "localhost"):
            self.send_error(403)
        elif url.path == "/":
            self._send(self.server.page, "text/html; charset=utf-8")
        elif url.path == "/state":
            self._send_state(parse_qs(url.query))
        else:
            self.send_error(404)

    def _send_state(self, query: dict[str, list[str]]) -> None:
        self.server.asked_at = time.monotonic()
        # The server paces the page, because browsers slow the timers of a tab in the background.
        if "wait" in query and not self.server.state.has_ended:
            time.sleep(_REFRESH_S)
        frequency = query.get("frequency", [""])[0][:9]
        state = self.server.state.snapshot(int(frequency) if frequency.isdecimal() else None)
        self._send(json.dumps(state).encode(), "application/json")
        if state["ended"]:
            self.server.has_shown_end.set()

    def _send(self, body: bytes, kind: str) -> None:
        self.send_response(200)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Log no requests, as they would spoil the progress bar."""


@contextmanager
def live_page(port: int = 0) -> Iterator[tuple[LiveState, str]]:
    """The listener to give the sequencer, and the page's address. An open page is given the end of the run."""
    state = LiveState()
    try:
        server = _Server(port, state)
    except OSError as error:
        raise ConfigError(
            f"The live page cannot use port {port}: {error.strerror}. Choose another --live-port."
        ) from error
    threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
    problem = None
    try:
        yield state, f"http://127.0.0.1:{server.server_address[1]}/"
    except CatrlabError as error:
        problem = str(error)
        raise
    finally:
        state.end(problem)
        if time.monotonic() - server.asked_at < _FAREWELL_S:
            server.has_shown_end.wait(_FAREWELL_S)
        server.shutdown()
        server.server_close()
