"""An agent's cache, as its protocols see it."""

from collections.abc import Iterable, Iterator
from operator import index
from typing import TYPE_CHECKING

from d2demu.agents.store import Pieces, Unit, pieces_text

if TYPE_CHECKING:
    from d2demu.agents.host import Host


class Cache:
    """The files that an agent holds. All its protocols may read them, and the first to write is the only writer.

    `file in cache`, `len(cache)` and `for file in cache` work. The loop goes from the oldest file to the newest.
    Where files are split, `in` is true only of a whole file, but `len` and the loop cover those held in part too.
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

    def pieces(self, file: int) -> tuple[int, ...]:
        """Return the pieces of a file that are held, lowest first. A file that is not split is the one piece 0."""
        return tuple(sorted(self._host.store.held(file)))

    def missing(self, file: int) -> tuple[int, ...]:
        """Return pieces that would make a file whole, lowest first. Coded ones are this agent's own."""
        return tuple(sorted(self._host.store.missing(file)))

    def room_of(self, file: int) -> int:
        """Return the room that a whole file takes: its bytes, or 1. Raises `ValueError` if there is no such file."""
        host, file = self._host, self._host.known_file(file)
        return host.port.library.size_of(file) if self.unit == "bytes" else 1

    def fits(self, file: int, pieces: Iterable[int] | None = None) -> bool:
        """Return whether `put` could store a file, or some pieces of it, with no eviction. What is held fits.

        Raises `ValueError` if the library has no such file or piece.
        """
        file = self._host.known_file(file)
        return self._host.store.fits(file, self._lacking(file, pieces))

    def put(self, file: int, reason: str = "", pieces: Iterable[int] | None = None) -> None:
        """Store a file, or some pieces of it, at no cost: to pay for it, `fetch` it first. What is held stays as it is.

        Storing what this agent never received marks the run as "free". `explain` shows the reason. Raises `ValueError`
        if it does not fit, if the library has no such file or piece, or if another protocol writes this cache.
        """
        host, file = self._writable(), self._host.known_file(file)
        store = host.store
        if not (new := self._lacking(file, pieces)):
            return
        if not store.fits(file, new):
            state = f"is full, at {store.used}" if self.full else f"has too little room, only {self.free}"
            raise ValueError(
                f"cannot put file {file}: the cache {state} {store.unit}. "
                "Evict one first, or raise the group's `cache`."
            )
        store.add(file, new)
        if not (host.receipts and host.receipts.cover(file, len(store.held(file)))):
            host.port.ledger.mark("free")
        host.cache_changed("put", file, reason if file in store else _naming(new, reason))

    def evict(self, file: int, reason: str = "", pieces: Iterable[int] | None = None) -> None:
        """Drop all that is held of a file, or some pieces of it.

        Raises `ValueError` if that is not held, or if another protocol writes this cache.
        """
        host, file = self._writable(), index(file)
        if not (held := host.store.held(file)):
            raise ValueError(f"cannot evict file {file}: it is not in the cache. Test `file in self.cache` first.")
        dropped = held if pieces is None else frozenset(host.known_pieces(pieces))
        if not dropped <= held:
            raise ValueError(f"cannot evict piece {min(dropped - held)} of file {file}: it is not in the cache.")
        host.store.remove(file, dropped)
        if dropped == held:
            host.cache_changed("evict", file, reason)
        else:
            host.cache_changed("trim", file, _naming(dropped, reason))

    def _lacking(self, file: int, pieces: Iterable[int] | None) -> Pieces:
        """Return those of the pieces that are not held, but no more than make the file whole."""
        host = self._host
        missing, held = host.store.missing(file), host.store.held(file)
        if pieces is None:
            return missing
        return frozenset([piece for piece in host.known_pieces(pieces) if piece not in held][: len(missing)])

    def _writable(self) -> "Host":
        host = self._host
        if host.writer not in (None, self._user):
            raise ValueError(
                f"{self._user} wrote to a cache that {host.writer} already writes. "
                "An agent has one such protocol: take the other out of the group's `protocols`."
            )
        host.writer = self._user
        return host


def _naming(pieces: Pieces, reason: str) -> str:
    return f"{reason} ({pieces_text(pieces)})".lstrip()
