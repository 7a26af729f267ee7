"""The independent cascade, as offers and real transfers.

In the slot after it first gets a wave's file, a device tosses one coin for each neighbour, with chance min(1, I_mn),
and offers the file to the winners. One that is out of range gets its offer at their next meeting.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from d2demu.agents import Fetched, PeerFound, Pushed, on
from d2demu.agents.coordination import Answer, Budget, Reliable
from d2demu.agents.coordination.parts import Part
from d2demu.agents.protocols.shapley.messages import Want, Wave
from d2demu.agents.protocols.shapley.params import ShapleyParams

__stable_module__ = "d2demu.agents.protocols.shapley.spreading"

if TYPE_CHECKING:
    from d2demu.agents.protocols.shapley.user import User

_OFFER_TRIES = 8
_SEED_TRIES = 8


class Offer(Reliable):
    """Do you want this wave's file?"""

    is_question = True
    wave: Wave
    slot: int


class Reply(Answer):
    """Whether I want the file that you offered."""

    wave: Wave
    wanted: bool


@dataclass(frozen=True, slots=True)
class Hop:
    """How a wave comes, or came, to this device."""

    sender: int
    slot: int
    agreed_s: float


class Spreader(Part, stable_id="Spreader"):
    """A device's part in cascades, and the writer of its cache."""

    writes_cache = True
    _node: "User"
    params: ShapleyParams

    def start(self) -> None:
        super().start()
        # Read before `keep_private`, and kept, because that outlasts a restart.
        self.generous = bool(self._node.durable.setdefault("generous", not self.private))
        if not self.params.pull:
            self.keep_private()
        self.wave_epoch = 0
        self.influence: dict[int, float] = {}
        self.own_files: tuple[int, ...] = ()
        self.reached: dict[Wave, Hop] = {}
        self._coming: dict[Wave, Hop] = {}
        self._owed: dict[int, list[Wave]] = {}
        self._offered: dict[tuple[Wave, int], None] = {}
        self._pushing: list[tuple[Wave, int]] = []

    def spread_with(self, epoch: int, influence: Mapping[int, float], own_files: Sequence[int]) -> None:
        """Let the last epoch's cascades go, and take part in this one's. Cached files stay."""
        self.wave_epoch, self.influence, self.own_files = epoch, dict(influence), tuple(own_files)
        self.reached, self._coming, self._owed, self._offered = {}, {}, {}, {}

    # Receiving

    def sow(self, wave: Wave, tries: int = 0) -> None:
        """Get a file from the station, as the seed of a wave."""
        if wave.epoch != self.wave_epoch or wave in self.reached or tries == _SEED_TRIES:
            return
        if self._holds(wave):
            self._arrive(wave, Hop(self.id, 0, self.now))
            return
        rate_bps = self.network.rate_bps
        if self.station is not None:
            self._coming[wave] = Hop(self.station, 0, self.now)
            self._node.send_reliably(self.station, Want(wave.file), relay=False)
            rate_bps = self.link_rate(self.station) or rate_bps
        self.after(self._allowance_s(wave.file, rate_bps) * 2**tries, self.sow, wave, tries + 1)

    @on(Offer)
    def _consider(self, offer: Offer, peer: int) -> None:
        wave, hop = offer.wave, Hop(peer, offer.slot, self.now)
        wanted = wave.epoch == self.wave_epoch and wave not in self.reached
        if wanted and self._holds(wave):
            self._arrive(wave, hop)
            wanted = False
        elif wanted:
            coming = self._coming.get(wave)
            if coming and coming.sender != peer:
                # A receiver is not told of a transfer that broke, so it stops counting on one after a while.
                wanted = self.now > coming.agreed_s + self._allowance_s(wave.file, self.network.rate_bps)
            elif not coming:
                wanted = self._has_room(wave.file)
        if wanted:
            self._coming[wave] = hop
        self._node.answer(peer, offer, Reply(wave, wanted))

    @on(Fetched)
    def _receive(self, fetched: Fetched, sender: int) -> None:
        waves = [wave for wave in self._coming if wave.file == fetched.file] if fetched.pushed else []
        if waves or fetched.file in self.own_files:
            self._store(fetched.file, "its community's" if fetched.file in self.own_files else "to relay")
        for wave in waves:
            if self._coming[wave].sender == sender:
                self._arrive(wave, self._coming[wave])
                return

    def _holds(self, wave: Wave) -> bool:
        # Where choices are compared, a copy that another one's cascade left behind must not help.
        return wave.file in self.cache and not self.params.compare

    def _allowance_s(self, file: int, rate_bps: float) -> float:
        return self._node.patience_s + self.network.queue * 8 * self.library.size_of(file) / rate_bps

    def _arrive(self, wave: Wave, hop: Hop) -> None:
        self._coming.pop(wave, None)
        self.reached[wave] = hop
        self.record(
            "received",
            epoch=wave.epoch,
            community=wave.community,
            file=wave.file,
            seed=wave.seed,
            slot=hop.slot,
            sender=hop.sender,
            member=wave.community == self._node.home,
        )
        # The coins do not depend on the seed, so choices are compared on the same luck.
        coins = self._node.keyed_random("coins", wave.epoch, wave.community, wave.file)
        winners = tuple(peer for peer, chance in sorted(self.influence.items()) if coins.random() < chance)
        if self.generous and (winners := tuple(peer for peer in winners if peer != hop.sender)):
            self._offered |= {(wave, peer): None for peer in winners}
            due_s = wave.start_s + (hop.slot + 1) * self.params.slot
            self.after(max(0.0, due_s - self.now), self._offer, wave, winners)

    # The cache

    def _spare(self) -> list[int]:
        """Return the cached files that are neither its community's nor being handed on, oldest first."""
        busy = {wave.file for wave, _ in (*self._offered, *self._pushing)}
        return [file for file in self.cache if file not in self.own_files and file not in busy]

    def _has_room(self, file: int) -> bool:
        if file in self.cache or file in Budget.of(self).fill(self.own_files):
            return True
        promised = {wave.file for wave in self._coming if wave.file not in self.cache}
        return self._fit(promised | {file}, self._spare())

    def _fit(self, files: Iterable[int], victims: Iterable[int]) -> bool:
        """Return whether these files would fit once the victims had gone."""
        cache = self.cache
        return sum(map(cache.room_of, files)) <= cache.free + sum(map(cache.room_of, victims))

    def _store(self, file: int, reason: str) -> None:
        if not self.cache.fits(file):
            victims = self._spare()
            if file in self.own_files:
                victims += [held for held in self.cache if held not in self.own_files and held not in victims]
            if not self._fit([file], victims):
                return
            while not self.cache.fits(file):
                self.cache.evict(victims.pop(0), f"made room for file {file}")
        self.cache.put(file, reason)

    # Sending

    def _offer(self, wave: Wave, peers: tuple[int, ...]) -> None:
        if wave not in self.reached:
            return
        near = self._node.linked(peers) if wave.file in self.cache else []
        for peer in peers:
            if peer in near:
                self._offered[wave, peer] = None
            else:
                self._owe(wave, peer)
        offer = Offer(wave, self.reached[wave].slot + 1)
        self._node.send_reliably(near, offer, self._unanswered, tries=_OFFER_TRIES, relay=False)

    def _unanswered(self, offer: Offer, peer: int) -> None:
        self._owe(offer.wave, peer)

    def _owe(self, wave: Wave, peer: int) -> None:
        self._offered.pop((wave, peer), None)
        if wave in self.reached:
            self._owed.setdefault(peer, []).append(wave)

    @on(PeerFound)
    def _pay(self, event: PeerFound, peer: int) -> None:
        for wave in self._owed.pop(peer, ()):
            self._offer(wave, (peer,))

    @on(Reply)
    def _hand_over(self, reply: Reply, peer: int) -> None:
        self._offered.pop((reply.wave, peer), None)
        if reply.wanted and reply.wave.file in self.cache:
            self._pushing.append((reply.wave, peer))
            self.push(peer, reply.wave.file)

    @on(Pushed)
    def _handed_over(self, pushed: Pushed, peer: int) -> None:
        for wave, receiver in self._pushing:
            if (wave.file, receiver) == (pushed.file, peer):
                self._pushing.remove((wave, peer))
                if not pushed.complete:
                    self._owe(wave, peer)
                return
