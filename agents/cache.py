"""An agent's cache, as its protocols see it."""

from collections.abc import Iterator
from operator import index
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from d2demu.agents.host import Host


class Cache:
    """The files that an agent holds. All its protocols may read them, and the first to write is the only writer."""

    __slots__ = ("_host", "_user")

    def __init__(self, host: "Host", user: str) -> None:
        self._host = host
        self._user = user

    def __contains__(self, file: object) -> bool:
        return file in self._host.files

    def __iter__(self) -> Iterator[int]:
        """Yield the files, oldest first. The cache may be changed meanwhile."""
        return iter(tuple(self._host.files))

    def __len__(self) -> int:
        return len(self._host.files)

    def __repr__(self) -> str:
        return f"Cache({list(self)}, capacity={self.capacity})"

    @property
    def capacity(self) -> int:
        """How many files fit."""
        return self._host.profile.capacity

    @property
    def full(self) -> bool:
        return len(self) >= self.capacity

    def put(self, file: int, reason: str = "") -> None:
        """Store a file, at no cost: to pay for it, `fetch` it first. Storing a file that is held changes nothing."""
        host, file = self._writable(), self._host.known_file(file)
        if file in host.files:
            return
        if self.full:
            raise ValueError(
                f"cannot put file {file}: the cache is full, at {self.capacity} files. "
                "Evict one first, or raise the group's `cache`."
            )
        host.files[file] = None
        host.cache_changed("put", file, reason)

    def evict(self, file: int, reason: str = "") -> None:
        """Drop a file that is held."""
        host, file = self._writable(), index(file)
        if file not in host.files:
            raise ValueError(f"cannot evict file {file}: it is not in the cache. Test `file in self.cache` first.")
        del host.files[file]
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
