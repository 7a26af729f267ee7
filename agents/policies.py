"""Cache replacement policies, as plain classes that work without a network.

Where a paper leaves a choice open, as most do for files of different sizes, a policy makes the same one as libCacheSim.
"""

from collections import Counter, deque
from collections.abc import Sequence
from heapq import heappop, heappush
from random import Random
from typing import Final, Protocol, Self


class FileSizes(Protocol):
    """Whatever knows the bytes of each file, such as a run's library."""

    def size_of(self, file: int, /) -> int: ...


class Policy:
    """Decides which files a cache of `capacity` keeps. A subclass overrides `victim`, and perhaps `hit`.

    `random` is the stream of a policy that draws, such as `RandomReplacement`. The capacity counts files, unless
    `in_bytes` is called.
    """

    dropped: Sequence[int] = ()
    """The files that the last `admit` dropped to make room, in order."""
    _library: FileSizes | None = None
    _bytes = 0

    def __init__(self, capacity: int, random: Random | None = None) -> None:
        self.capacity = capacity
        self.random = random
        self.held: dict[int, int] = {}
        """Each file with its hits since it came in. The order is the policy's own, and starts as that of arrival."""

    def in_bytes(self, library: FileSizes) -> Self:
        """Make the capacity count bytes, with the sizes of this library, and return the policy."""
        self._library, self._bytes = library, sum(map(library.size_of, self.held))
        return self

    def room_of(self, file: int) -> int:
        """Return the room that a file takes: its bytes, or 1 if the capacity counts files."""
        return 1 if self._library is None else self._library.size_of(file)

    @property
    def free(self) -> int:
        """The room that is left."""
        return self.capacity - (len(self.held) if self._library is None else self._bytes)

    def request(self, file: int) -> bool:
        """Return whether a request hits, and update the cache as if a miss were fetched at once."""
        self.observe(file)
        if file in self.held:
            self.hit(file)
            return True
        if self.wants(file):
            self.admit(file)
        return False

    def observe(self, file: int) -> None:
        """Note a request, whoever made it and whoever serves it."""

    def hit(self, file: int) -> None:
        """Note a use of a file that is held."""
        self.held[file] += 1

    def wants(self, file: int) -> bool:
        """Return whether a file that is not held should come in."""
        return self.room_of(file) <= self.capacity

    def victim(self) -> int:
        """Return the next file to drop to make room. This base class raises `NotImplementedError`."""
        raise NotImplementedError

    def admit(self, file: int) -> int | None:
        """Take in a file that it `wants`, and return the last that made room for it, or `None` if there was room."""
        room = self.room_of(file)
        victim = self._make_room(file, room)
        self._add(file, room)
        return victim

    def _add(self, file: int, room: int) -> None:
        self.held[file] = 0
        self._bytes += room

    def _make_room(self, newcomer: int, room: int) -> int | None:
        dropped = []
        while self.free < room:
            del self.held[victim := self.victim()]
            self._bytes -= self.room_of(victim)
            if victim != newcomer:
                dropped.append(victim)
        self.dropped = tuple(dropped)
        return dropped[-1] if dropped else None


class Fifo(Policy):
    """Drops the file that came in first."""

    def victim(self) -> int:
        """Return the first file in `held`."""
        return next(iter(self.held))


class Lru(Fifo):
    """Drops the file that was used least recently."""

    def hit(self, file: int) -> None:
        """Count the hit, and move the file to the end of `held`."""
        self.held[file] = self.held.pop(file) + 1


class Lfu(Lru):
    """Drops the file with the fewest hits since it came in, and among those the least recently used."""

    def victim(self) -> int:
        """Return the first of the files with the fewest hits."""
        return min(self.held, key=self.held.__getitem__)


class RandomReplacement(Policy):
    """Drops a file at random."""

    def victim(self) -> int:
        """Return a held file, drawn uniformly. Raises `ValueError` if the policy was given no stream."""
        if self.random is None:
            raise ValueError("random replacement needs a stream, as in RandomReplacement(10, random.Random(1))")
        return self.random.choice(list(self.held))


class Popular(Policy):
    """Keeps the files with the most observed requests. A newcomer must have more than any that it replaces."""

    def __init__(self, capacity: int, random: Random | None = None) -> None:
        super().__init__(capacity, random)
        self.observed: Counter[int] = Counter()
        """How many requests it has seen for each file, held or not."""

    def observe(self, file: int) -> None:
        """Count a request for the file."""
        self.observed[file] += 1

    def wants(self, file: int) -> bool:
        """Return whether the file would fit in place of those that have had fewer requests."""
        room, lacking = self.room_of(file), self.room_of(file) - self.free
        if lacking <= 0:
            return True
        if room > self.capacity or self.observed[file] <= self.observed[self.victim()]:
            return False
        rarer = (held for held in self.held if self.observed[held] < self.observed[file])
        return lacking <= self.room_of(self.victim()) or lacking <= sum(map(self.room_of, rarer))

    def victim(self) -> int:
        """Return the oldest of the held files with the fewest requests."""
        return min(self.held, key=self.observed.__getitem__)


class _Queue:
    """Files in their order of arrival, and the room that they take in all."""

    def __init__(self) -> None:
        self.rooms: dict[int, int] = {}
        self.used = 0

    def __contains__(self, file: int) -> bool:
        return file in self.rooms

    def push(self, file: int, room: int) -> None:
        self.rooms[file] = room
        self.used += room

    def pop(self, file: int | None = None) -> tuple[int, int]:
        """Remove a file, by default the oldest, and return it with its room."""
        file = next(iter(self.rooms)) if file is None else file
        room = self.rooms.pop(file)
        self.used -= room
        return file, room


class Arc(Policy):
    """Megiddo and Modha, "ARC: A Self-Tuning, Low Overhead Replacement Cache".

    Files used once and files used again each have an LRU list, and a list of ghosts: the ids that it dropped lately.
    A request for a ghost shifts room towards the list that dropped it.
    """

    def __init__(self, capacity: int, random: Random | None = None) -> None:
        super().__init__(capacity, random)
        self._once, self._again, self._once_ghosts, self._again_ghosts = (_Queue() for _ in range(4))
        self._target = 0.0
        """The paper's p: the room that is meant for files used once."""
        self._newcomer_room = 0
        self._newcomer_ghost_of: _Queue | None = None

    def hit(self, file: int) -> None:
        """Count the hit, and make the file the newest of those used again."""
        super().hit(file)
        self._again.push(*(self._once if file in self._once else self._again).pop(file))

    def admit(self, file: int) -> int | None:
        """Take a file in, as used again if it is a ghost. Return the last file that made room, or `None`."""
        once, again = self._once_ghosts, self._again_ghosts
        self._newcomer_room = self.room_of(file)
        if file in once:
            self._target = min(self._target + max(again.used / once.used, 1), self.capacity)
            self._newcomer_ghost_of = self._once
            once.pop(file)
        elif file in again:
            self._target = max(self._target - max(once.used / again.used, 1), 0)
            self._newcomer_ghost_of = self._again
            again.pop(file)
        victim = super().admit(file)
        (self._once if self._newcomer_ghost_of is None else self._again).push(file, self._newcomer_room)
        self._newcomer_ghost_of = None
        return victim

    def victim(self) -> int:
        """Take the oldest file off the list that is over its share, and return it."""
        once, again = self._once, self._again
        if self._newcomer_ghost_of is None:
            if once.used + self._once_ghosts.used + self._newcomer_room > self.capacity:
                if not self._once_ghosts.used:
                    return once.pop()[0]
                self._once_ghosts.pop()
            elif once.used + again.used + self._once_ghosts.used + self._again_ghosts.used >= 2 * self.capacity:
                self._again_ghosts.pop()
        over = once.used > self._target or (once.used == self._target and self._newcomer_ghost_of is again)
        files, ghosts = (
            (once, self._once_ghosts) if (once.used and over) or not again.used else (again, self._again_ghosts)
        )
        file, room = files.pop()
        ghosts.push(file, room)
        return file


class S3Fifo(Policy):
    """Yang et al., "FIFO Queues Are All You Need for Cache Eviction".

    A new file enters a small queue, with a tenth of the room. Two hits there move it to the main queue, and otherwise
    it leaves its id in a queue of ghosts. A ghost that returns goes straight to the main queue. In bytes, a file as
    large as the small queue is not stored.
    """

    _SMALL_SHARE: Final = 0.1
    _GHOST_SHARE: Final = 0.9
    _HITS_TO_STAY: Final = 2
    _MOST_ROUNDS: Final = 3

    def __init__(self, capacity: int, random: Random | None = None) -> None:
        super().__init__(capacity, random)
        self._small, self._main, self._ghosts = _Queue(), _Queue(), _Queue()
        self._small_room = max(int(capacity * self._SMALL_SHARE), min(capacity, 1))
        self._ghost_room = int(capacity * self._GHOST_SHARE)
        self._filling = True

    def wants(self, file: int) -> bool:
        """Return whether the file is no larger than the small queue."""
        return self.room_of(file) <= self._small_room

    def admit(self, file: int) -> int | None:
        """Take a file in, and return the last file that made room, or `None`."""
        room, returned = self.room_of(file), file in self._ghosts
        if self._library is not None and room == self._small_room:
            # libCacheSim makes room for a file of exactly this size, and then does not store it.
            return self._make_room(file, room)
        if returned:
            self._ghosts.pop(file)
        victim = super().admit(file)
        overflows = self._filling and self._small.used >= self._small_room
        (self._main if returned or overflows else self._small).push(file, room)
        return victim

    def victim(self) -> int:
        """Move files with hits on through the queues, and return the first that drops out."""
        self._filling = False
        if self._main.used <= self.capacity - self._small_room:
            while self._small.used:
                file, room = self._small.pop()
                if self.held[file] < self._HITS_TO_STAY:
                    self._ghosts.push(file, room)
                    while self._ghosts.used > self._ghost_room:
                        self._ghosts.pop()
                    return file
                self.held[file] = 0
                self._main.push(file, room)
        while True:
            file, room = self._main.pop()
            if not self.held[file]:
                return file
            self.held[file] = min(self.held[file], self._MOST_ROUNDS) - 1
            self._main.push(file, room)


class Sieve(Policy):
    """Zhang et al., "SIEVE Is Simpler than LRU".

    A hand goes round the files from the oldest to the newest. It drops the first with no hit since it last came by.
    """

    def __init__(self, capacity: int, random: Random | None = None) -> None:
        super().__init__(capacity, random)
        self._behind: deque[int] = deque()
        self._ahead: deque[int] = deque()
        """The files from the hand to the newest."""

    def admit(self, file: int) -> int | None:
        """Take a file in as the newest, and return the last file that made room, or `None`."""
        victim = super().admit(file)
        self._ahead.append(file)
        return victim

    def victim(self) -> int:
        """Move the hand, and return the file at which it stops."""
        while True:
            file = self._ahead.popleft()
            hits, self.held[file] = self.held[file], 0
            if hits:
                self._behind.append(file)
            if not self._ahead:
                self._ahead, self._behind = self._behind, self._ahead
            if not hits:
                return file


class Gdsf(Policy):
    """Cherkasova, "Improving WWW Proxies Performance with Greedy-Dual-Size-Frequency Caching Policy".

    A use sets a file's priority to its uses over its room, plus the priority of the last victim, so that old ones age.
    """

    _SCALE: Final = 1e6
    """It changes only the rounding, and so which priorities tie."""

    def __init__(self, capacity: int, random: Random | None = None) -> None:
        super().__init__(capacity, random)
        self._floor = 0.0
        self._uses = 0
        self._last_use: dict[int, int] = {}
        self._heap: list[tuple[float, int, int]] = []
        """The priority, number and file of each use. Only a held file's last use counts."""

    def hit(self, file: int) -> None:
        """Count the hit, and raise the file's priority."""
        super().hit(file)
        self._rank(file)

    def admit(self, file: int) -> int | None:
        """Take a file in, and then drop files until all fit, perhaps this one too. Return the last other, or `None`."""
        self._add(file, self.room_of(file))
        self._rank(file)
        return self._make_room(file, 0)

    def victim(self) -> int:
        """Return the file of the lowest priority, and among equals the least recently used."""
        while True:
            priority, use, file = heappop(self._heap)
            if self._last_use.get(file) == use:
                self._floor = priority
                del self._last_use[file]
                return file

    def _rank(self, file: int) -> None:
        self._last_use[file] = self._uses = self._uses + 1
        heappush(self._heap, (self._floor + (self.held[file] + 1) * self._SCALE / self.room_of(file), self._uses, file))
        if len(self._heap) > 2 * len(self.held):
            self._heap = sorted(entry for entry in self._heap if self._last_use.get(entry[2]) == entry[1])
