"""One logic that uses every action, sense and question, written for the inside. test_programs.py has its twin."""

from d2demu.agents import Fetched, Message, Overheard, Params, PeerFound, Protocol, on


class Offer(Message):
    files: tuple[int, ...]
    score: float
    note: str | None = None


class BusyParams(Params):
    period: float = 0.7


class Busy(Protocol):
    params: BusyParams
    writes_cache = True

    def start(self):
        self.ticks = 0
        self.alarm = None
        self.every(self.params.period, self.tick)

    def tick(self):
        self.ticks += 1
        self.broadcast(Offer(tuple(self.cache), float(self.random.randrange(3))))
        if self.ticks == 2:
            self.move_to(self.position[0] / 2, 5, 4)
            self.become("important_user")
        if self.ticks == 3 and self.peers and len(self.cache):
            self.push(self.peers[0], next(iter(self.cache)))
        if self.ticks == 6:
            self.keep_private() if self.id % 2 else self.leave()

    @on(PeerFound)
    def greet(self, event, peer):
        if self.alarm:
            self.alarm.cancel()
        self.alarm = self.after(self.random.random(), self.ring)
        self.send(peer, Offer((), 0.5, "hello"))

    def ring(self):
        adverts = [(peer, self.advert(peer).role, self.advert(peer).files) for peer in self.peers]
        self.record("rang", adverts=adverts, role=self.role, station=self.station, battery=self.battery)

    @on(Offer)
    def weigh(self, offer, sender):
        if offer.files and offer.score > 1 and offer.files[0] not in self.cache:
            self.fetch(offer.files[0], "peers")

    @on(Overheard)
    def note(self, event, peer):
        self.record("overheard", file=event.file, peer=peer)

    @on(Fetched)
    def store(self, event, source):
        if event.file not in self.cache:
            if self.cache.full:
                self.cache.evict(next(iter(self.cache)), "oldest")
            self.cache.put(event.file, event.served)

    def choose_source(self, file, holders):
        return holders[-1] if holders else None

    def will_serve(self, file, peer, purpose):
        return (file + peer) % 3 > 0

    def stop(self):
        self.record("ticks", ticks=self.ticks, ties=sorted(self.ties.items()), community=self.community)
