"""The device of DGPA-SC: it chooses files by the automaton or by a baseline, and keeps its cache to that choice."""

from d2demu.agents import Requested, on
from d2demu.agents.coordination import Stocker
from d2demu.agents.protocols.dgpa.learner import Learner
from d2demu.agents.protocols.dgpa.messages import Over
from d2demu.agents.protocols.dgpa.params import DgpaParams


class DgpaUser(Stocker, Learner, stable_id="DgpaUser"):
    params: DgpaParams

    def start(self) -> None:
        self.recent: list[int] = []
        """The last distinct files that this user asked for, oldest first."""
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
                self.wanted = dict.fromkeys(self.recent)  # The user's own download brings it.

    def adopt(self, files: list[int]) -> None:
        self.stock(files, f"chosen by dgpa ({self.params.policy}) in epoch {self.epoch}", self.params.refill_via)

    @on(Over)
    def step_down(self, over: Over, _: int) -> None:
        self.stock((), "")
        self.drop_surplus()

    def refill_failed(self, file: int) -> None:
        self.refill_later(file)
