"""What the link layer tells the stack, and the messages with which files are fetched."""

from typing import Literal, TypeAlias

from d2demu.agents.events import Event
from d2demu.agents.messages import Message
from d2demu.agents.port import Outcome
from d2demu.world.orders import Purpose, Transfer

__stable_module__ = "d2demu.agents.stack.signals"

Refusal: TypeAlias = Literal["stale", "busy", "selfish", "stranger", "unwilling", "unreachable"]


class LinkUp(Event):
    """A link to the peer came up. Only `discovery = "link"` raises it."""


class LinkDown(Event):
    """The link to the peer went down. Only `discovery = "link"` raises it."""


class SignalLost(Event):
    """The device vanished from this station's cell without entering another."""


class HandedOver(Event):
    """The device went from this station's cell into another."""


class TransferStarted(Event):
    """The first byte of a transfer has reached its receiver."""

    id: int
    transfer: Transfer


class TransferAdvanced(Event):
    """A transfer has passed one of its marks. Only its receiver is told."""

    id: int
    transfer: Transfer
    delivered: int


class TransferEnded(Event):
    """A transfer is over, for both of its ends. One that found no link ends at once, for its sender alone."""

    id: int
    transfer: Transfer
    delivered: int


class Relayed(Event):
    """A fetch on behalf of another device is over."""

    promise: tuple[int, int]
    """That device, and its fetch number."""
    outcome: Outcome


class Wanted(Message):
    """My user asked for this file."""

    file: int


class Get(Message):
    """Send me this file from `offset` on. With a route, get it along that route first."""

    fetch: int
    file: int
    offset: int
    purpose: Purpose
    route: tuple[int, ...] = ()


class PieceGet(Get):
    """Send me these pieces, in this order. It replaces `Get` where files are split, and goes by the same name."""

    __stable_id__ = "d2demu.agents.stack.signals.pieces:Get"
    pieces: tuple[int, ...] = ()
    sizes: tuple[int, ...] = ()
    """The bytes that each lacks, at its end."""
    again: bool = False
    """Whether this fetch has asked a station before."""


class Wait(Message):
    """Your file is coming, but not yet."""

    fetch: int


class Refuse(Message):
    """Ask someone else."""

    fetch: int
    reason: Refusal


class Search(Message):
    """Who can reach this file? The path starts at the requester and lists the relays so far."""

    fetch: int
    round: int
    file: int
    path: tuple[int, ...]


class PrunedSearch(Search):
    """A search that says whom it reaches, so that others need not pass it on to them."""

    __stable_id__ = "d2demu.agents.stack.signals:PrunedSearch"
    reached: tuple[int, ...]
    slots_left: int
    """How many slots of the sender's window come after the one in which it sent this."""


class Found(Message):
    """This path leads from the requester to a holder. It travels back along itself."""

    fetch: int
    path: tuple[int, ...]
