"""A device that keeps what its neighbourhood lacks."""

import math
from collections import deque
from collections.abc import Sequence
from operator import mul
from typing import Annotated, Final

from pydantic import Field

from d2demu.agents import Advertised, Fetched, PeerFound, PeerLost, Pushed, Requested, Returned, Served, on
from d2demu.agents.protocols.complement.carrying import ErrandLists, chance_of_return, open_requests
from d2demu.agents.protocols.complement.contacts import Contact, FrequentPeers
from d2demu.agents.protocols.complement.messages import CERTAIN, Errands, Hello, Need, OpenRequests, PassedErrands
from d2demu.agents.protocols.complement.outlook import Holders, Outlook, PeerNeed, cover_of, shares_of
from d2demu.agents.protocols.complement.sharing import SharingCache, SharingParams
from d2demu.world.arithmetic import add_up

_MEMORY_REQUESTS: Final = 15
"""A meeting fades over this many mean times between requests."""
_HISTORY: Final = 48
_LEAST_OWN_SHARE: Final = 0.1
_LEAST_COVER: Final = 0.1 * CERTAIN
_MOST_ERRANDS: Final = 32
_ERRAND_WEIGHT: Final = 2.0
_CARRIED_WEIGHT: Final = 0.5
"""With `carry`, what a sure delivery adds to a file's worth, as a share of a user's requests."""
_REACH_PER_PEER: Final = 0.3
"""With `carry`, how many more holders a peer stands for, for each further peer that a request meets."""
_MOST_REACH: Final = 2.0
_PEERS_WEIGHT: Final = 0.7
"""With `carry`, the weight of a peer's gain beside the own user's. A peer that meets this device often meets others."""


class ComplementParams(SharingParams):
    margin: Annotated[float, Field(ge=1, allow_inf_nan=False)] = 1.3
    errands: Annotated[bool, Field(strict=True)] = True
    carry: Annotated[bool, Field(strict=True)] = False
    """Whether errands are passed on, and weighed by the chance of meeting their user again in time."""


class Complement(SharingCache, stable_id="Complement"):
    """A file's worth is the traffic that would reach a base station if this device did not hold it."""

    params: ComplementParams

    def start(self) -> None:
        super().start()
        self.margin = self.params.margin
        self.frequent = FrequentPeers(self.deadline)
        self.history: deque[int] = deque(maxlen=_HISTORY)
        self.own_share = 0.02
        """The weight of the user's own past in predicting its requests. The rest goes to the shared counts."""
        self._favourites: dict[int, float] = {}
        self._outlook: Outlook | None = None
        self._recounts = 0
        self._has_errands = False
        self.carried = ErrandLists() if self.params.carry and self.params.errands else None
        self._asked_until_s = 0.0
        """The last deadline that it has told anybody of."""

    def worth(self, files: Sequence[int]) -> list[float]:
        shares, floor = self.tally.shares()
        if self._outlook is None or self._recounts != self.tally.recounts:
            self._recounts, self._outlook = self.tally.recounts, self._survey()
        gains = self._outlook.gains(files, shares, floor)
        if self._has_errands and not self.private:
            now = self.now
            for known in self.frequent.known.values():
                for file, until_s in known.errands.items():
                    if until_s > now and file in files:
                        gains[files.index(file)] += known.errand_worth * known.lacks(file)
        if self.carried and not self.private:
            for user, file, left_s in self.carried.among(set(files), self.now):
                hit = self._chance_of_delivery(user, file, left_s, self.carried.parted_s.get(user))
                gains[files.index(file)] += _CARRIED_WEIGHT * hit
        if self.cache.unit == "bytes":
            return gains
        return list(map(mul, gains, map(self.library.sizes.item, files)))

    def worth_of_a_hit(self, file: int) -> float:
        return 1.0 if self.cache.unit == "bytes" else self.library.size_of(file)

    def copy_price(self) -> float:
        # In a crowd, many devices would otherwise carry each file for which somebody waits.
        return super().copy_price() * (self.congestion.surcharge if self.carried and self.deadline else 1)

    def _survey(self) -> Outlook:
        chances, peers = self.frequent.chances(self.present_s), []
        weight = _PEERS_WEIGHT if self.carried and self.deadline else 1.0
        for known, chance in zip(self.frequent.known.values(), chances, strict=True):
            if (need := known.need) and need.reach and not self.private:
                # A peer that stays away sends no new figure, so its last one falls with this device's own.
                kept = chance / known.chance_then if chance < known.chance_then else 1.0
                peers.append((weight * need.reach * kept, need))
        return Outlook(float(self.has_user), self._holders(chances), self.own_share, self._favourites, peers)

    def _holders(self, chances: list[float], without: Contact | None = None) -> Holders:
        """Return the known peers' files, each with the chance that they reach a request, given that of meeting it."""
        if self.carried and self.deadline and (met := add_up(chances)) > 1:
            reach = min(1 + _REACH_PER_PEER * (met - 1), _MOST_REACH)
            chances = [1 - (1 - chance) ** reach for chance in chances]
        contacts = zip(chances, self.frequent.known.values(), strict=True)
        return [(chance, known.files) for chance, known in contacts if known is not without]

    @property
    def has_user(self) -> bool:
        return self.requests > 0 or self.role != "helper"

    # Its own user

    def count(self, event: Requested, about: int) -> None:
        if self.history:
            # One step of expectation-maximisation for the mixture of the two estimates.
            shares, floor = self.tally.shares()
            own = self.own_share * self._favourites.get(event.file, 0.0)
            credit = own / (own + (1 - self.own_share) * shares.get(event.file, floor))
            self.own_share += (credit - self.own_share) / min(self.requests + 4, _HISTORY)
            self.own_share = min(max(self.own_share, 0.005), 0.95)
        self.history.append(event.file)
        self._favourites, self._outlook = shares_of(self.history), None
        self.frequent.fade(self.present_s, _MEMORY_REQUESTS * self.present_s / (self.requests + 1))
        super().count(event, about)
        if event.file not in self.cache and not any(event.file in self.advert(peer) for peer in self.peers):
            for peer in self.peers:
                self._send_errands(peer)

    def resume(self, event: Returned, about: int) -> None:
        super().resume(event, about)
        self.frequent.arrived_s = self.present_s

    # Its peers

    def meet(self, event: PeerFound, peer: int) -> None:
        if self.may_trade(peer):
            self.frequent.meet(peer, self.present_s)
            self._send_errands(peer, self.carried.to_pass_on(peer, self.now) if self.carried else ())
        super().meet(event, peer)

    def notice(self, event: Advertised, peer: int) -> None:
        if (known := self.frequent.known.get(peer)) and known.files != (files := self.advert(peer).files):
            known.files, self._outlook = files, None
        self.browse(peer)

    @on(PeerLost)
    def part(self, event: PeerLost, peer: int) -> None:
        if peer in self.frequent.known:
            network = self.network
            silence_s = network.beacon_misses * network.beacon_every_s if network.discovery == "beacons" else 0
            self.frequent.part(peer, self.present_s - silence_s)
            if self.carried:
                self.carried.part(peer, self.now - silence_s)

    def need_for(self, peer: int) -> Need | None:
        known, clock_s = self.frequent.known.get(peer), self.present_s
        if known is None or not self.has_user:
            return None
        others = self._holders(self.frequent.chances(clock_s), without=known)
        cover, pieces = cover_of(others), self.library.pieces
        for file in self.cache:
            held = 1 if pieces == 1 else len(self.cache.pieces(file)) / pieces
            cover[file] = CERTAIN * held + (1 - held) * cover.get(file, 0)
        covered = {file: int(chance + 0.5) for file, chance in cover.items() if chance > _LEAST_COVER}
        own_share, history = (self.own_share, tuple(self.history)) if self.own_share > _LEAST_OWN_SHARE else (0.0, ())
        return Need(self.frequent.chance(known, clock_s), tuple(covered), bytes(covered.values()), own_share, history)

    def hear(self, hello: Hello, peer: int) -> None:
        if not self.requests:
            self.frequent.fade(self.present_s, _MEMORY_REQUESTS * self.every_s)
        if (need := hello.need) and (known := self.frequent.known.get(peer)):
            known.need, known.chance_then = PeerNeed(need), self.frequent.chance(known, self.present_s)
            self._outlook = None
        super().hear(hello, peer)

    # Errands

    def _send_errands(self, peer: int, passed_on: Sequence[OpenRequests] = ()) -> None:
        if (known := self.frequent.known.get(peer)) and self.carried:
            if lists := (*self._own_list(), *passed_on):
                self.send(peer, PassedErrands(lists))
        elif known and self.deadline and self.params.errands:
            self._send_own_errands(peer, known)

    def _send_own_errands(self, peer: int, known: Contact) -> None:
        left_s = {file: int(since + self.deadline - self.now) for file, since in self.waiting.values()}
        files = [file for file, left in left_s.items() if left > 0][-_MOST_ERRANDS:]
        if files or known.told:
            known.told = bool(files)
            # One request is met with this chance, in a time in which the user makes deadline / every_s others.
            worth = _ERRAND_WEIGHT * self.frequent.chance(known, self.present_s) * self.every_s / self.deadline
            self.send(peer, Errands(tuple(files), tuple(left_s[file] for file in files), worth))

    @on(Errands)
    def take_errands(self, errands: Errands, peer: int) -> None:
        if known := self.frequent.known.get(peer):
            known.errands = {file: self.now + left for file, left in zip(errands.files, errands.left_s, strict=True)}
            known.errand_worth, self._has_errands = errands.worth, True
            self._browse_for(set(errands.files))

    def _browse_for(self, files: set[int]) -> None:
        for peer in self.peers:
            if not files.isdisjoint(self.advert(peer).files):
                self.browse(peer)

    @on(Served)
    def deliver(self, event: Served, peer: int) -> None:
        if self.carried:
            self.carried.deliver(peer, event.file)
        elif known := self.frequent.known.get(peer):
            known.errands.pop(event.file, None)

    # Errands that are passed on

    def _own_list(self) -> tuple[OpenRequests, ...]:
        """Return its user's list, unless that is empty and there is no earlier one to call off."""
        now, latest = self.now, list(self.waiting.values())[-_MOST_ERRANDS:]
        own = open_requests(self.id, now, 1, {file: since + self.deadline for file, since in latest}, now)
        if own.files:
            self._asked_until_s = now + max(own.left_s)
        return (own,) if self._asked_until_s > now else ()

    @on(PassedErrands)
    def take_lists(self, errands: PassedErrands, _: int) -> None:
        if carried := self.carried:
            now = self.now
            lists = [heard for heard in errands.lists if self.may_trade(heard.user) and carried.take(heard, now)]
            self._browse_for({file for heard in lists for file in heard.files})

    def _chance_of_delivery(self, user: int, file: int, left_s: float, parted_s: float | None) -> float:
        """Return the chance that this device meets the user in time, and that nobody else has given it the file."""
        known, missed = self.frequent.known.get(user), 1.0
        if known and known.near:
            return known.lacks(file)
        if parted_s is not None:
            missed -= chance_of_return(max(0.0, self.now - parted_s), left_s)
        if known is None:
            return 1 - missed
        missed *= math.pow(1 - self.frequent.chance(known, self.present_s), left_s / max(self.deadline, left_s))
        return (1 - missed) * known.lacks(file)

    def store(self, event: Fetched, source: int) -> None:
        was_held, had_room = event.file in self.cache, self.carried and self.cache.fits(event.file)
        super().store(event, source)
        if not self.carried or was_held:
            return
        if event.request is None and not (event.pushed or had_room):
            self.congestion.count_swap()
        if event.request is not None and event.served in ("peer", "helper"):
            for peer in self.peers:
                self._send_errands(peer)
        # The next beacon would tell a waiting peer of the file, but by then the peer may have gone.
        if self.network.discovery == "beacons" and event.file in self.cache and not self.private:
            for user, file, _ in self.carried.among({event.file}, self.now):
                if user != source and user in self.peers and file not in self.advert(user):
                    self.push(user, file)

    @on(Pushed)
    def deliver_unasked(self, event: Pushed, peer: int) -> None:
        if self.carried and event.complete:
            self.carried.deliver(peer, event.file)
