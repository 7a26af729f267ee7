"""Orders: the only way in which an agent changes the world. Each takes effect one latency after it is given."""

from typing import Literal, TypeAlias

import msgspec

Purpose: TypeAlias = Literal["request", "refill", "push"]
Origin: TypeAlias = Literal["peer", "helper", "edge", "backhaul"]


class Move(msgspec.Struct, frozen=True, tag=True, array_like=True):
    """Head for a point. Without a speed, be there at the next tick."""

    x: float
    y: float
    speed_mps: float | None


class Leave(msgspec.Struct, frozen=True, tag=True, array_like=True):
    """Leave the network for good."""


class Transfer(msgspec.Struct, frozen=True, tag=True, array_like=True):
    """Send `size` bytes of a file, from `offset` on. The order's id is the transfer's."""

    sender: int
    receiver: int
    file: int
    offset: int
    size: int
    fetch: int
    """The receiver's number for the fetch that this answers. It is negative for a push."""
    purpose: Purpose
    origin: Origin
    hops: int
    """The D2D links that these bytes will have crossed. Above 1, the sender is a relay."""


class PieceTransfer(Transfer, frozen=True):
    """Send what the receiver lacks of some pieces, one after another. It is used where files are split."""

    pieces: tuple[int, ...]
    marks: tuple[int, ...]
    """The rising counts of bytes, each less than `size`, after which the receiver is told how far it has got."""
    cached: tuple[int, ...]
    """The pieces that come from a station's cache, in a transfer whose others crossed the backhaul."""


class Stop(msgspec.Struct, frozen=True, tag=True, array_like=True):
    """End a transfer early."""

    transfer: int
    sender: int
    receiver: int


class Airtime(msgspec.Struct, frozen=True, tag=True, array_like=True):
    """Count one instant's messages towards the load of a shared air. A worker gives it for all its agents."""

    uses: tuple[tuple[int, int, int], ...]
    """Each message's sender, its microseconds on the air, and the number of steps of time to spread those over."""


Order: TypeAlias = Move | Leave | Transfer | PieceTransfer | Stop | Airtime
