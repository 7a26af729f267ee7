"""Attachment and handover: how a base station learns who is in its cell.

A device that enters a cell sends `Attach` until the station accepts it. The new station then releases the device
at the old ones, over the backhaul. Moves are numbered, so that a late message cannot undo a later move.
A release can be lost, or never be sent, so the old station also gives up by itself on a device that it cannot hear.
"""

from d2demu.agents.events import Attached, Detached, Returned, StationChanged
from d2demu.agents.messages import Message
from d2demu.agents.protocol import Protocol, on
from d2demu.agents.stack.signals import HandedOver, SignalLost
from d2demu.agents.timers import Timer

__stable_module__ = "d2demu.agents.stack.attachment"

_STEADY_TRIES = 8


class Attach(Message):
    move: int
    previous: tuple[int, ...]


class Accept(Message):
    move: int


class Release(Message):
    device: int
    move: int


class Attachment(Protocol, stable_id="Attachment"):
    """Either side, so that one property can see both."""


class Attaching(Attachment, stable_id="Attaching"):
    """The device's side."""

    def start(self) -> None:
        self.move = 0
        self.accepted = False
        self.listed_at: tuple[int, ...] = ()

    @on(StationChanged)
    def enter(self, event: StationChanged, _: int) -> None:
        # The time numbers the move, because it also grows across a restart.
        self.move, self.accepted = self._host.port.clock.now_us, False
        self.attach(self.move, 0)

    def attach(self, move: int, tries: int) -> None:
        if move == self.move and not self.accepted and self.station is not None:
            others = tuple(station for station in self.listed_at if station != self.station)
            self.listed_at = (*others, self.station)
            self.send(self.station, Attach(move, others))
            self.after(self.network.timeout_s * 2 ** max(0, tries - _STEADY_TRIES), self.attach, move, tries + 1)

    @on(Accept)
    def settle(self, accept: Accept, station: int) -> None:
        if accept.move == self.move:
            self.accepted, self.listed_at = True, (station,)


class Registering(Attachment, stable_id="Registering"):
    """The station's side."""

    def start(self) -> None:
        self.roster = self._host.roster = {}
        self.leaving: dict[int, Timer] = {}
        """The listed devices that have gone to another cell, and whose release has not come."""

    @on(Attach)
    def admit(self, attach: Attach, device: int) -> None:
        if not self._host.port.sensors.linked(self._host, device):
            return  # The device left while its message was on the way.
        self.send(device, Accept(attach.move))
        if attach.move > self.roster.get(device, -1):
            if device not in self.roster:
                self.emit(Attached(), device)
            self.roster[device] = attach.move
            for station in attach.previous:
                self.send(station, Release(device, attach.move))

    @on(Release)
    def release(self, release: Release, _: int) -> None:
        if self.roster.get(release.device, release.move) < release.move:
            self.drop(SignalLost(), release.device)

    @on(HandedOver)
    def await_release(self, event: HandedOver, device: int) -> None:
        if device in self.roster and device not in self.leaving:
            self.leaving[device] = self.after(self.network.timeout_s * _STEADY_TRIES, self.give_up, device)

    def give_up(self, device: int) -> None:
        del self.leaving[device]
        if not self._host.port.sensors.linked(self._host, device):
            self.drop(SignalLost(), device)

    @on(Returned)
    def start_afresh(self, event: Returned, _: int) -> None:
        """It heard of no departure while it was away, and whoever is here now attaches again."""
        for device in sorted(self.roster):
            self.drop(SignalLost(), device)

    @on(SignalLost)
    def drop(self, event: SignalLost, device: int) -> None:
        if timer := self.leaving.pop(device, None):
            timer.cancel()
        if self.roster.pop(device, None) is not None:
            self.emit(Detached(), device)
