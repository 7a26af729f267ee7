"""Keeping a cache to a plan: fetch what it lacks, and let each old file serve until its successor is here."""

from collections.abc import Iterable

from d2demu.agents.events import Fetched, FetchFailed
from d2demu.agents.protocol import Protocol, Via, on

_BACK_OFF_TIMEOUTS = 48
_LONGEST_BACK_OFF = 64


class Stockist(Protocol):
    """A protocol that writes its agent's cache by `stock`. A subclass that defines `start` calls `super().start()`."""

    writes_cache = True

    def start(self) -> None:
        self.plan: list[int] = []
        """The files that the cache should hold."""
        self.coming: dict[int, int] = {}
        """The files that are being fetched, and how often each has failed."""
        self._reason = ""
        self._via: Via | None = None
        super().start()

    def stock(self, files: Iterable[int], reason: str = "planned", via: Via | None = "any") -> None:
        """Make these files the plan, and fetch those that are missing until they come or the plan changes.

        With `via=None` nothing is fetched, and a planned file is kept when the agent's user happens to get it.
        """
        plan = list(dict.fromkeys(files))
        if len(plan) > self.cache.capacity:
            raise ValueError(f"a plan of {len(plan)} files does not fit a cache of {self.cache.capacity}. Shorten it.")
        self.plan, self._reason, self._via = plan, reason, via
        for file in plan:
            if via and file not in self.cache and file not in self.coming:
                self.coming[file] = 0
                self.fetch(file, via)
        missing = sum(file not in self.cache for file in plan)
        for file in self._unplanned()[missing:]:
            self.cache.evict(file, "no longer planned")

    def _unplanned(self) -> list[int]:
        planned = set(self.plan)
        return [file for file in self.cache if file not in planned]

    @on(Fetched)
    def _shelve(self, event: Fetched, _: int) -> None:
        if event.request is None and not event.pushed:
            self.coming.pop(event.file, None)
        if event.file in self.plan and event.file not in self.cache:
            for file in self._unplanned()[:1]:
                self.cache.evict(file, f"made room for file {event.file}")
            self.cache.put(event.file, self._reason)

    @on(FetchFailed)
    def _back_off(self, event: FetchFailed, _: int) -> None:
        if event.request is None and event.file in self.coming:
            self.coming[event.file] += 1
            waits = _BACK_OFF_TIMEOUTS * min(self.coming[event.file], _LONGEST_BACK_OFF)
            self.after(waits * self.network.timeout_s, self._fetch_again, event.file)

    def _fetch_again(self, file: int) -> None:
        if self._via and file in self.plan and file not in self.cache:
            self.fetch(file, self._via)
        else:
            self.coming.pop(file, None)
