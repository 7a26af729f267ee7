"""The viewer's socket. It opens before anything heavy is imported, so that its address can be printed at once."""

import socket

from d2demu.world.errors import InputError

LOOPBACK, USUAL_PORT = "127.0.0.1", 8765


def listen(host: str = LOOPBACK, port: int | None = None) -> socket.socket:
    """Return a listening socket. With no port it takes the usual one, so that links last, or else any that is free."""
    if not host:
        raise InputError("--host is empty. Give an address of this machine, or 0.0.0.0 for all of them.")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, USUAL_PORT if port is None else port), family=family, backlog=64)
    except (OSError, TypeError) as error:
        if port is None:
            return listen(host, 0)
        reason = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(
            f"cannot listen on {host}, port {port}: {reason}. Choose another --port, or a --host of this machine."
        ) from None


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/"
