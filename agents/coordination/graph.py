"""The neighbour graph of an epoch: symmetric, and fixed until the next.

Each device greets its candidates: the members in range, and those that it spent the longest with in the window. Two
that greet each other are neighbours, and then exchange their lists. Nobody sees more than two hops.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

from d2demu.agents.coordination.epochs import InEpoch
from d2demu.agents.coordination.member import Member
from d2demu.agents.coordination.parts import EpochPart
from d2demu.agents.coordination.reliable import Answer, Reliable
from d2demu.agents.events import Left, PeerFound, PeerLost
from d2demu.agents.protocol import on

__stable_module__ = "d2demu.agents.coordination.graph"

_PINGS = 8


class Greeting(InEpoch):
    """You are one of my candidates."""


class Decline(InEpoch):
    """You are none of mine."""


class NeighbourList(InEpoch):
    """These are my neighbours in this epoch."""

    neighbours: tuple[int, ...]


class Ping(Reliable):
    """Your beacons have stopped. Are you still in range?"""

    is_question = True
    peer: int


@dataclass(slots=True)
class _Contact:
    since_s: float | None = None
    """When the present contact began."""
    last_s: float = 0.0
    together_s: float = 0.0


class NeighbourGraph(EpochPart, stable_id="Neighbourhood"):
    """A part that settles a member's `neighbours` and their `neighbour_lists`, then calls `graph_settled`.

    It reports a change when it meets a possible neighbour, or loses one. Neighbours need not be in range: `tell`
    reaches them through the stations.
    """

    _node: Member
    _holder = Member
    _hooks: ClassVar[tuple[str, ...]] = ("graph_settled", "may_be_neighbour")

    def start(self) -> None:
        """Begin with no peer met."""
        self._met: dict[int, _Contact] = {}
        super().start()

    def reset(self) -> None:
        """Forget the last epoch's neighbours and their lists."""
        super().reset()
        self.neighbours: tuple[int, ...] = ()
        """In id order. Some may since be `gone`."""
        self.neighbour_lists: dict[int, tuple[int, ...]] = {}
        self.settled = False
        self._candidates: dict[int, bool | None] = {}
        """Whether each has greeted or declined."""
        self._listed = False

    def graph_settled(self) -> None:
        """Override it to act on `neighbours` and `neighbour_lists`."""

    def may_be_neighbour(self, peer: int) -> bool:
        """Return whether a member is acceptable, wherever it is. Override it to narrow the graph."""
        friends_only = self.network.friends_only or (self._node.social and self._node.params.neighbours == "friends")
        return not friends_only or peer in self.ties

    def time_together_s(self, peer: int) -> float:
        """Return how long the peer has been in range, since the two were last apart for a whole window."""
        met = self._met.get(peer)
        return 0.0 if met is None else met.together_s + (0 if met.since_s is None else self.now - met.since_s)

    def awaited(self) -> Iterable[int]:
        """Return the agents that are awaited, including those whose greeting or list has not come."""
        silent = [peer for peer, greeted in self._candidates.items() if greeted is None]
        return [*super().awaited(), *silent, *(peer for peer in self.neighbours if peer not in self.neighbour_lists)]

    def lost(self, agent: int) -> None:
        """Give up on an agent, and settle the graph if no other is awaited."""
        super().lost(agent)
        self._settle()

    # Between epochs

    @on(PeerFound)
    def _meet(self, event: PeerFound, peer: int) -> None:
        met = self._met.get(peer)
        if met is None or self._forgotten(met):
            met = self._met[peer] = _Contact()
        if met.since_s is None:
            met.since_s = self.now
        node = self._node
        if not node._reported and peer not in self._candidates and peer in node.members and self.may_be_neighbour(peer):
            node.report_change()

    @on(PeerLost)
    def _doubt(self, event: PeerLost, peer: int) -> None:
        # At 10% loss, one link in a thousand misses three beacons in any second. That is harmless only if another
        # epoch is coming anyway, and will remember the peer.
        harmless = self._node._reported and self._node.params.window and self._node.params.remember
        if self.network.discovery == "beacons" and not harmless and (peer in self._candidates or not self._node.epoch):
            self._node.send_reliably(peer, Ping(peer), self._confirm, tries=_PINGS, relay=False)
        else:
            self._part(peer)

    @on(Ping)
    def _pong(self, ping: Ping, peer: int) -> None:
        self._node.answer(peer, ping, Answer())

    def acknowledged(self, message: Reliable) -> None:
        """Arrange to doubt a silent peer again after it has answered a ping."""
        super().acknowledged(message)
        if isinstance(message, Ping):
            self.after(self.network.beacon_misses * self.network.beacon_every_s, self._doubt_again, message.peer)

    def _doubt_again(self, peer: int) -> None:
        # Discovery has already given up on it, and would not say so again if it left now.
        if peer not in self.peers:
            self._doubt(PeerLost(), peer)

    def _confirm(self, ping: Ping, peer: int) -> None:
        if peer not in self.peers:
            self._part(peer)

    @on(Left)
    def _part_from_all(self, event: Left, _: int) -> None:
        for peer in self._met:
            self._part(peer)

    def _part(self, peer: int) -> None:
        met = self._met.get(peer)
        if met and met.since_s is not None:
            met.together_s, met.since_s, met.last_s = self.time_together_s(peer), None, self.now
            if peer in self._candidates:
                self._node.report_change()

    def _forgotten(self, met: _Contact) -> bool:
        return met.since_s is None and self.now - met.last_s >= self._node.params.window

    # Within an epoch

    def _open(self) -> None:
        self._met = {peer: met for peer, met in self._met.items() if not self._forgotten(met)}
        possible = [peer for peer in sorted(self._met.keys() & self._node.members) if self.may_be_neighbour(peer)]
        near = [peer for peer in possible if self._met[peer].since_s is not None]
        away = sorted({*possible} - {*near}, key=lambda peer: (-self.time_together_s(peer), peer))
        self._candidates = dict.fromkeys(sorted(near + away[: self._node.params.remember]))
        super()._open()
        self._node.tell(self._candidates, Greeting())
        self._settle()

    @on(Greeting)
    def _greeted(self, greeting: Greeting, peer: int) -> None:
        if peer in self._candidates:
            self._candidates[peer] = True
            self._settle()
        else:
            self._node.tell(peer, Decline())

    @on(Decline)
    def _declined(self, decline: Decline, peer: int) -> None:
        self._candidates[peer] = False
        self._settle()

    @on(NeighbourList)
    def _take_list(self, listed: NeighbourList, peer: int) -> None:
        self.neighbour_lists[peer] = listed.neighbours
        self._settle()

    def _settle(self) -> None:
        gone = self._node.gone
        if not self._listed:
            if any(greeted is None and peer not in gone for peer, greeted in self._candidates.items()):
                return
            self._listed = True
            self.neighbours = tuple(peer for peer, greeted in self._candidates.items() if greeted and peer not in gone)
            self._node.tell(self.neighbours, NeighbourList(self.neighbours))
        if not self.settled and all(peer in self.neighbour_lists or peer in gone for peer in self.neighbours):
            self.settled = True
            self.neighbour_lists = {peer: self.neighbour_lists.get(peer, (self.id,)) for peer in self.neighbours}
            self.graph_settled()


class Neighbourhood(NeighbourGraph, Member, stable_id="Neighbourhood"):
    """A `Member` with the methods of a `NeighbourGraph`, for a scheme that would rather inherit them."""
