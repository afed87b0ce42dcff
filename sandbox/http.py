"""The loopback HTTP server that every stand-in shares.

A stand-in is a function from a ``Request`` to a ``Response``. The demo makes thousands of calls, so connections are
kept alive and each reply is one write.
"""

import contextlib
import json
import logging
import socket
import socketserver
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any
from urllib.parse import parse_qsl

logger = logging.getLogger(__name__)

HOST = "127.0.0.1"
MAX_LINE_BYTES = 65_536


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    query: str
    headers: dict[str, str]  # Names are in lower case.
    body: bytes

    @property
    def base_url(self) -> str:
        """The address by which the client reached us."""
        return f"http://{self.headers.get('host', HOST)}"

    def query_params(self) -> dict[str, str]:
        return dict(parse_qsl(self.query, keep_blank_values=True))


@dataclass(frozen=True)
class Response:
    status: int
    body: bytes = b""
    headers: dict[str, str] = field(default_factory=dict)

    @classmethod
    def json(cls, data: Any, status: int = 200, headers: dict[str, str] | None = None) -> "Response":
        return cls(status, json.dumps(data).encode(), {"Content-Type": "application/json", **(headers or {})})

    @classmethod
    def html(cls, text: str, status: int = 200) -> "Response":
        return cls(status, text.encode(), {"Content-Type": "text/html; charset=utf-8"})

    @classmethod
    def redirect(cls, location: str) -> "Response":
        return cls(303, headers={"Location": location})

    def encode(self) -> bytes:
        head = [f"HTTP/1.1 {self.status} {HTTPStatus(self.status).phrase}", f"Content-Length: {len(self.body)}"]
        head += [f"{name}: {value}" for name, value in self.headers.items()]
        return "\r\n".join([*head, "", ""]).encode("latin-1") + self.body


# Returning None hangs up without a reply, which is how a stand-in loses one.
App = Callable[[Request], Response | None]


class LoopbackServer(socketserver.ThreadingTCPServer):
    """Serves ``app`` on 127.0.0.1 from background threads, from construction until ``stop()``."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 128

    def __init__(self, app: App, port: int = 0) -> None:
        super().__init__((HOST, port), _Connection)
        self.app = app
        self.url = f"http://{HOST}:{self.server_address[1]}"
        self.connections: set[socket.socket] = set()
        self._stopping = False
        self._thread = threading.Thread(target=self._accept, name=f"sandbox {self.url}", daemon=True)
        self._thread.start()

    def _accept(self) -> None:
        while not self._stopping:
            self.handle_request()

    def stop(self) -> None:
        self._stopping = True
        with contextlib.suppress(OSError):  # One last connection wakes the accepting thread at once.
            socket.create_connection((HOST, self.server_address[1])).close()
        self._thread.join()
        self.server_close()
        for connection in list(self.connections):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)


class _Connection(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True
    server: LoopbackServer

    def handle(self) -> None:
        self.server.connections.add(self.connection)
        try:
            with contextlib.suppress(ConnectionError):
                while self._exchange():
                    pass
        finally:
            self.server.connections.discard(self.connection)

    def _exchange(self) -> bool:
        """Answer one request, and say whether the connection stays open."""
        try:
            request = self._read()
        except ValueError:
            self.wfile.write(Response(400, b"Malformed HTTP request.").encode())
            return False
        if request is None:
            return False
        try:
            response = self.server.app(request)
        except Exception:
            logger.exception("The sandbox failed on %s %s", request.method, request.path)
            response = Response(500, b"The sandbox failed; its log has the cause.")
        if response is None:
            return False
        self.wfile.write(response.encode())
        return request.headers.get("connection", "").lower() != "close"

    def _read(self) -> Request | None:
        start = self.rfile.readline(MAX_LINE_BYTES).decode("latin-1")
        if not start:
            return None
        method, target, _version = start.split()
        headers = {}
        while line := self.rfile.readline(MAX_LINE_BYTES).decode("latin-1").strip():
            name, value = line.split(":", 1)
            headers[name.lower()] = value.strip()
        length = int(headers.get("content-length", 0))
        if length < 0 or "transfer-encoding" in headers:
            raise ValueError("A body needs a Content-Length.")
        body = self.rfile.read(length)
        if len(body) < length:
            return None
        path, _, query = target.partition("?")
        return Request(method, path, query, headers, body)
