"""A device's side of epochs: it enrols, reports changes, and enters the epochs that the leader begins."""

from d2demu.agents.coordination.epochs import Begin, Changed, Participant, Present, RollCall
from d2demu.agents.events import Returned, StationChanged
from d2demu.agents.protocol import on
from d2demu.agents.timers import Timer

DISCOVERY_BEACONS = 8


class Member(Participant, stable_id="Member"):
    """A device's side of epochs. It enrols once it has had time to discover its peers."""

    def start(self) -> None:
        """Begin outside any epoch, and enrol with the leader once discovery has had its time."""
        self.social = False
        """Whether any member of this epoch has ties."""
        self._reported = True
        self._report: int | None = None
        self._retry: Timer | None = None
        super().start()
        beacons = DISCOVERY_BEACONS if self.network.discovery == "beacons" else 0
        self._retry = self.after(beacons * self.network.beacon_every_s, self._send_report)
        self.disturbed_s = self.now + beacons * self.network.beacon_every_s
        """When it last had a reason for an epoch, other than a failure of the epoch before."""

    def report_change(self) -> None:
        """Ask the leader for another epoch. Asking again before it begins costs nothing."""
        if not self.degraded:
            self.disturbed_s = max(self.disturbed_s, self.now)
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
        if event.previous is None:
            self.disturbed_s = max(self.disturbed_s, self.now)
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
