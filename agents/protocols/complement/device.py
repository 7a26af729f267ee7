"""A device that keeps what its neighbourhood lacks."""

from collections import deque
from collections.abc import Sequence
from itertools import chain
from operator import mul
from typing import Annotated, Final

from pydantic import Field

from d2demu.agents import Advertised, PeerFound, PeerLost, Requested, Returned, Served, on
from d2demu.agents.protocols.complement.contacts import FrequentPeers
from d2demu.agents.protocols.complement.messages import CERTAIN, Errands, Hello, Need
from d2demu.agents.protocols.complement.outlook import Outlook, PeerNeed, cover_of, shares_of
from d2demu.agents.protocols.complement.sharing import SharingCache, SharingParams

_MEMORY_REQUESTS: Final = 15
"""A meeting fades over this many mean times between requests."""
_HISTORY: Final = 48
_LEAST_OWN_SHARE: Final = 0.1
_LEAST_COVER: Final = 0.1 * CERTAIN
_MOST_ERRANDS: Final = 32
_ERRAND_WEIGHT: Final = 2.0


class ComplementParams(SharingParams):
    margin: Annotated[float, Field(ge=1, allow_inf_nan=False)] = 1.3
    errands: Annotated[bool, Field(strict=True)] = True
    errand_chance: Annotated[float, Field(ge=0, le=1)] = 0.0
    """A peer is sent on errands only if a request meets it in time with at least this chance."""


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
        if self.cache.unit == "bytes":
            return gains
        return list(map(mul, gains, map(self.library.sizes.item, files)))

    def worth_of_a_hit(self, file: int) -> float:
        return 1.0 if self.cache.unit == "bytes" else self.library.size_of(file)

    def _survey(self) -> Outlook:
        holders, peers = [], []
        for known, chance in zip(self.frequent.known.values(), self.frequent.chances(self.present_s), strict=True):
            holders.append((chance, known.files))
            if (need := known.need) and need.reach:
                # A peer that stays away sends no new figure, so its last one falls with this device's own.
                kept = chance / known.chance_then if chance < known.chance_then else 1.0
                peers.append((need.reach * kept, need))
        return Outlook(float(self.has_user), holders, self.own_share, self._favourites, () if self.private else peers)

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
            self._send_errands(peer)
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

    def need_for(self, peer: int) -> Need | None:
        known, clock_s = self.frequent.known.get(peer), self.present_s
        if known is None or not self.has_user:
            return None
        contacts = zip(self.frequent.known.values(), self.frequent.chances(clock_s), strict=True)
        others = [(chance, other.files) for other, chance in contacts if other is not known]
        cover, pieces = cover_of(chain(*[files for _, files in others]), others), self.library.pieces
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

    def _send_errands(self, peer: int) -> None:
        known = self.frequent.known.get(peer)
        if known is None or not (self.deadline and self.params.errands):
            return
        chance = self.frequent.chance(known, self.present_s)
        waiting = self.waiting.values() if chance >= self.params.errand_chance else ()
        left_s = {file: int(since + self.deadline - self.now) for file, since in waiting}
        files = [file for file, left in left_s.items() if left > 0][-_MOST_ERRANDS:]
        if files or known.told:
            known.told = bool(files)
            # One request is met with this chance, in a time in which the user makes deadline / every_s others.
            worth = _ERRAND_WEIGHT * chance * self.every_s / self.deadline
            self.send(peer, Errands(tuple(files), tuple(left_s[file] for file in files), worth))

    @on(Errands)
    def take_errands(self, errands: Errands, peer: int) -> None:
        if known := self.frequent.known.get(peer):
            known.errands = {file: self.now + left for file, left in zip(errands.files, errands.left_s, strict=True)}
            known.errand_worth, self._has_errands = errands.worth, True
            for other in self.peers:
                if any(file in self.advert(other) for file in errands.files):
                    self.browse(other)

    @on(Served)
    def deliver(self, event: Served, peer: int) -> None:
        if known := self.frequent.known.get(peer):
            known.errands.pop(event.file, None)
