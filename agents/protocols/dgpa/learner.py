"""What an important user does to choose its files: one run of the automaton for each cache slot."""

from dataclasses import dataclass, field
from random import Random
from typing import TYPE_CHECKING

from d2demu.agents import on
from d2demu.agents.coordination import Budget
from d2demu.agents.coordination.parts import EpochPart
from d2demu.agents.protocols.dgpa.automaton import Automaton
from d2demu.agents.protocols.dgpa.formulas import is_rewarded
from d2demu.agents.protocols.dgpa.messages import Done, Holds, Noted, Probe, Shortlist, Vote, YourTurn
from d2demu.agents.protocols.dgpa.params import DgpaParams

if TYPE_CHECKING:
    from d2demu.agents.protocols.dgpa.user import DgpaUser


@dataclass(slots=True)
class Slot:
    """The learning of one cache slot."""

    ballot: tuple[int, ...]
    """The files that voters draw from, in id order: the candidates, and those already chosen."""
    places: list[int]
    """For each action, the place of its file on the ballot."""
    automaton: Automaton
    random: Random
    began_s: float
    probes: int = 0
    votes: list[Vote] = field(default_factory=list)

    @property
    def files(self) -> list[int]:
        """The file of each action."""
        return [self.ballot[place] for place in self.places]

    def reward(self, action: int, offset: int) -> bool:
        """Return β for the trial that is `offset` after the first one of the last probe."""
        mark = self.places[action] + 1
        return is_rewarded(
            [
                vote.expected[mark - 1] if vote.expected else vote.similarity * (vote.drawn[offset] // mark)
                for vote in self.votes
                if vote.expected or abs(vote.drawn[offset]) == mark
            ]
        )


class Learner(EpochPart, stable_id="Learner"):
    """Asks its voters one question at a time, `Probe` or `Holds`, and goes on when each has answered or is lost."""

    _node: "DgpaUser"
    params: DgpaParams

    def reset(self) -> None:
        super().reset()
        self.shortlist: dict[int, float] | None = None
        self.my_turn = self.params.schedule == "concurrent" or self.params.policy != "learn"
        self.begun = False
        self.chosen: list[int] = []
        self.slot: Slot | None = None
        self._electorate: list[int] = []
        self._waiting: dict[int, None] = {}
        self._question: int | None = None

    @on(Shortlist)
    def take_shortlist(self, shortlist: Shortlist, _: int) -> None:
        self.shortlist = dict(shortlist.shares)
        self.begin_if_ready()

    @on(YourTurn)
    def take_turn(self, turn: YourTurn, _: int) -> None:
        self.my_turn = True
        self.begin_if_ready()

    def begin_if_ready(self) -> None:
        """Let the device choose, once the appointment, the shortlist and the turn have all come."""
        important = self._node.candidacy.important or ()
        if self.id in important and self.shortlist is not None and self.my_turn and not self.begun:
            self.begun = True
            self._electorate = sorted({*self._node.graph.neighbours} - {*important})
            self._node.choose_files()

    def conclude(self, files: list[int]) -> None:
        """Take these as this epoch's files, and tell the station."""
        self.chosen = files
        self.record("chose", epoch=self._node.epoch, files=files)
        self._node.adopt(files)
        self._node.tell(self._node.leader, Done())

    # The loop

    def learn(self) -> None:
        """Go on until an answer must be waited for. With no voters, that is to the end."""
        while not self._waiting:
            if self._question is not None:
                self._node.cancel_sending(self._question)
                self._question = None
            if self.slot is None:
                if self._chosen_all():
                    self.conclude(self.chosen)
                    return
                self.slot = self._open_slot()
            elif self.slot.probes:
                self._run_trials(self.slot)
            if self.slot.automaton.finished:
                self._close_slot(self.slot)
            else:
                self._probe(self.slot)

    def _chosen_all(self) -> bool:
        return not self._fitting()

    def _fitting(self) -> list[int]:
        """Return the files of the shortlist that are not chosen, and fit beside those that are."""
        budget = Budget.of(self)
        left = budget.left_by(self.chosen)
        return [file for file in self.shortlist or () if budget.room_of(file) <= left and file not in self.chosen]

    def _open_slot(self) -> Slot:
        params = self.params
        candidates = self._fitting()[: params.candidates]
        random = self._node.keyed_random("action", len(self.chosen))
        if not self.voters:
            # No trial would be rewarded, so the automaton would wander to a uniformly drawn file, only more slowly.
            candidates = [random.choice(sorted(candidates))]
        ballot = tuple(sorted(candidates + self.chosen))
        places = [place for place, file in enumerate(ballot) if file not in self.chosen]
        automaton = Automaton(len(places), params.resolution, params.warm_up, params.stop_level, params.step_cap)
        return Slot(ballot, places, automaton, random, self.now)

    def _probe(self, slot: Slot) -> None:
        shortlist = self.shortlist or {}
        shares = tuple(shortlist[file] for file in slot.ballot) if self.params.demand == "estimated" else ()
        slot.probes, slot.votes = slot.probes + 1, []
        self._ask(Probe(len(self.chosen), slot.automaton.trials, self.params.batch, slot.ballot, shares))

    def _run_trials(self, slot: Slot) -> None:
        automaton, every = slot.automaton, self.params.record_every
        for offset in range(self.params.batch):
            action = automaton.choose(slot.random.random())
            reward = slot.reward(action, offset)
            automaton.learn(action, reward)
            if every and automaton.steps and automaton.steps % every == 0:
                where = {"epoch": self._node.epoch, "slot": len(self.chosen), "step": automaton.steps}
                self.record("pursuit", **where, file=slot.files[action], reward=reward, p=automaton.p)
            if automaton.finished:
                return

    def _close_slot(self, slot: Slot) -> None:
        automaton, file = slot.automaton, slot.files[slot.automaton.best]
        self.record(
            "learnt",
            epoch=self._node.epoch,
            slot=len(self.chosen),
            file=file,
            steps=automaton.steps,
            converged=automaton.converged,
            took=self.now - slot.began_s,
            probes=slot.probes,
            voters=len(self.voters),
            files=slot.files,
            p=automaton.p,
            tried=automaton.tried,
            rewarded=automaton.rewarded,
        )
        self.chosen.append(file)
        self.slot = None
        # In turn, nobody else is learning, so one announcement at the end tells the voters all in time.
        if self.params.schedule == "concurrent" or self._chosen_all():
            self._ask(Holds(tuple(self.chosen)))

    # Questions

    @property
    def voters(self) -> list[int]:
        """The neighbours that are neither important users nor `gone`."""
        return [peer for peer in self._electorate if peer not in self._node.gone]

    def _ask(self, question: Probe | Holds) -> None:
        self._waiting = dict.fromkeys(self.voters)
        if self._waiting:
            self._question = self._node.tell(self._waiting, question)

    @on(Vote)
    def count_vote(self, vote: Vote, voter: int) -> None:
        if vote.seq == self._question and voter in self._waiting and self.slot:
            if vote.drawn or vote.expected:
                self.slot.votes.append(vote)
            self._stop_waiting_for(voter)

    @on(Noted)
    def count_noted(self, noted: Noted, voter: int) -> None:
        if noted.seq == self._question:
            self._stop_waiting_for(voter)

    def lost(self, agent: int) -> None:
        super().lost(agent)
        self._stop_waiting_for(agent)

    def _stop_waiting_for(self, voter: int) -> None:
        if voter in self._waiting:
            del self._waiting[voter]
            self.learn()
