"""The device of DGPA-SC: it chooses files by the automaton or by a baseline, and keeps its cache to that choice."""

import math
from collections import Counter
from collections.abc import Sequence

from d2demu.agents import Requested, on
from d2demu.agents.coordination import Budget, Candidacy, DemandEstimate, Member, Score, ShortestPaths, Stocker, hold
from d2demu.agents.protocols.dgpa.formulas import most_similar
from d2demu.agents.protocols.dgpa.learner import Learner
from d2demu.agents.protocols.dgpa.messages import Over, Wishes
from d2demu.agents.protocols.dgpa.node import DgpaNode
from d2demu.agents.protocols.dgpa.voter import Voter


class DgpaUser(DgpaNode, Member, stable_id="DgpaUser"):
    """Reports its wishes and its score, and then votes or, if it is appointed, chooses files."""

    graph = hold(ShortestPaths)
    candidacy = hold(Candidacy)
    voter = hold(Voter)
    learner = hold(Learner)
    stocker = hold(Stocker)

    def start(self) -> None:
        self.history = DemandEstimate(self.params.half_life or math.inf)
        self.unreported: Counter[int] = Counter()
        self.recent: list[int] = []
        """The last distinct files that this user asked for, oldest first."""
        super().start()

    @property
    def storage(self) -> int:
        """C of (1), in files. A cache in bytes counts those of the median size."""
        return min(Budget.of(self).files, self.library.files)

    # Reports

    @on(Requested)
    def count_request(self, event: Requested, _: int) -> None:
        if self.params.demand == "estimated":
            self.history.observe(event.file, self.now)
            self.unreported[event.file] += 1
            if self.history.outgrown:
                self.report_change()

    def epoch_begun(self) -> None:
        """Fix this user's demand for the epoch, and report it to the station."""
        if self.params.demand == "oracle":
            law = self.true_demand()
            self.voter.taste = {} if law is None else {file: p for file, p in enumerate(law.tolist()) if p}
            wishes = sorted(self.voter.taste.items(), key=lambda wish: -wish[1])
            del wishes[4 * (self.params.candidates + self.storage) :]
        else:
            self.voter.taste = {file: share * self.history.observed for file, share in self.history.top()}
            wishes = [(file, float(count)) for file, count in self.unreported.items()]
            self.unreported.clear()
            self.history.mark()
        if wishes:
            self.tell(self.leader, Wishes(tuple(wishes)))

    def graph_settled(self) -> None:
        """Send the station a score, or first work out the betweenness that it needs."""
        if self.params.appoint == "random":
            self._score(0.0, ())
        elif self.params.schedule == "concurrent":
            self.graph.find_paths()
        else:
            self._score(0.0, self.graph.neighbours)

    def betweenness_found(self) -> None:
        self._score(self.graph.betweenness or 0.0, ())

    def _score(self, betweenness: float, neighbours: tuple[int, ...]) -> None:
        score = Score(betweenness=betweenness, storage=self.storage, eligible=self.storage > 0, neighbours=neighbours)
        self.tell(self.leader, score)

    # Choosing

    def roles_known(self) -> None:
        """Get ready to vote or, if appointed, to choose files."""
        self.voter.weigh_important_neighbours()
        self.learner.begin_if_ready()

    def choose_files(self) -> None:
        """Choose this epoch's files by the policy. The learner calls it when this device's turn has come."""
        budget = Budget.of(self)
        match self.params.policy:
            case "learn":
                self.learner.learn()
            case "none":
                self.learner.conclude([])
            case "random":
                self.learner.conclude(budget.random_fill(self.library.files, self.keyed_random("files")))
            case "popular":
                self.learner.conclude(budget.fill(self.learner.shortlist or ()))
            case "mru":
                self.learner.conclude(self._drawn_history() if self.params.demand == "oracle" else list(self.recent))

    def _drawn_history(self) -> list[int]:
        """Return the last distinct files of a long history of requests, drawn backwards from this user's law."""
        random, left, files = self.keyed_random("history"), dict(self.voter.taste), list[int]()
        free = self.cache.capacity
        while left := {file: chance for file, chance in left.items() if self.cache.room_of(file) <= free}:
            files += random.choices(list(left), list(left.values()))
            free -= self.cache.room_of(files[-1])
            del left[files[-1]]
        return files

    @on(Requested)
    def remember(self, event: Requested, _: int) -> None:
        if self.params.policy == "mru" and self.params.demand == "estimated" and self.storage:
            self.recent = Budget.of(self).latest([*(file for file in self.recent if file != event.file), event.file])
            if self.candidacy.appointed:
                self.stocker.wanted = dict.fromkeys(self.recent)  # The user's own download brings it.

    # The cache

    def adopt(self, files: list[int]) -> None:
        """Fill the cache with the files that were chosen."""
        reason = f"chosen by dgpa ({self.params.policy}) in epoch {self.epoch}"
        self.stocker.stock(files, reason, self.params.refill_via)

    @on(Over)
    def step_down(self, over: Over, _: int) -> None:
        self.stocker.stock((), "")
        self.stocker.drop_surplus()

    def refill_failed(self, file: int) -> None:
        self.stocker.refill_later(file)

    def choose_source(self, file: int, holders: Sequence[int]) -> int | None:
        """Return the most similar of the holders."""
        return most_similar(self.voter.shares, holders)
