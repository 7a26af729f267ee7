"""The broker over TCP: who may come in, and how a peer learns what became of its connection."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import zmq

from d2demu.broker import wire
from d2demu.broker.errors import WireError

_DOMAIN = "d2demu"
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_EVENTS = _REFUSALS | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED

_MOST_KEEP_ALIVE_S = 32_767
"""Linux refuses more, and ZeroMQ then tries to connect for ever."""
_MOST_C_INT = 2**31 - 1


class Listener(NamedTuple):
    """Where a broker listens beside its private socket. Keys are in Z85."""

    endpoint: str
    secret: str | None = None
    """With it, every connection is encrypted with CURVE."""
    allowed: Sequence[str] = ()
    """The public keys that may come in."""


class Route(NamedTuple):
    """How a peer reaches a broker."""

    endpoint: str
    secret: str | None = None
    broker_public: str | None = None
    timeout_s: float | None = None
    """After this long without an answer from the broker's host, the system drops the connection."""


class _AllowList:
    def __init__(self, keys: Sequence[str]) -> None:
        self._keys = {key.encode() for key in keys}

    def callback(self, _domain: str, key: bytes) -> bool:
        return key in self._keys


def bind(socket: zmq.Socket[bytes], endpoint: str) -> str:
    """Bind a socket, and return its endpoint with the port filled in. Raise `WireError` if that fails."""
    try:
        socket.bind(endpoint)
    except zmq.ZMQError as error:
        raise WireError(f"The broker cannot listen at {endpoint}: {zmq.strerror(error.errno or 0)}.") from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


@contextmanager
def opened(socket: zmq.Socket[bytes], listener: Listener) -> Iterator[str]:
    """Bind a listener, and give its endpoint with the port filled in. What the socket bound earlier stays as it is."""
    socket.ipv6 = "[" in listener.endpoint
    if listener.secret is None:
        yield bind(socket, listener.endpoint)
        return
    from zmq.auth.thread import ThreadAuthenticator

    # Without an authenticator, CURVE lets in any client that knows the broker's public key.
    authenticator = ThreadAuthenticator(socket.context)
    authenticator.configure_curve_callback(_DOMAIN, _AllowList(listener.allowed))
    authenticator.start()
    try:
        socket.curve_secretkey = listener.secret.encode()
        socket.curve_server = True
        socket.zap_domain = _DOMAIN.encode()  # With a domain, a missing authenticator refuses everybody.
        yield bind(socket, listener.endpoint)
    finally:
        authenticator.stop()


def prepare(socket: zmq.Socket[Any], route: Route) -> None:
    """Set the address family and the keys with which a socket is to connect."""
    socket.ipv6 = "[" in route.endpoint
    if route.secret and route.broker_public:
        socket.curve_secretkey = route.secret.encode()
        socket.curve_publickey = zmq.curve_public(route.secret.encode())
        socket.curve_serverkey = route.broker_public.encode()


class Connection:
    """A DEALER, which would reconnect in silence and lose what was under way, with the news that it hides."""

    def __init__(self, route: Route, routing_id: bytes) -> None:
        self.made = False
        self.lost = False
        """Whether it was made, and then closed."""
        self.refused = False
        """Whether the other side turned down this key, or this kind of handshake."""
        self.hang_ups = 0
        """How often the other side has closed it within the handshake."""
        self.socket = socket = wire.open_socket(zmq.DEALER)
        socket.routing_id = routing_id
        prepare(socket, route)
        if route.timeout_s:
            socket.tcp_keepalive = 1
            socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = math.ceil(
                min(route.timeout_s / 4, _MOST_KEEP_ALIVE_S)
            )
            socket.tcp_maxrt = round(min(route.timeout_s * 1000, _MOST_C_INT))
        socket.reconnect_ivl_max = 1000
        self._monitor = socket.get_monitor_socket(_EVENTS)
        socket.connect(route.endpoint)

    def update(self) -> None:
        """Take in the news."""
        while self._monitor.poll(0):
            event = int(memoryview(self._monitor.recv_multipart()[0])[:2].cast("H")[0])
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.made = True
            elif self.made:
                self.lost = True
            elif event & _REFUSALS:
                self.refused = True
            else:
                self.hang_ups += 1

    def close(self) -> None:
        self.update()
        if self.lost or not self.made:
            self.socket.linger = 0
        self.socket.disable_monitor()
        self._monitor.close(linger=0)
        wire.close_socket(self.socket)
