"""The wire format of outside programs: each ZeroMQ message is one MessagePack map, whose "type" is its kind.

program                                     relay
hello    version, program, handles, senses  ->
                                            <-  welcome  version, agents, ...
                                            <-  input    turn, agent, ...       } one at a time
answer   turn, actions, result              ->                                  }
                                            <-  beat                            at any time
                                            <-  end
error    text                               <-> error    text                   at any time, and nothing follows

What an input or an action holds is not the broker's business.
"""

from typing import Any, Final, NoReturn

import msgpack
import msgspec

from d2demu.broker.errors import WireError
from d2demu.broker.printable import printable

VERSION: Final = 1
MAX_FRAME_BYTES: Final = 1 << 20
_MAX_DEPTH = 16


class _Frame(msgspec.Struct, frozen=True, forbid_unknown_fields=True, tag=str.lower):
    pass


class Hello(_Frame, frozen=True):
    version: int
    program: str
    handles: tuple[str, ...] = ()
    senses: tuple[str, ...] = ()


class Answer(_Frame, frozen=True):
    turn: int
    actions: list[Any] = []
    result: bool | int | None = None


class Error(_Frame, frozen=True):
    text: str


def decode(frame: bytes) -> Hello | Answer | Error:
    """Return what a program sent, or raise a `WireError` whose text completes "The program ..."."""
    if len(frame) > MAX_FRAME_BYTES:
        raise WireError(f"sent a frame of {len(frame):,} bytes. The most is {MAX_FRAME_BYTES:,}.")
    try:
        # Decoding makes room for all that arrays claim to hold, which can be gigabytes. Skipping makes none.
        trial = msgpack.Unpacker()
        trial.feed(frame)
        trial.skip()
        plain = msgpack.unpackb(frame, ext_hook=_refuse_extension)
    except (ValueError, TypeError, OverflowError, msgpack.OutOfData) as error:
        reason = excerpt(str(error) or type(error).__name__)
        raise WireError(f"sent a frame that is not one MessagePack value ({reason}): {frame[:20]!r}.") from None
    if _too_deep(plain):
        raise WireError(f"sent a frame that is nested more than {_MAX_DEPTH} deep.")
    match plain:
        # Another version may have other keys, so this comes first.
        case {"type": "hello", "version": int(version)} if version != VERSION:
            raise WireError(f"speaks version {version} of the protocol, and this d2demu speaks version {VERSION}.")
    try:
        message: Hello | Answer | Error = msgspec.convert(plain, Hello | Answer | Error)
    except msgspec.ValidationError as error:
        raise WireError(f"sent a frame that is no hello, answer or error: {excerpt(str(error))}.") from None
    return message


def excerpt(text: str, longest: int = 300) -> str:
    """Return a program's text so that it can neither steer a terminal nor flood it."""
    return printable(text[:longest], keep="") + "…" * (len(text) > longest)


def _refuse_extension(code: int, _: bytes) -> NoReturn:
    raise ValueError(f"extension type {code}")


def _too_deep(value: object) -> bool:
    level = [value]
    for _ in range(_MAX_DEPTH):
        nested = (item.values() if isinstance(item, dict) else item for item in level if isinstance(item, dict | list))
        if not (level := [entry for entries in nested for entry in entries]):
            return False
    return True
