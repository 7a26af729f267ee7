"""What a log gives back. Times are in seconds, and `msgspec.json.encode` takes any of these."""

import re
from typing import Final, Literal

from msgspec import Struct

from d2demu.runs.record import display

CACHE_CHANGES: Final = ("put", "evict", "trim")
_SOME_PIECES = re.compile(r"\(pieces? [\d, -]+\)$")


class Sent(Struct, frozen=True):
    """One transmission."""

    id: int
    time: float
    sender: int
    cause: int
    """The sender's input during which it was sent."""
    kind: str
    path: str
    """The module and name of its class."""
    channel: str
    bytes: int
    to: int | None
    """`None` for a broadcast."""
    fields: dict[str, object]

    @property
    def from_stack(self) -> bool:
        """Whether discovery, attachment or fetching sent it, and no protocol of the scenario."""
        return self.path.startswith(("d2demu.agents.stack.", "d2demu.agents.adverts:", "d2demu.agents.adverts.pieces:"))


class Copy(Struct, frozen=True):
    """What became of a message on its way to one receiver."""

    id: int
    copy: int
    receiver: int
    fate: str
    """Either "delivered", "in_flight", or why it was dropped."""
    settled: float | None
    event: int
    """The receiver's input that it became, or 0."""


class Input(Struct, frozen=True):
    """Something that an agent handled. `agent` and `event` name it."""

    time: float
    agent: int
    event: int
    kind: Literal["message", "timer", "transfer", "world"]
    """A cause chain ends at a "world" input, such as "start" or "Requested"."""
    name: str
    """The message's class, the timer's method, or the event's name."""
    other: int | None
    """The sender, or the other agent that it is about."""
    detail: str = ""
    message: Sent | None = None
    armed_in: int | None = None
    """The agent's own input that set this timer."""
    transfer: int | None = None


class Change(Struct, frozen=True):
    """A change to an agent's cache, peers or role, made during its input `event`. `subject` is the file or the peer."""

    time: float
    agent: int
    event: int
    change: str
    """One of "put", "evict" and "trim" of a file, "found" and "lost" of a peer, "role", "private" and "state"."""
    subject: int
    detail: str
    """The reason for a cache change, the new role, or what changed in the attributes of a user's protocols."""


def leaves_part(change: str, detail: str) -> bool:
    """Return whether a cache holds only part of a file after a change. Such a "put" ends by naming its pieces."""
    return change == "trim" or (change == "put" and bool(_SOME_PIECES.search(detail)))


class Record(Struct, frozen=True):
    """What a protocol recorded during an agent's input `event`."""

    time: float
    agent: int
    event: int
    name: str
    fields: dict[str, object]


class Step(Struct, frozen=True):
    """One step of a fetch. The manual lists them."""

    time: float
    agent: int
    event: int
    fetch: int
    request: int | None
    file: int
    step: str
    other: int
    detail: str
    agents: list[int] | None
    """Agents, or pieces in the steps "bytes", "play" and "stall"."""


class Entry(Struct, frozen=True):
    """An input, and all that the agent did about it."""

    input: Input
    sent: tuple[Sent, ...]
    copies: tuple[Copy, ...]
    """The fates of those messages that had one receiver, and the copies of a broadcast that a fault dropped."""
    changes: tuple[Change, ...]
    steps: tuple[Step, ...]
    records: tuple[Record, ...]


class Request(Struct, frozen=True):
    """A user's request for a file, and how it ended. `served` says by whom, and `delay` after how many seconds."""

    id: int
    time: float
    agent: int
    file: int
    served: str
    delay: float | None
    source: int
    hops: int
    size: int
    event: int
    last_event: int | None


class Transfer(Struct, frozen=True):
    """A file on its way to one receiver from `time` to `end`. `delivered` of its `size` bytes arrived."""

    id: int
    time: float
    end: float
    sender: int
    receiver: int
    file: int
    offset: int
    size: int
    delivered: int
    purpose: str
    origin: str
    hops: int
    fetch: int


class State(Struct, frozen=True):
    """An agent once everything at `time` has happened."""

    time: float
    agent: int
    group: str
    role: str
    present: bool
    station: int | None
    cache: tuple[Change, ...]
    """The "put" of each file that it holds, oldest first."""
    peers: tuple[int, ...]
    """The devices that it believes to be in range."""
    in_range: tuple[int, ...]
    """Those to which it really has a link."""
    partial: tuple[int, ...] = ()
    """Those of its files of which it holds only some pieces."""

    @property
    def files(self) -> tuple[int, ...]:
        """The files in its cache, oldest first."""
        return tuple(put.subject for put in self.cache)

    def _repr_html_(self) -> str:
        ids = {"Cache": files_text(self), "Believed peers": self.peers, "Really in range": self.in_range}
        facts = {"Group": self.group, "Role": self.role, "Present": "yes" if self.present else "no"}
        facts["Station"] = "none" if self.station is None else str(self.station)
        facts |= {name: ", ".join(map(str, listed)) or "none" for name, listed in ids.items()}
        return display.paragraph(f"Agent {self.agent} at {self.time:,.3f} s.") + display.facts(facts)


def files_text(state: State) -> list[str]:
    """Return the id of each file in a cache, marked if only part of it is there."""
    return [f"{file} (in part)" if file in state.partial else str(file) for file in state.files]
