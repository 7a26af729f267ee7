"""The base station of DGPA-SC: it pools demand, appoints the important users, and hands out the turns."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import cast

from d2demu.agents import on
from d2demu.agents.coordination import Appointment, DemandEstimate, Leader, Score, highest, hold, reported_betweenness
from d2demu.agents.protocols.dgpa.formulas import importance, scaled
from d2demu.agents.protocols.dgpa.messages import Done, Over, Shortlist, Wishes, YourTurn
from d2demu.agents.protocols.dgpa.node import DgpaNode

_APPOINTMENT_PATIENCES = 100


class DgpaStation(DgpaNode, Leader, stable_id="DgpaStation"):
    """Pools demand, appoints the important users, and lets them choose in turn or all at once."""

    appointment = hold(Appointment)

    def start(self) -> None:
        # Devices report each request once, so the counts must outlive a crash.
        fresh = DemandEstimate(self.params.half_life or math.inf)
        self.pooled = cast(DemandEstimate, self.durable.setdefault("pooled", fresh))
        self.holders = cast(dict[int, None], self.durable.setdefault("holders", {}))
        """The devices that may hold files: all that were ever appointed."""
        super().start()

    def reset(self) -> None:
        super().reset()
        self.queue: list[int] = []
        """The IUs that have yet to choose, most important first."""
        if self.params.demand == "oracle":
            self.pooled = DemandEstimate()

    @property
    def takes_turns(self) -> bool:
        """Whether the important users learn one after another."""
        return self.params.schedule == "in_turn" and self.params.policy == "learn"

    def time_limit_s(self) -> None:
        """Turns take as long as there are IUs and slots, so only the appointment has a limit."""

    def epoch_begun(self) -> None:
        self.after(_APPOINTMENT_PATIENCES * self.patience_s, self._give_up_appointing, self.epoch)

    def _give_up_appointing(self, epoch: int) -> None:
        if epoch == self.epoch and self.appointment.important is None:
            self.report_change()
            self.finish_epoch("timed out")

    @on(Wishes)
    def pool(self, wishes: Wishes, _: int) -> None:
        for file, count in wishes.counts:
            self.pooled.observe(file, self.now, count)

    def choose(self, eligible: Mapping[int, Score]) -> Sequence[int]:
        """Return the devices of highest importance, by betweenness and storage, or random ones."""
        params = self.params
        count = params.important_users or math.ceil(len(eligible) / 4)
        if params.appoint == "random":
            return self.appointment.at_random(eligible, count)
        if params.schedule == "in_turn":
            ordered_pairs = reported_betweenness(self.appointment.scores)
        else:
            ordered_pairs = {device: score.betweenness for device, score in self.appointment.scores.items()}
        betweenness = {device: value / 2 for device, value in ordered_pairs.items()}
        storage = {device: score.storage for device, score in eligible.items()}
        if params.reading == "repaired":
            betweenness, storage = scaled(betweenness), scaled(storage)
        return highest(importance(betweenness, storage, params.betweenness_weight, params.storage_weight), count)

    # Turns

    def roles_known(self) -> None:
        """Send the important users the shortlist, and start the first turn."""
        self.queue = list(self.appointment.important or ())
        self.holders |= dict.fromkeys(self.queue)
        largest = max((round(self.appointment.scores[iu].storage) for iu in self.queue), default=0)
        self.tell(self.queue, Shortlist(self.pooled.top(self.params.candidates + largest)))
        self._next()

    def _next(self) -> None:
        if not self.queue:
            former = [device for device in self.members if device in self.holders]
            self.tell({*former} - {*(self.appointment.important or ())}, Over())
            self.finish_epoch()
        elif self.takes_turns:
            self.tell(self.queue[0], YourTurn())

    def awaited(self) -> Iterable[int]:
        return [*super().awaited(), *(self.queue[:1] if self.takes_turns else self.queue)]

    @on(Done)
    def note_done(self, done: Done, iu: int) -> None:
        self._pass_over(iu)

    def lost(self, agent: int) -> None:
        super().lost(agent)
        self._pass_over(agent)

    def _pass_over(self, iu: int) -> None:
        if iu in self.queue:
            was_first = iu == self.queue[0]
            self.queue.remove(iu)
            if was_first:
                self._next()
