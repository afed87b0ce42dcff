"""The web server's listening socket."""

import errno
import os
import socket

from core.errors import Refusal

LOOPBACK = "127.0.0.1"


def number(text: str) -> int:
    """A port as somebody typed it. Zero stands for any free one."""
    port = int(text)
    if not 0 <= port <= 65535:
        raise ValueError(f"{port} is not a port")
    return port


def listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise Refusal(f"Port {port} is in use. Stop what is using it, or choose another with --port.") from error
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
        raise Refusal(f"Cannot listen on {host} port {port}: {cause}.") from error
    # Connections inherit this. Without it, a reply's body waits 40 ms for the client to acknowledge its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def free(host: str = LOOPBACK) -> int:
    with listen(host, 0) as listener:
        return listener.getsockname()[1]
