"""Epochs: numbered rounds of a scheme, which one base station begins when devices report a change.

The station with the lowest id leads the whole network, and the others relay. It calls the roll of the devices that
have ever reported to it, and begins an epoch with those that answer. One epoch ends before the next begins.

Nobody waits for ever. An agent probes those that it is waiting for, and carries on without any that is silent, has
restarted, or has given up on it. That epoch is `degraded`, and another follows.
"""

from collections.abc import Iterable
from typing import ClassVar, Literal, cast

from msgspec.structs import replace

from d2demu.agents.coordination.reliable import Answer, Messenger, Reliable
from d2demu.agents.events import Returned, StationChanged
from d2demu.agents.protocol import Params, on
from d2demu.agents.timers import Timer
from d2demu.world.units import Count, Period, Seconds

DISCOVERY_BEACONS = 8
_LONGEST_PAUSE_S = 4 * 3600
_SHORTEST_PAUSE_PATIENCES = 10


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
    epoch: int
    yes: bool


class Participant(Messenger):
    """What the leader and the members share. Each override of `start`, `reset`, `awaited` or `lost` calls `super()`."""

    params: EpochParams

    def start(self) -> None:
        super().start()
        self.epoch = 0
        """0 until this instance has seen an epoch begin."""
        self.members: tuple[int, ...] = ()
        self.began_s = 0.0
        self._early: list[tuple[InEpoch, int]] = []
        self._watching = False
        self.reset()

    def reset(self) -> None:
        """Set up the state that lasts one epoch, and send nothing. It runs at the start, and before each epoch."""
        self.gone: dict[int, None] = {}
        """The agents that this one has given up on in this epoch."""

    def epoch_begun(self) -> None:
        """Override it to take the first step of an epoch."""

    def awaited(self) -> Iterable[int]:
        """Return the agents whose messages this one is waiting for, so that they are probed if it takes long."""
        return ()

    def lost(self, agent: int) -> None:
        """Override it to carry on without an agent, which is now in `gone`. Its messages are dropped from here on."""

    @property
    def leader(self) -> int:
        """The base station that leads."""
        return self.network.stations[0]

    @property
    def degraded(self) -> bool:
        """Whether this agent has given up on another in this epoch."""
        return bool(self.gone)

    def tell(self, to: int | Iterable[int], message: InEpoch) -> int:
        """Send reliably within this epoch, to those that are not `gone`. A receiver that stays silent is `lost`."""
        receivers = [agent for agent in (to if isinstance(to, Iterable) else (to,)) if agent not in self.gone]
        self._watch()
        return self.send_reliably(receivers, replace(message, epoch=self.epoch), self._unreachable)

    def dispatch(self, message: Reliable, sender: int) -> None:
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
        early, self._early = self._early, []
        for held, sender in early:
            self.dispatch(held, sender)

    def _open(self) -> None:
        self.epoch_begun()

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
        self.answer(sender, probe, WithYou(probe.epoch, probe.epoch == self.epoch and sender not in self.gone))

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


class Member(Participant):
    """A device's side of epochs. It enrols once it has had time to discover its peers."""

    def start(self) -> None:
        self.social = False
        """Whether any member of this epoch has ties."""
        self._reported = True
        self._report: int | None = None
        self._retry: Timer | None = None
        super().start()
        beacons = DISCOVERY_BEACONS if self.network.discovery == "beacons" else 0
        self._retry = self.after(beacons * self.network.beacon_every_s, self._send_report)

    def report_change(self) -> None:
        if not self._reported:
            self._reported = True
            self._send_report()

    def _send_report(self) -> None:
        self._stop_reporting()
        self._report = 0
        if self.station is not None:
            self._report = self.send_reliably(self.leader, Changed(self.epoch), self._report_later)

    def _report_later(self, message: Changed, _: int) -> None:
        self._retry = self.after(self.patience_s, self._send_report)

    def _stop_reporting(self) -> None:
        self.cancel_sending(self._report or 0)
        self._report = None
        if self._retry:
            self._retry.cancel()

    @on(StationChanged)
    def _report_once_covered(self, event: StationChanged, _: int) -> None:
        if self._report == 0:
            self._send_report()

    @on(Returned)
    def _report_return(self, event: Returned, _: int) -> None:
        # An earlier report may have led to an epoch that this device missed.
        if self.epoch:
            self._reported = False
            self.report_change()

    @on(RollCall)
    def _answer_roll(self, call: RollCall, leader: int) -> None:
        self.answer(leader, call, Present(bool(self.ties)))

    @on(Begin)
    def _begin(self, begin: Begin, _: int) -> None:
        if begin.epoch > self.epoch:
            self._stop_reporting()
            self._reported, self.social = False, begin.social
            self._enter(begin.epoch, begin.members)


class Leader(Participant):
    """A base station's side of epochs. Only the one that is `leading` sees them; it must call `finish_epoch`.

    Each finished epoch is recorded as `epoch`.
    """

    pause_share: ClassVar[float] = 0.25
    """Without `relearn_every`, the pause between epochs is this share of the time so far."""

    def start(self) -> None:
        super().start()
        self.phase: Literal["idle", "calling", "running"] = "idle"
        self._enrolled = cast(dict[int, None], self.durable.setdefault("epochs.enrolled", {}))
        self._present: dict[int, bool] = {}
        self._absent: list[int] = []
        self._called = self._roll = 0
        self._changed = False
        self._timer: Timer | None = None
        self._earliest_s = 0.0
        if self._enrolled:
            self.report_change()

    @property
    def leading(self) -> bool:
        return self.id == self.leader

    @property
    def quiet(self) -> bool:
        """Whether the last epoch is over, and no change has been reported since it began."""
        return self.phase == "idle" and not self._changed

    def pause_s(self) -> float:
        """Return the least time from now, when an epoch begins, to the next one."""
        growing_s = min(self.pause_share * self.now, _LONGEST_PAUSE_S)
        return self.params.relearn_every or max(_SHORTEST_PAUSE_PATIENCES * self.patience_s, growing_s)

    def time_limit_s(self) -> float | None:
        """Return how long an epoch may last before it is abandoned, or `None` for no limit."""
        return 100 * self.patience_s

    def report_change(self) -> None:
        if not self._changed:
            self._changed = True
            if self.phase == "idle":
                self._plan()

    def finish_epoch(self, outcome: str = "finished") -> None:
        """End this epoch, so that the next may begin. Its messages are still delivered until then."""
        if self.phase == "running":
            self.phase = "idle"
            took_s = self.now - self.began_s
            self.record(
                "epoch", epoch=self.epoch, members=len(self.members), lost=len(self.gone), took=took_s, outcome=outcome
            )
            self._plan()

    def _set_timer(self, timer: Timer | None) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = timer

    def _plan(self) -> None:
        # Changes come in bursts, and one patience lets the retries of a whole burst arrive.
        wait_s = max(self._earliest_s - self.now, self.patience_s)
        if self._changed:
            self._set_timer(self.after(wait_s, self._call_roll))
        else:
            self._set_timer(self.after(wait_s, self._look_for_absent) if self._absent else None)

    def _look_for_absent(self) -> None:
        # A device that was cut off does not know that it missed an epoch.
        self.send_reliably(self._absent, RollCall(), tries=2)
        self._set_timer(self.after(self.pause_s(), self._look_for_absent))

    @on(Changed)
    def _note_change(self, changed: Changed, device: int) -> None:
        self._enrolled[device] = None
        overtaken = 0 < changed.since < self.epoch and device in self.members and device not in self.gone
        if not overtaken:
            self.report_change()

    def _call_roll(self) -> None:
        self.phase, self._present, self._absent = "calling", {}, []
        self._called = len(self._enrolled)
        self._roll = self.send_reliably(self._enrolled, RollCall(), self._note_absent)

    @on(Present)
    def _note_present(self, present: Present, device: int) -> None:
        if self.phase == "calling" and present.seq == self._roll:
            self._present[device] = present.has_ties
            self._begin_when_called()
        else:
            self.report_change()

    def _note_absent(self, call: RollCall, device: int) -> None:
        self._absent.append(device)
        self._begin_when_called()

    def _begin_when_called(self) -> None:
        if len(self._present) + len(self._absent) < self._called:
            return
        self.phase, self._changed = "running", len(self._enrolled) > self._called
        self._earliest_s = self.now + self.pause_s()
        limit_s = self.time_limit_s()
        self._set_timer(None if limit_s is None else self.after(limit_s, self._abandon))
        epoch = self.durable["epochs.last"] = cast(int, self.durable.get("epochs.last", 0)) + 1
        self._enter(epoch, tuple(sorted(self._present)))

    def _open(self) -> None:
        begin = Begin(self.epoch, self.members, any(self._present.values()))
        self.send_reliably(self.members, begin, self._unreachable)
        if self.members:
            self.epoch_begun()
        else:
            self.finish_epoch("empty")

    def _abandon(self) -> None:
        self._changed = True
        self.finish_epoch("timed out")
