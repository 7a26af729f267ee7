"""Small scenarios and protocols that tests in several folders share. Workers load the protocols from this file."""

from d2demu.agents import (
    Attached,
    Detached,
    Fetched,
    Message,
    Params,
    PeerFound,
    PeerLost,
    Protocol,
    StationChanged,
    on,
)
from d2demu.world.units import Seconds

MB = 1_000_000


def probe(name):
    return f"{__file__}:{name}"


def at(*points, **keys):
    """Return a group that stands at these x coordinates."""
    return {"count": len(points), "placement": {"model": "points", "at": [[x, 0] for x in points]}, **keys}


def asks(*requests):
    """Return the demand that makes these (time, agent, file) requests."""
    return {"model": "script", "requests": [list(request) for request in requests]}


def contact_file(folder, *intervals):
    """Write (a, b, start, end) rows, and return the file."""
    path = folder / "contacts.csv"
    path.write_text("a,b,start,end\n" + "".join(",".join(map(str, row)) + "\n" for row in intervals))
    return path


def assert_all_is_counted(summary):
    messages = summary["messages"]
    assert sum(summary["served"].values()) == summary["requests"]
    assert messages["sent"] == messages["delivered"] + messages["dropped"] + messages["in_flight"]


class Witness(Protocol):
    """Records the local events of its agent."""

    @on(PeerFound)
    def found(self, event, peer):
        self.record("found", peer=peer)

    @on(PeerLost)
    def lost(self, event, peer):
        self.record("lost", peer=peer)

    @on(StationChanged)
    def moved(self, event, _):
        self.record("station", station=event.station)

    @on(Attached)
    def came(self, event, device):
        self.record("attached", device=device)

    @on(Detached)
    def went(self, event, device):
        self.record("detached", device=device)

    @on(Fetched)
    def got(self, event, source):
        self.record("fetched", file=event.file, served=event.served, source=source)


class Chat(Message):
    weight: float
    met: tuple[int, ...]


class Restless(Protocol):
    """Uses most of the API at random, so that any dependence on the sharding shows in the digest."""

    def start(self):
        self.after(self.random.uniform(0, 2), self.act)

    def act(self):
        choice = self.random.randrange(6)
        if choice == 0 and self.position and self.role != "base_station":
            self.move_to(self.random.uniform(0, 80), self.random.uniform(0, 80), self.random.choice([None, 9.0]))
        elif choice == 1 and self.peers and len(self.cache):
            file = next(iter(self.cache))
            self.push(self.random.choice(self.peers), file, None if file in self.cache else self.cache.pieces(file))
        elif choice == 2:
            self.fetch(self.random.randrange(self.library.files))
        elif choice == 3 and self.random.random() < 0.05:
            self.leave()
        else:
            self.broadcast(Chat(1, set(self.peers)))
        self.after(self.random.choice([0, 0.01, 1, 2]), self.act)

    @on(Chat)
    def hear(self, chat, sender):
        self.record("chat", weight=repr(chat.weight), met=chat.met, battery=self.battery, rate=self.link_rate(sender))


class Piecemeal(Protocol):
    """Fetches and pushes random pieces, on a device or a base station."""

    def start(self):
        self.every(1.1, self.act)

    def act(self):
        file, own = self.random.randrange(self.library.files), self.library.pieces_for(self.id)
        pieces = self.random.sample(own, self.random.randint(1, len(own)))
        if (others := self.attached or self.peers) and (self.attached or file in self.cache):
            self.push(self.random.choice(others), file, pieces)
        else:
            self.fetch(file, self.random.choice(["any", "peers"]), pieces)


class ShoutParams(Params):
    number: int = 0
    at: Seconds = 1.0


class Shout(Protocol):
    """Agent 0 broadcasts one number."""

    params: ShoutParams

    def start(self):
        if self.id == 0:
            self.after(self.params.at, self.broadcast, Chat(self.params.number, ()))
