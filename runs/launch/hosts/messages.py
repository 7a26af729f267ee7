"""What a run's parent and a worker's host say to each other, beside the rounds.

host                       parent
Join                  ->                  repeated until it is answered
                      <-   Terms          or Stop, if the run is full
Accept or Decline     ->
                      <-   Assign         once every worker has a host
GetPiece              ->
                      <-   Piece          the input files
Piece                 ->
                      <-   Got            tables and checkpoints, as the run goes
Failed                ->                  if so
                      <-   Stop           if so
Leave                 ->
                      <-   Bye

Both send Beat twice a second, so that silence means a cut link.
"""

from typing import Final, TypeAlias, TypeVar

import msgspec

from d2demu.broker.wire import whole

BEAT_S: Final = 0.5


class _Message(msgspec.Struct, frozen=True, tag=True):
    pass


class Join(_Message, frozen=True):
    host: str
    pid: int


class Code(msgspec.Struct, frozen=True):
    """The code that a run needs, by name and checksum. The code itself never travels."""

    versions: dict[str, str]
    package: dict[str, str]
    """d2demu's own files."""
    files: dict[str, dict[str, str]]
    """For the path of each Python file that the scenario names: that file and those that it imports from beside it."""
    modules: dict[str, str]


class Terms(_Message, frozen=True):
    code: Code
    timeout_s: float


class Accept(_Message, frozen=True):
    pass


class Decline(_Message, frozen=True):
    reason: str


class Assign(_Message, frozen=True):
    run: str
    index: int
    workers: int
    job: bytes
    inputs: list[tuple[str, int]]
    """The path of each input file as the job spells it, and its size."""


class GetPiece(_Message, frozen=True):
    number: int
    offset: int


class Piece(_Message, frozen=True):
    name: str
    offset: int
    size: int
    """Of the whole file."""
    data: bytes


class Got(_Message, frozen=True):
    pass


class Failed(_Message, frozen=True):
    kind: str
    """A key of `ERRORS`."""
    text: str


class Stop(_Message, frozen=True):
    reason: str
    spare: bool = False
    """Whether the run merely has no need of this host."""


class Leave(_Message, frozen=True):
    complete: bool
    """Whether its worker finished, and every file has arrived."""
    notes: list[str]


class Bye(_Message, frozen=True):
    pass


class Beat(_Message, frozen=True):
    pass


FromHost: TypeAlias = Join | Accept | Decline | GetPiece | Piece | Failed | Leave | Beat
FromParent: TypeAlias = Terms | Assign | Piece | Got | Stop | Bye | Beat

encode = msgspec.msgpack.encode
FROM_HOST = msgspec.msgpack.Decoder[FromHost](FromHost)
FROM_PARENT = msgspec.msgpack.Decoder[FromParent](FromParent)
M = TypeVar("M")


def decode(data: bytes, decoder: msgspec.msgpack.Decoder[M]) -> M | None:
    """Return a message, or None if it is garbled."""
    try:
        return decoder.decode(whole(data))
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None
