"""The state of a fetch, and of each part of it that one source has been asked for."""

import typing
from dataclasses import dataclass, field
from typing import Literal

from d2demu.agents.events import Source
from d2demu.agents.port import Outcome
from d2demu.agents.protocol import Via
from d2demu.agents.stack.needs import Claim, Needs
from d2demu.agents.stack.playing import Player
from d2demu.agents.timers import Timer
from d2demu.world.orders import Purpose

DISTANCE = {source: place for place, source in enumerate(typing.get_args(Source))}
"""Sources from the nearest to the farthest."""


@dataclass(slots=True, eq=False)
class Part:
    """The pieces that one source has been asked for."""

    number: int
    """What its `Get` and its transfer are called. The only part of a file that is not split has its fetch's number."""
    fetch: int
    source: int
    cellular: bool
    route: tuple[int, ...]
    claim: Claim
    transfer: int | None = None
    """Set once bytes are arriving."""
    credited: int = 0
    again: bool = False
    """Whether an earlier part of its fetch went to a station too."""
    tries: int = 0
    timer: Timer | None = None


@dataclass(slots=True)
class OpenFetch:
    """One file, or some pieces of it, on the way to this device."""

    number: int
    file: int
    purpose: Purpose
    via: Via | Literal["route", "nobody"]
    needs: Needs
    size: int
    """The bytes that it lacked at first."""
    request: int | None = None
    relayed_for: tuple[int, int] | None = None
    """The device, and its number, for which this one relays."""
    parts: list[Part] = field(default_factory=list)
    state: Literal["idle", "searching", "waiting"] = "idle"
    """What it does about its unasked pieces. If it is idle, the end of a part brings it back to them."""
    searches: int = 0
    searched: bool = False
    failed: dict[int, bool] = field(default_factory=dict)
    """The devices that did not deliver, and whether each is worth asking again later."""
    timer: Timer | None = None
    deadline: Timer | None = None
    player: Player | None = None
    stopping: Timer | None = None
    """When the user stops watching."""
    outcome: Outcome = field(default_factory=Outcome)
    served: tuple[Source, int, int] | None = None
    """The origin, sender and hops that the outcome names if it succeeds."""
    asked_station: bool = False
