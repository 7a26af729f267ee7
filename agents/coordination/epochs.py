"""Epochs: numbered rounds of a scheme, which one base station begins when devices report a change.

The station with the lowest id leads the whole network, and the others relay. It calls the roll of the devices that
have ever reported to it, and begins an epoch with those that answer. One epoch ends before the next begins.

Nobody waits for ever. An agent probes those that it is waiting for, and carries on without any that is silent, has
restarted, or has given up on it. That epoch is `degraded`, and another follows.
"""

from collections.abc import Iterable
from typing import Literal, cast

from msgspec.structs import replace

from d2demu.agents.coordination.parts import EpochPart
from d2demu.agents.coordination.reliable import Answer, Messenger, Reliable
from d2demu.agents.protocol import Params, on
from d2demu.world.corrections import Correction, report
from d2demu.world.units import Count, Period, Seconds

__stable_module__ = "d2demu.agents.coordination.epochs"


class EpochParams(Params):
    """The parameters that schemes with epochs share. Subclass it."""

    relearn_every: Period | None = None
    """The least time between the beginnings of two epochs. By default it grows with the age of the network."""
    neighbours: Literal["friends", "anyone"] = "friends"
    """Who can be a neighbour. Where nobody has ties, anyone can."""
    window: Seconds = 86400.0
    """How long a device that has gone out of range may still count as a neighbour."""
    remember: Count = 12
    """How many such devices count: those that were in range the longest."""


class InEpoch(Reliable, kw_only=True):
    """A message that belongs to one epoch. An older one is dropped, and a newer one waits for its epoch to begin."""

    epoch: int = 0


class Changed(Reliable):
    """I run the scheme, and something has changed since this epoch began. Epoch 0 means that I have just started."""

    since: int


class RollCall(Reliable):
    """Are you there?"""

    is_question = True


class Present(Answer):
    """Yes, I am here."""

    has_ties: bool


class Begin(Reliable):
    """A new epoch begins, with these devices."""

    epoch: int
    members: tuple[int, ...]
    social: bool
    """Whether any member has ties."""


class StillWithMe(Reliable):
    """I am waiting for you in this epoch."""

    is_question = True
    epoch: int


class WithYou(Answer):
    """Whether I am still in that epoch, and have given up neither on you nor on the leader."""

    epoch: int
    yes: bool


class Participant(Messenger, EpochPart, stable_id="Participant"):
    """What the leader and the members share. Each override of `start`, `reset`, `awaited` or `lost` calls `super()`."""

    params: EpochParams

    def start(self) -> None:
        """Begin in epoch 0, with no members."""
        super().start()
        self.epoch = 0
        """0 until this instance has seen an epoch begin."""
        self.members: tuple[int, ...] = ()
        self.began_s = 0.0
        # These have been acknowledged, so nobody repeats them, and their epoch may yet begin here after a restart.
        self._early = cast(list[tuple[InEpoch, int]], self.durable.setdefault("epochs.early", []))
        if self._early:
            report(Correction.EARLY_MESSAGES)
        self._watching = False
        self._asked_leader_s = 0.0
        self.reset()

    def reset(self) -> None:
        """Clear the state of the last epoch. Extend it to clear your own."""
        super().reset()
        self.gone: dict[int, None] = {}
        """The agents that this one has given up on in this epoch."""

    def epoch_begun(self) -> None:
        """Override it to take the first step of an epoch."""

    def acknowledged(self, message: Reliable) -> None:
        """Tell the held parts that the last receiver of a message has acknowledged or answered."""
        super().acknowledged(message)
        for part in self._epoch_parts:
            part.acknowledged(message)

    @property
    def leader(self) -> int:
        """The base station that leads."""
        return self.network.stations[0]

    @property
    def degraded(self) -> bool:
        """Whether this agent has given up on another in this epoch."""
        return bool(self.gone)

    def tell(self, to: int | Iterable[int], message: InEpoch) -> int:
        """Send reliably within this epoch, to those that are not `gone`. A receiver that stays silent is `lost`.

        Return a number for `cancel_sending`, and raise as `send_reliably` does.
        """
        receivers = [agent for agent in (to if isinstance(to, Iterable) else (to,)) if agent not in self.gone]
        self._watch()
        return self.send_reliably(receivers, replace(message, epoch=self.epoch), self._unreachable)

    def dispatch(self, message: Reliable, sender: int) -> None:
        """Run a message's handlers, unless it is of another epoch or from an agent that is `gone`."""
        if not isinstance(message, InEpoch):
            super().dispatch(message, sender)
        elif message.epoch == self.epoch:
            if sender not in self.gone:
                self._watch()
                super().dispatch(message, sender)
        elif message.epoch > self.epoch and not message.is_question:
            if self._early and self._early[0][0].epoch < message.epoch:
                self._early.clear()
            if not self._early or self._early[0][0].epoch == message.epoch:
                self._early.append((message, sender))

    def _enter(self, epoch: int, members: tuple[int, ...]) -> None:
        for message in self.unacknowledged():
            if isinstance(message, InEpoch | Begin | StillWithMe):
                self.cancel_sending(message.seq)
        self.epoch, self.members, self.began_s = epoch, members, self.now
        self.reset()
        self._watch()
        self._open()
        early = self._early.copy()
        self._early.clear()
        for held, sender in early:
            self.dispatch(held, sender)

    def _open(self) -> None:
        self.epoch_begun()
        for part in self._epoch_parts:
            part._open()

    def _watch(self) -> None:
        if not self._watching:
            self._watching = True
            self.after(self.patience_s, self._probe_awaited)

    def _probe_awaited(self) -> None:
        self._watching = False
        # One that has yet to hear of this epoch would deny being in it, so the leader's retries come first.
        if self.now < self.began_s + self.patience_s - self.network.latency_s:
            self._watch()
        elif awaited := {*self.awaited()} - self.gone.keys():
            self._watch()
            self.send_reliably(awaited, StillWithMe(self.epoch), self._unreachable)

    @on(StillWithMe)
    def _reassure(self, probe: StillWithMe, sender: int) -> None:
        # One that has lost the leader hears no more of this epoch, so waiting for it would never end.
        with_you = probe.epoch == self.epoch and sender not in self.gone and self.leader not in self.gone
        self.answer(sender, probe, WithYou(probe.epoch, with_you))
        # Nor does one that the leader has given up on, and only the leader can tell it so.
        if with_you and self.leader not in (self.id, sender) and self.now >= self._asked_leader_s + self.patience_s:
            self._asked_leader_s = self.now
            self.send_reliably(self.leader, StillWithMe(self.epoch), self._unreachable)

    @on(WithYou)
    def _heed(self, reply: WithYou, sender: int) -> None:
        if not reply.yes:
            self._unreachable(reply, sender)

    def _unreachable(self, message: InEpoch | Begin | StillWithMe | WithYou, agent: int) -> None:
        if message.epoch == self.epoch and agent not in self.gone:
            self.gone[agent] = None
            self.record("gave_up", epoch=self.epoch, on=agent)
            self.report_change()
            self.lost(agent)

    def report_change(self) -> None:
        """Ask for another epoch. Asking again before it begins costs nothing."""
        raise NotImplementedError("subclass Member on devices and Leader on base stations")
