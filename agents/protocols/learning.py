"""A cache that a learnt policy fills. The training environments and an ordinary run both execute this class.

At each multiple of `every` a device takes a *turn*: it observes, and its action takes effect one microsecond later. An
environment stops the run in between to ask the learner, where an ordinary run has already called `decide`.
"""

from collections import Counter
from collections.abc import Iterable
from itertools import chain
from operator import index
from typing import Any

import numpy as np
from numpy.typing import NDArray

from d2demu.agents import Fetched, FetchFailed, Overheard, Params, Protocol, Requested, Served, on
from d2demu.world.units import MICROS, Period, to_micros

ROWS = ("held", "asked", "overheard", "holders", "room")
"""The rows of the default observation."""
_HELD, _ASKED, _OVERHEARD, _HOLDERS, _ROOM = range(len(ROWS))
_OUTCOMES = {"self": "own_hits", "peer": "peer_hits", "helper": "peer_hits"}


class LearningParams(Params):
    """The keys of a learning cache's `[protocols.NAME]` table."""

    every: Period = 10.0
    """The time from one turn to the next."""


class LearningCache(Protocol, stable_id="LearningCache"):
    """Decides at each turn which files to keep, evicts the others, and fetches those that it lacks.

    Override `decide` with a policy, and `observe`, `wanted` or `reward` to change what the policy sees, does or earns.
    A subclass that overrides `start` or `stop` must call this class's too.
    """

    writes_cache = True
    params: LearningParams
    counts: Counter[str]
    """Since the last turn: its user's `own_hits`, `peer_hits` and `misses`, and its `uploads` and `refills`."""

    def start(self) -> None:
        """Wait for the first turn."""
        self.counts = Counter()
        self._seen = np.zeros((len(ROWS), self.library.files), np.float32)
        self._seen[_ROOM] = (self.library.sizes if self.cache.unit == "bytes" else 1) / max(self.cache.capacity, 1)
        self._kept: dict[int, None] = {}
        self._coming: set[int] = set()
        self._plan: list[int] | None = None
        self.after(self._wait_us() / MICROS, self._turn)

    def stop(self) -> None:
        """End the last turn."""
        self._report()

    def observe(self) -> Any:
        """Return what the policy sees: a new array with a column for each file, and a row for each of `ROWS`."""
        seen = self._seen.copy()
        held = seen[_HELD]
        for file in chain(self.cache, self._coming):
            held[file] = 1
        if offered := [file for peer in self.peers for file in self.advert(peer).files]:
            seen[_HOLDERS] = np.bincount(offered, minlength=len(held))
        return seen

    def decide(self, observation: Any) -> Any:
        """Return the action for an observation, or `None` to change nothing. This one keeps the most wanted files."""
        return observation[_ASKED] + observation[_OVERHEARD]

    def wanted(self, action: Any) -> Iterable[int]:
        """Return the files that an action asks to keep, the most wanted first. Those that do not fit are left out.

        The default action has a score for each file, and asks for those above 0. Among equal scores, the files chosen
        last time come first, and then lower ids. Raises `ValueError` if the action has another shape, or holds NaN.
        """
        files = self.library.files
        try:
            scores = np.asarray(action, dtype=np.float64)
        except (TypeError, ValueError):
            raise ValueError(f"an action is an array of {files} scores, but got {action!r:.60}") from None
        if scores.shape != (files,):
            raise ValueError(f"an action has a score for each file, so its shape is ({files},), not {scores.shape}")
        if np.isnan(scores.max()):
            raise ValueError(f"the score of file {np.isnan(scores).argmax()} is NaN")
        return self._by_score(scores)

    def reward(self) -> float:
        """Return what the last turn earned: its own cache's hits and its uploads, less the files that it fetched."""
        return float(self.counts["own_hits"] + self.counts["uploads"] - self.counts["refills"])

    def _by_score(self, scores: NDArray[np.float64]) -> list[int]:
        [files] = (scores > 0).nonzero()
        if self.cache.unit == "files" and len(files) > (most := self.cache.capacity) > 0:
            [files] = (scores >= np.partition(scores, -most)[-most]).nonzero()
        ranked = sorted(
            (-score, file not in self._kept, file)
            for file, score in zip(files.tolist(), scores[files].tolist(), strict=True)
        )
        return [file for _, _, file in ranked]

    def _files_for(self, action: Any) -> list[int] | None:
        """Return the wanted files that fit. It changes nothing, so an environment may refuse the action and go on."""
        if action is None:
            return None
        cache, files = self.cache, dict[int, None]()
        free = cache.capacity
        for file in map(index, self.wanted(action)):
            if (room := cache.room_of(file)) <= free and file not in files:
                files[file] = None
                if not (free := free - room):
                    break
        return list(files)

    def _wait_us(self) -> int:
        return -to_micros(self.now) % to_micros(self.params.every)

    def _turn(self) -> None:
        # A device that was away at its turn comes here late, and must find the common phase again.
        if wait_us := self._wait_us():
            self.after(wait_us / MICROS, self._turn)
            return
        self._plan = self._files_for(self._action(self._report()))
        self.after(1 / MICROS, self._act)
        self.after(self.params.every, self._turn)

    def _report(self) -> tuple[Any, float]:
        report = self.observe(), self.reward()
        self.counts.clear()
        return report

    def _action(self, report: tuple[Any, float]) -> Any:
        return self.decide(report[0])

    def _act(self) -> None:
        if self._plan is None:
            return
        cache, self._kept = self.cache, dict.fromkeys(self._plan)
        held = set(cache)
        for file in sorted(held.difference(self._kept)):
            cache.evict(file, "the policy dropped it")
        for file in self._kept:
            if file not in held and file not in self._coming:
                self._coming.add(file)
                self.fetch(file)

    @on(Overheard)
    def _overhear(self, event: Overheard, _: int) -> None:
        self._seen[_OVERHEARD, event.file] += 1

    @on(Requested)
    def _ask(self, event: Requested, _: int) -> None:
        self._seen[_ASKED, event.file] += 1

    @on(Served)
    def _upload(self, event: Served, _: int) -> None:
        self.counts["uploads"] += 1

    @on(Fetched)
    def _store(self, event: Fetched, _: int) -> None:
        if event.request is not None:
            self.counts[_OUTCOMES.get(event.served, "misses")] += 1
        elif not event.pushed:
            self._coming.discard(event.file)
            self.counts["refills"] += 1
        if event.file in self._kept:
            self.cache.put(event.file, "the policy chose it")

    @on(FetchFailed)
    def _give_up(self, event: FetchFailed, _: int) -> None:
        if event.request is None:
            self._coming.discard(event.file)
        else:
            self.counts["misses"] += 1
