"""A base station's side of epochs: it calls the roll, begins an epoch, and keeps a pause before the next."""

from collections.abc import Collection
from typing import ClassVar, Literal, cast

from d2demu.agents.coordination.epochs import Begin, Changed, Participant, Present, RollCall
from d2demu.agents.protocol import on
from d2demu.agents.timers import Timer

_LONGEST_PAUSE_S = 4 * 3600
_SHORTEST_PAUSE_PATIENCES = 10


class Leader(Participant, stable_id="Leader"):
    """A base station's side of epochs. Only the one that is `leading` sees them; it must call `finish_epoch`.

    Each finished epoch is recorded as `epoch`.
    """

    pause_share: ClassVar[float] = 1.0
    """Without `relearn_every`, the pause between epochs is this share of the time so far.

    Each epoch costs refills, and an estimate of demand gains little until its requests have doubled.
    """

    def start(self) -> None:
        """Begin with no epoch running. Devices that enrolled before a crash stay enrolled."""
        super().start()
        self.phase: Literal["idle", "calling", "running"] = "idle"
        self._enrolled = cast(dict[int, None], self.durable.setdefault("epochs.enrolled", {}))
        self._present: dict[int, bool] = {}
        self.absent: list[int] = []
        """The enrolled devices that did not answer the last roll call."""
        self._called = self._roll = 0
        self._changed = False
        self._timer: Timer | None = None
        self._earliest_s = 0.0
        if self._enrolled:
            self.report_change()

    @property
    def leading(self) -> bool:
        """Whether this station is the `leader`."""
        return self.id == self.leader

    @property
    def quiet(self) -> bool:
        """Whether the last epoch is over, and no change has been reported since it began."""
        return self.phase == "idle" and not self._changed

    def heard_from_all(self, heard: Collection[int]) -> bool:
        """Return whether each member is in `heard` or `gone`. It is cheap enough to ask after every message."""
        enough = len(heard) + len(self.gone) >= len(self.members)
        return enough and all(device in heard or device in self.gone for device in self.members)

    def pause_s(self) -> float:
        """Return the least time from now, when an epoch begins, to the next one."""
        growing_s = min(self.pause_share * self.now, _LONGEST_PAUSE_S)
        return self.params.relearn_every or max(_SHORTEST_PAUSE_PATIENCES * self.patience_s, growing_s)

    def time_limit_s(self) -> float | None:
        """Return how long an epoch may last before it is abandoned, or `None` for no limit."""
        return 100 * self.patience_s

    def report_change(self) -> None:
        """Plan another epoch. Asking again before it begins costs nothing."""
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
            self._set_timer(self.after(wait_s, self._look_for_absent) if self.absent else None)

    def _look_for_absent(self) -> None:
        # A device that was cut off does not know that it missed an epoch.
        self.send_reliably(self.absent, RollCall(), tries=2)
        self._set_timer(self.after(self.pause_s(), self._look_for_absent))

    @on(Changed)
    def _note_change(self, changed: Changed, device: int) -> None:
        self._enrolled[device] = None
        overtaken = 0 < changed.since < self.epoch and device in self.members and device not in self.gone
        if not overtaken:
            self.report_change()

    def _call_roll(self) -> None:
        self.phase, self._present, self.absent = "calling", {}, []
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
        self.absent.append(device)
        self._begin_when_called()

    def _begin_when_called(self) -> None:
        if len(self._present) + len(self.absent) < self._called:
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
            super()._open()
        else:
            self.finish_epoch("empty")

    def _abandon(self) -> None:
        self._changed = True
        self.finish_epoch("timed out")
