"""An agent's cache, as its protocols see it."""

from collections.abc import Iterator
from operator import index
from typing import TYPE_CHECKING

from d2demu.agents.store import Unit

if TYPE_CHECKING:
    from d2demu.agents.host import Host


class Cache:
    """The files that an agent holds. All its protocols may read them, and the first to write is the only writer.

    `file in cache`, `len(cache)` and `for file in cache` work. The loop goes from the oldest file to the newest.
    """

    __slots__ = ("_host", "_user")

    def __init__(self, host: "Host", user: str) -> None:
        self._host = host
        self._user = user

    def __contains__(self, file: object) -> bool:
        return file in self._host.store

    def __iter__(self) -> Iterator[int]:
        """Yield the files, oldest first. The cache may be changed meanwhile."""
        return iter(tuple(self._host.store))

    def __len__(self) -> int:
        return len(self._host.store)

    def __repr__(self) -> str:
        return f"Cache({list(self)}, capacity={self.capacity})"

    @property
    def unit(self) -> Unit:
        """What its sizes count: "bytes" if the group's `cache` has a unit, and otherwise "files"."""
        return self._host.store.unit

    @property
    def capacity(self) -> int:
        """How much fits, in the cache's `unit`."""
        return self._host.store.capacity

    @property
    def used(self) -> int:
        """The room that is taken, in the cache's `unit`."""
        return self._host.store.used

    @property
    def free(self) -> int:
        """The room that is left, in the cache's `unit`."""
        return self.capacity - self.used

    @property
    def full(self) -> bool:
        """Whether no room is left. A cache with a capacity of 0 is always full."""
        return self._host.store.used >= self.capacity

    def room_of(self, file: int) -> int:
        """Return the room that a whole file takes: its bytes, or 1. Raises `ValueError` if there is no such file."""
        host, file = self._host, self._host.known_file(file)
        return host.port.library.size_of(file) if self.unit == "bytes" else 1

    def fits(self, file: int) -> bool:
        """Return whether `put` could store a file now, with no eviction. A file that is held fits.

        Raises `ValueError` if the library has no such file.
        """
        store, file = self._host.store, self._host.known_file(file)
        return store.fits(file, store.missing(file))

    def put(self, file: int, reason: str = "") -> None:
        """Store a file, at no cost: to pay for it, `fetch` it first. Storing a file that is held changes nothing.

        `explain` shows the reason. Raises `ValueError` if the file does not fit, if the library has no such file, or
        if another protocol writes this cache.
        """
        host, file = self._writable(), self._host.known_file(file)
        store = host.store
        if not (pieces := store.missing(file)):
            return
        if not store.fits(file, pieces):
            raise ValueError(
                f"cannot put file {file}: the cache is full, at {store.used} {store.unit}. "
                "Evict one first, or raise the group's `cache`."
            )
        store.add(file, pieces)
        host.cache_changed("put", file, reason)

    def evict(self, file: int, reason: str = "") -> None:
        """Drop a file. Raises `ValueError` if it is not held, or if another protocol writes this cache."""
        host, file = self._writable(), index(file)
        if not (pieces := host.store.held(file)):
            raise ValueError(f"cannot evict file {file}: it is not in the cache. Test `file in self.cache` first.")
        host.store.remove(file, pieces)
        host.cache_changed("evict", file, reason)

    def _writable(self) -> "Host":
        host = self._host
        if host.writer not in (None, self._user):
            raise ValueError(
                f"{self._user} wrote to a cache that {host.writer} already writes. "
                "An agent has one such protocol: take the other out of the group's `protocols`."
            )
        host.writer = self._user
        return host
