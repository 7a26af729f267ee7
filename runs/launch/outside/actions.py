"""What an outside program may do in answer to an input. Each action is one call of the Protocol API."""

from typing import Annotated, Any, Literal, TypeAlias

import msgspec

from d2demu.agents.protocol import Via

# Far beyond this, squared distances overflow.
_Coordinate = Annotated[float, msgspec.Meta(ge=-1e12, le=1e12)]


class _Action(msgspec.Struct, forbid_unknown_fields=True, tag_field="do", tag=str.lower):
    pass


class Send(_Action):
    to: int
    name: str
    fields: dict[str, Any] = {}


class Broadcast(_Action):
    name: str
    fields: dict[str, Any] = {}


class Record(_Action):
    name: str
    fields: dict[str, Any] = {}


class After(_Action):
    seconds: float
    name: str
    timer: int


class Every(After):
    pass


class Cancel(_Action):
    timer: int


class Put(_Action):
    file: int
    reason: str = ""
    pieces: tuple[int, ...] | None = None


class Evict(Put):
    pass


class FetchFile(_Action, tag="fetch"):
    file: int
    via: Via = "any"
    pieces: tuple[int, ...] | None = None


class Push(_Action):
    to: int
    file: int
    pieces: tuple[int, ...] | None = None


class Move(_Action, tag="move_to"):
    x: _Coordinate
    y: _Coordinate
    speed: float | None = None


class Become(_Action):
    role: Literal["ue", "important_user"]


class Leave(_Action):
    pass


class KeepPrivate(_Action, tag="keep_private"):
    pass


Action: TypeAlias = (
    Send
    | Broadcast
    | Record
    | After
    | Every
    | Cancel
    | Put
    | Evict
    | FetchFile
    | Push
    | Move
    | Become
    | Leave
    | KeepPrivate
)
