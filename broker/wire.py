"""The wire format: each ZeroMQ message is one MessagePack array, whose first item is its kind.

worker                                      broker
HELLO  version, fingerprint, next_us    ->
                                        <-  TURN  round, horizon_us, [body]     } once for each round
DONE   round, next_us, [frame]          ->                                      } in which it is woken
                                        <-  END
REPORT report                           ->
                                        <-  BYE
"""

import operator
from collections.abc import Callable
from typing import Final

import msgpack
import msgspec
import zmq

from d2demu.broker.errors import WireError

VERSION: Final = 1

HELLO: Final = "hello"
TURN: Final = "turn"
DONE: Final = "done"
END: Final = "end"
REPORT: Final = "report"
BYE: Final = "bye"

HOST_PREFIX: Final = b"guest/"
"""How the routing id starts of a peer that talks to the parent, through the broker."""
PARENT: Final = "parent"

_WAKE_MS = 100
_SEND_TIMEOUT_MS = 5000
_LINGER_MS = 500
_HAS_MORE = int(zmq.RCVMORE)
_skip = msgspec.msgpack.Decoder(msgspec.Raw).decode


def open_socket(kind: zmq.SocketType) -> zmq.Socket[bytes]:
    """Return a blocking socket that drops nothing, and whose `recv` raises `zmq.Again` ten times a second."""
    socket = zmq.Context().socket(kind)
    # Each peer has at most one message under way, so queues need no limit; at a limit, a ROUTER would drop.
    socket.sndhwm = socket.rcvhwm = 0
    socket.rcvtimeo = _WAKE_MS
    socket.sndtimeo = _SEND_TIMEOUT_MS
    socket.linger = _LINGER_MS
    return socket


def close_socket(socket: zmq.Socket[bytes]) -> None:
    """Close a socket from `open_socket`, once its last message has left or the linger has passed."""
    socket.close()
    socket.context.term()


def routing_id(run: str, worker: int | str) -> bytes:
    """Return the routing id of a worker or of `PARENT`. `run` is a random name, so that two runs cannot meet."""
    return f"{run}/{worker}".encode()


def encoder() -> Callable[[tuple[object, ...]], bytes]:
    """Return a function that encodes a message, for use by one thread. NumPy integers are written as integers."""
    pack: Callable[[tuple[object, ...]], bytes] = msgpack.Packer(default=operator.index).pack
    return pack


def decode(data: bytes) -> object:
    """Return a message with its arrays as tuples, or the bytes themselves, which fit no kind, if it is garbled."""
    try:
        return msgpack.unpackb(whole(data), use_list=False)
    except (ValueError, TypeError, OverflowError, RecursionError, msgspec.DecodeError):
        return data


def whole(data: bytes) -> bytes:
    """Return MessagePack once it is known to hold all that it claims, or raise `DecodeError` or `RecursionError`.

    Decoding makes room for whatever an array claims, which can be gigabytes. Skipping over it makes none.
    """
    _skip(data)
    return data


def receive(socket: zmq.Socket[bytes]) -> object:
    """Return the next message, decoded. One in several parts is read to its end, and comes back as garbled."""
    data = socket.recv()
    if not socket.get(_HAS_MORE):
        return decode(data)
    return b"|".join([data, *socket.recv_multipart()])


def unexpected(sender: str, expected: str, message: object) -> WireError:
    """Return the error for a message that is malformed, or out of its place."""
    return WireError(f"{sender} should have sent {expected}, but sent {_sketch(message, depth=3)}.")


def _sketch(value: object, depth: int) -> str:
    """Show the start of a value that may be gigabytes long, or nested too deeply for `repr`."""
    if isinstance(value, tuple) and depth:
        items = [_sketch(item, depth - 1) for item in value[:5]]
        return f"[{', '.join(items)}{', …' if len(value) > 5 else ''}]"
    if isinstance(value, str | bytes):
        return f"{value[:20]!r}{'…' if len(value) > 20 else ''}"
    return repr(value) if isinstance(value, int | float | None) else "…"
