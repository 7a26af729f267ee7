"""The device of DGPA-SC: it chooses files by the automaton or by a baseline, and keeps its cache to that choice."""

from d2demu.agents import Fetched, FetchFailed, Requested, on
from d2demu.agents.protocols.dgpa.learner import Learner
from d2demu.agents.protocols.dgpa.messages import Over

_RETRY_PATIENCES = 5


class DgpaUser(Learner):
    writes_cache = True

    def start(self) -> None:
        self.wanted: list[int] = []
        """The latest choice. A file of an earlier one stays, and serves, until its room is needed."""
        self.recent: list[int] = []
        """The last distinct files that this user asked for, oldest first."""
        self._coming: dict[int, None] = {}
        super().start()

    def ready(self) -> None:
        match self.params.policy:
            case "learn":
                self.learn()
            case "none":
                self.conclude([])
            case "random":
                self.conclude(self.keyed_random("files").sample(range(self.library.files), self.storage))
            case "popular":
                self.conclude(list(self.shortlist or ())[: self.storage])
            case "mru":
                self.conclude(self._drawn_history() if self.params.demand == "oracle" else list(self.recent))

    def _drawn_history(self) -> list[int]:
        """Return the last distinct files of a long history of requests, drawn backwards from this user's law."""
        random, left, files = self.keyed_random("history"), dict(self.taste), list[int]()
        while left and len(files) < self.storage:
            files += random.choices(list(left), list(left.values()))
            del left[files[-1]]
        return files

    @on(Requested)
    def remember(self, event: Requested, _: int) -> None:
        if self.params.policy == "mru" and self.params.demand == "estimated" and self.storage:
            self.recent = [*(file for file in self.recent if file != event.file), event.file][-self.storage :]
            if self.appointed:
                self.wanted = list(self.recent)

    # The cache

    def adopt(self, files: list[int]) -> None:
        self.wanted = list(files)
        for file in files:
            self._refill(file)

    def _refill(self, file: int) -> None:
        if file in self.wanted and file not in self.cache and file not in self._coming:
            self._coming[file] = None
            self.fetch(file, self.params.refill_via)

    @on(Fetched)
    def store(self, event: Fetched, _: int) -> None:
        if event.request is None:
            self._coming.pop(event.file, None)
        if event.file in self.wanted and event.file not in self.cache:
            if self.cache.full:
                self.cache.evict(next(file for file in self.cache if file not in self.wanted), "no longer chosen")
            self.cache.put(event.file, f"chosen by dgpa ({self.params.policy})")

    @on(FetchFailed)
    def try_later(self, event: FetchFailed, _: int) -> None:
        if event.request is None:
            self._coming.pop(event.file, None)
            self.after(_RETRY_PATIENCES * self.patience_s, self._refill, event.file)

    @on(Over)
    def step_down(self, over: Over, _: int) -> None:
        self.wanted = []
        for file in self.cache:
            self.cache.evict(file, "no longer an important user")
