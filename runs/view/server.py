"""The HTTP server. It gives out the page's own files, by exact name, and the answers of `routes`. Nothing else."""

import socket
import sys
from collections.abc import Iterable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import msgspec

from d2demu.runs.view.routes import ROUTES, answer
from d2demu.runs.view.source import Source
from d2demu.world.errors import InputError

PAGE = Path(__file__).with_name("page")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class Server(ThreadingHTTPServer):
    """Serves one source on a socket that listens already. `names` are the hosts that it answers to, beside loopback."""

    def __init__(self, listener: socket.socket, source: Source, names: Iterable[str] = ()) -> None:
        super().__init__(listener.getsockname()[:2], _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = listener
        self.source = source
        self.names = {"localhost", "127.0.0.1", "::1", *(host_name(name) or name.lower() for name in names)}
        self.files = {f"/{path.name}": path for path in PAGE.iterdir() if path.suffix in _TYPES}
        self.files["/"] = self.files["/index.html"]

    def handle_error(self, request: object, client_address: object) -> None:
        if not isinstance(sys.exception(), ConnectionError | TimeoutError):
            super().handle_error(request, client_address)  # type: ignore[arg-type]


def host_name(header: str) -> str | None:
    """Return the name in a Host header, without its port, or `None` if it holds anything else."""
    try:
        parts = urlsplit(f"//{header}")
        _ = parts.port
    except ValueError:
        return None
    return parts.hostname if parts.netloc == header and "@" not in header else None


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 120

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        hosts = self.headers.get_all("Host", [])
        # Another site can point a name of its own at this address, and its scripts could then read the answers.
        if len(hosts) != 1 or host_name(hosts[0]) not in self.server.names:
            self._refuse(HTTPStatus.FORBIDDEN, "this viewer does not answer to that Host. Allow it with --allow-host.")
        elif file := self.server.files.get(path):
            self._send(HTTPStatus.OK, _TYPES[file.suffix], file.read_bytes())
        elif path.startswith("/api/") and (route := path.removeprefix("/api/")) in ROUTES:
            self._answer(route, dict(parse_qsl(query)))
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "there is no such page. The viewer is at /.")

    def _answer(self, route: str, query: dict[str, str]) -> None:
        try:
            body = msgspec.json.encode(answer(self.server.source, route, query))
        except InputError as error:
            self._refuse(HTTPStatus.BAD_REQUEST, str(error))
        else:
            self._send(HTTPStatus.OK, "application/json", body)

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        text = reason.encode(errors="backslashreplace").decode()
        self._send(status, "application/json", msgspec.json.encode({"error": text}))

    def _send(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        for name, value in {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": len(body), **_HEADERS}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        """Stay quiet: a page that plays asks several times a second."""
