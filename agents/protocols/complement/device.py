"""A device that keeps what its neighbourhood lacks."""

from collections import Counter, deque
from collections.abc import Sequence
from typing import Annotated, Final

from pydantic import Field

from d2demu.agents import Advertised, PeerFound, PeerLost, Requested, Returned, Served, on
from d2demu.agents.protocols.complement.circle import Circle
from d2demu.agents.protocols.complement.messages import Errands, Hello, Need
from d2demu.agents.protocols.complement.trading import Trader, TradingParams

_MEMORY_REQUESTS: Final = 15
"""A meeting fades over this many mean times between requests."""
_HISTORY: Final = 48
_LEAST_OWN_SHARE: Final = 0.1
_LEAST_COVER: Final = 0.1
_MOST_ERRANDS: Final = 32
_ERRAND_WEIGHT: Final = 2.0


class ComplementParams(TradingParams):
    margin: Annotated[float, Field(ge=1, allow_inf_nan=False)] = 1.3
    errands: Annotated[bool, Field(strict=True)] = True


class Complement(Trader):
    """A file's worth is the traffic that would reach a base station if this device did not hold it."""

    params: ComplementParams

    def start(self) -> None:
        super().start()
        self.margin = self.params.margin
        self.circle = Circle(self.deadline)
        self.history: deque[int] = deque(maxlen=_HISTORY)
        self.own_share = 0.02
        """The weight of the user's own past in predicting its requests. The rest goes to the shared counts."""
        self._asked: Counter[int] = Counter()

    def worth(self, files: Sequence[int]) -> list[float]:
        shares, floor = self.tally.shares()
        clock_s, now, circle = self.present_s, self.now, self.circle
        common = [shares.get(file, floor) for file in files]
        gains = [0.0] * len(files)
        if self.has_user:
            misses, own = circle.misses(clock_s), self.own_share / max(len(self.history), 1)
            gains = [
                ((1 - self.own_share) * share + own * self._asked.get(file, 0)) * misses.get(file, 1.0)
                for file, share in zip(files, common, strict=True)
            ]
        for known in () if self.private else circle.known.values():
            if known.reach:
                # A peer that stays away sends no new figure, so its last one falls with this device's own.
                reach = known.reach * min(1.0, circle.chance(known, clock_s) / (known.chance_then or 1e-9)) / 255
                rest, covered, favourites = 1 - known.own_share, known.covered.get, known.favourites.get
                gains = [
                    gain + reach * (rest * share + favourites(file, 0.0)) * (255 - covered(file, 0))
                    for gain, file, share in zip(gains, files, common, strict=True)
                ]
            for file, until in known.errands.items():
                if until > now and file in files:
                    gains[files.index(file)] += known.errand_worth
        return [gain * self.library.size_of(file) for gain, file in zip(gains, files, strict=True)]

    @property
    def has_user(self) -> bool:
        return self.requests > 0 or self.role != "helper"

    # Its own user

    def count(self, event: Requested, about: int) -> None:
        if self.history:
            # One step of expectation-maximisation for the mixture of the two estimates.
            shares, floor = self.tally.shares()
            own = self.own_share * self._asked[event.file] / len(self.history)
            credit = own / (own + (1 - self.own_share) * shares.get(event.file, floor))
            self.own_share += (credit - self.own_share) / min(self.requests + 4, _HISTORY)
            self.own_share = min(max(self.own_share, 0.005), 0.95)
        self.history.append(event.file)
        self._asked = Counter(self.history)
        self.circle.fade(self.present_s, _MEMORY_REQUESTS * self.present_s / (self.requests + 1))
        super().count(event, about)
        if event.file not in self.cache and not any(event.file in self.advert(peer) for peer in self.peers):
            for peer in self.peers:
                self._send_errands(peer)

    def resume(self, event: Returned, about: int) -> None:
        super().resume(event, about)
        self.circle.arrived_s = self.present_s

    # Its peers

    def meet(self, event: PeerFound, peer: int) -> None:
        if not self.network.friends_only or peer in self.ties:
            self.circle.meet(peer, self.present_s)
            self._send_errands(peer)
        super().meet(event, peer)

    def notice(self, event: Advertised, peer: int) -> None:
        if known := self.circle.known.get(peer):
            known.files = self.advert(peer).files
        super().notice(event, peer)

    @on(PeerLost)
    def part(self, event: PeerLost, peer: int) -> None:
        if peer in self.circle.known:
            network = self.network
            silence_s = network.beacon_misses * network.beacon_every_s if network.discovery == "beacons" else 0
            self.circle.part(peer, self.present_s - silence_s)

    def need_for(self, peer: int) -> Need | None:
        known, clock_s = self.circle.known.get(peer), self.present_s
        if known is None or not self.has_user:
            return None
        misses = self.circle.misses(clock_s, without=peer) | dict.fromkeys(self.cache, 0.0)
        covered = {file: round(255 * (1 - miss)) for file, miss in misses.items() if miss < 1 - _LEAST_COVER}
        own_share, history = (self.own_share, tuple(self.history)) if self.own_share > _LEAST_OWN_SHARE else (0.0, ())
        return Need(self.circle.chance(known, clock_s), tuple(covered), bytes(covered.values()), own_share, history)

    def hear(self, hello: Hello, peer: int) -> None:
        if not self.requests:
            self.circle.fade(self.present_s, _MEMORY_REQUESTS * self.every_s)
        if (need := hello.need) and (known := self.circle.known.get(peer)):
            known.reach, known.chance_then = need.reach, self.circle.chance(known, self.present_s)
            known.covered = dict(zip(need.files, need.covered, strict=True))
            known.own_share, times = need.own_share, Counter(need.history)
            known.favourites = {file: need.own_share * count / len(need.history) for file, count in times.items()}
        super().hear(hello, peer)

    # Errands

    def _send_errands(self, peer: int) -> None:
        known = self.circle.known.get(peer)
        if known is None or not (self.deadline and self.params.errands):
            return
        left_s = {file: int(since + self.deadline - self.now) for file, since in self.waiting.values()}
        files = [file for file, left in left_s.items() if left > 0][-_MOST_ERRANDS:]
        if files or known.told:
            known.told = bool(files)
            # One request is met with this chance, in a time in which the user makes deadline / every_s others.
            worth = _ERRAND_WEIGHT * self.circle.chance(known, self.present_s) * self.every_s / self.deadline
            self.send(peer, Errands(tuple(files), tuple(left_s[file] for file in files), worth))

    @on(Errands)
    def take_errands(self, errands: Errands, peer: int) -> None:
        if known := self.circle.known.get(peer):
            known.errands = {file: self.now + left for file, left in zip(errands.files, errands.left_s, strict=True)}
            known.errand_worth = errands.worth
            for other in self.peers:
                if any(file in self.advert(other) for file in errands.files):
                    self.browse(other)

    @on(Served)
    def deliver(self, event: Served, peer: int) -> None:
        if known := self.circle.known.get(peer):
            known.errands.pop(event.file, None)
