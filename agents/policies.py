"""Cache replacement policies, as plain classes that work without a network."""

from collections import Counter
from random import Random


class Policy:
    """Decides which files a cache of `capacity` keeps. A subclass overrides `victim`, and perhaps `hit`.

    `random` is the stream of a policy that draws, such as `RandomReplacement`.
    """

    def __init__(self, capacity: int, random: Random | None = None) -> None:
        self.capacity = capacity
        self.random = random
        self.held: dict[int, int] = {}
        """Each file with its hits since it came in. The order is the policy's own, and starts as that of arrival."""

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
        return self.capacity > 0

    def victim(self) -> int:
        """Return the file to drop from a full cache. This base class raises `NotImplementedError`."""
        raise NotImplementedError

    def admit(self, file: int) -> int | None:
        """Take a file in, and return the one that made room for it, or `None` if there was room."""
        victim = self.victim() if len(self.held) >= self.capacity else None
        if victim is not None:
            del self.held[victim]
        self.held[file] = 0
        return victim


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
    """Keeps the files with the most observed requests. A newcomer must have strictly more than the file it replaces."""

    def __init__(self, capacity: int, random: Random | None = None) -> None:
        super().__init__(capacity, random)
        self.observed: Counter[int] = Counter()
        """How many requests it has seen for each file, held or not."""

    def observe(self, file: int) -> None:
        """Count a request for the file."""
        self.observed[file] += 1

    def wants(self, file: int) -> bool:
        """Return whether there is room, or the file has had more requests than the victim."""
        if len(self.held) < self.capacity:
            return True
        return self.capacity > 0 and self.observed[file] > self.observed[self.victim()]

    def victim(self) -> int:
        """Return the oldest of the held files with the fewest requests."""
        return min(self.held, key=self.observed.__getitem__)
