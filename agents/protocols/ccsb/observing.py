"""Finding the groups, and learning from what they do.

In each slot a station tells the others who is in each of its groups. So the station that a user moves to knows its
group and origin without being told by the device. Nothing here waits for an answer: whatever is missing is asked for
again in a later slot.
"""

from collections import defaultdict
from typing import Final, cast

from d2demu.agents import Attached, Overheard, on
from d2demu.agents.coordination import Messenger, channel_named
from d2demu.agents.protocols.ccsb.learning import AS_GROUP, AS_USER, Estimates, Tally
from d2demu.agents.protocols.ccsb.messages import (
    UNKNOWN,
    CellGroups,
    Enquire,
    Group,
    Register,
    Snapshot,
    Stats,
    Sync,
    Visit,
)
from d2demu.agents.protocols.ccsb.params import PLACE_AT, REPORT_AT, CcsbParams
from d2demu.world.units import MICROS, to_micros
from d2demu.world.user_groups import form_groups

DEFAULT_THRESHOLD: Final = 0.6
_TRIES: Final = 4
_EAGER_SLOTS: Final = 8
"""A silent device is asked in this many slots, and then once in as many: it may not run the scheme at all."""


class CcsbDevice(Messenger, stable_id="CcsbDevice"):
    """Tells a station that asks who this user is. It leaves the device's own cache alone."""

    channel = channel_named("ccsb")

    @on(Enquire)
    def register(self, enquire: Enquire, station: int) -> None:
        facts = self.facts
        labels = (facts.get("type"), facts.get("mobility_type"), self.community)
        user_type = next((label for label in labels if isinstance(label, int) and label >= 0), 0)
        threshold = facts.get("threshold")
        profile = Register(user_type, tuple(self.ties.items()), threshold if isinstance(threshold, float) else None)
        self.answer(station, enquire, profile)


class Observer(Messenger, stable_id="Observer"):
    """A station's knowledge: lines 5 to 8 and 18 to 21 of Algorithm 1."""

    channel = channel_named("ccsb")
    params: CcsbParams

    def start(self) -> None:
        super().start()
        stations, policies = self.network.stations, self.params.policies
        self.cell_of = {station: cell for cell, station in enumerate(stations)}
        self.cell = self.cell_of[self.id]
        self.slot = -1
        self.threshold = self.params.threshold or DEFAULT_THRESHOLD
        self.types: dict[int, int] = {}
        self.user_ties: dict[int, dict[int, float]] = {}
        self.silent_slots: dict[int, int] = {}
        self.grouped: tuple[int, ...] = ()
        """The devices that were attached when `groups` was formed."""
        self.groups: tuple[Group, ...] | None = None
        self.groups_by_cell: dict[int, tuple[Group, ...]] = {}
        self.heard: defaultdict[int, list[int]] = defaultdict(list)
        views = [view for view, policy in ((AS_GROUP, "ccsb"), (AS_USER, "pmac")) if policy in policies]
        self.estimates = Estimates(len(stations), self.library.files, views)
        # Only its own counts outlive a crash. Those of the others come back in snapshots.
        self.estimates.restore(self.cell, cast(Tally, self.durable.get("tally", Tally())).snapshot())
        self.durable["tally"] = self.estimates.tallies[self.cell]
        self.await_slot(0)

    def place(self) -> None:
        """Choose files, now that this slot's reports are due."""

    @property
    def degraded(self) -> bool:
        """Whether a registration, a report of groups or some observations are missing in this slot."""
        return (
            len(self.groups_by_cell) < len(self.cell_of)
            or any(tally.slot < self.slot for tally in self.estimates.tallies)
            or any(device not in self.types for device in self.grouped)
        )

    @on(Attached)
    def welcome(self, event: Attached, device: int) -> None:
        if device not in self.types:
            self.enquire(device)

    def enquire(self, device: int) -> None:
        """Ask a device in the cell to register."""
        self.send_reliably(device, Enquire(), tries=_TRIES, relay=False)

    @on(Register)
    def enrol(self, register: Register, device: int) -> None:
        self.types[device], self.user_ties[device] = register.user_type, dict(register.ties)
        self.threshold = self.params.threshold or register.threshold or self.threshold
        self.silent_slots.pop(device, None)
        self.groups = None

    @on(Overheard)
    def observe(self, event: Overheard, device: int) -> None:
        self.heard[device].append(event.file)

    def await_slot(self, least_us: int) -> None:
        """Set the timer of the next `turn_slot` that is at least `least_us` away."""
        slot_us = to_micros(self.params.slot)
        wait_us = (to_micros(self.params.slot * REPORT_AT) - to_micros(self.now) - least_us) % slot_us + least_us
        self.after(wait_us / MICROS, self.turn_slot)

    def turn_slot(self) -> None:
        """Close the last slot's observations, and report this slot's groups."""
        attached = self.attached
        self.slot = to_micros(self.now) // to_micros(self.params.slot)
        stats = Stats(self.estimates.tallies[self.cell].number + 1, self.slot, self.visits(attached))
        self.estimates.add(self.cell, stats)
        self.heard.clear()
        unregistered = [device for device in attached if device not in self.types]
        if self.groups is None or attached != self.grouped:
            self.grouped, self.groups = attached, self.form_groups(attached, unregistered)
        self.groups_by_cell = {self.cell: self.groups}
        for station in self.cell_of:
            if station != self.id:
                self.send(station, stats)
                self.send(station, CellGroups(self.slot, self.groups))
        for device in unregistered:
            waited = self.silent_slots[device] = self.silent_slots.get(device, 0) + 1
            if waited < _EAGER_SLOTS or waited % _EAGER_SLOTS == 0:
                self.enquire(device)
        self.after(self.params.slot * (PLACE_AT - REPORT_AT), self.place)
        self.await_slot(1)

    def form_groups(self, attached: tuple[int, ...], unregistered: list[int]) -> tuple[Group, ...]:
        """Return the cell's groups. A device that has not registered is a group of its own."""
        known = [device for device in attached if device in self.types]
        formed = form_groups(known, self.user_ties, self.types, self.threshold)
        return (
            *(Group(kind, members, tuple([self.types[member] for member in members])) for members, kind in formed),
            *(Group(UNKNOWN, (device,), (UNKNOWN,)) for device in unregistered),
        )

    def visits(self, attached: tuple[int, ...]) -> tuple[Visit, ...]:
        """Return who has come here since the last report of groups, from where, and what was asked for."""
        if not self.groups_by_cell:
            return ()  # Less than a slot has been watched, which would understate the traffic.
        here = set(attached)
        tags: dict[int, tuple[int, int, int]] = {}
        leaders: defaultdict[tuple[int, int, int], int] = defaultdict(int)
        for origin, groups in sorted(self.groups_by_cell.items()):
            for group in groups:
                for member, own_type in zip(group.members, group.member_types, strict=True):
                    tags[member] = own_type, group.user_type, origin
                if group.members[0] in here:
                    leaders[tags[group.members[0]]] += 1
        for device in (here | self.heard.keys()) - tags.keys():
            tags[device] = self.types.get(device, UNKNOWN), UNKNOWN, UNKNOWN
        users: defaultdict[tuple[int, int, int], int] = defaultdict(int)
        files: defaultdict[tuple[int, int, int], list[int]] = defaultdict(list)
        for device in attached:
            users[tags[device]] += 1
        for device, asked in self.heard.items():
            files[tags[device]] += asked
        seen = sorted(users.keys() | files.keys())
        return tuple(Visit(*tag, users[tag], leaders[tag], tuple(files[tag])) for tag in seen)

    @on(CellGroups)
    def note_groups(self, report: CellGroups, station: int) -> None:
        if report.slot == self.slot:
            self.groups_by_cell[self.cell_of[station]] = report.groups

    @on(Stats)
    def learn(self, stats: Stats, station: int) -> None:
        if not self.estimates.add(self.cell_of[station], stats):
            self.send(station, Sync())

    @on(Sync)
    def share(self, sync: Sync, station: int) -> None:
        self.send(station, self.estimates.tallies[self.cell].snapshot())

    @on(Snapshot)
    def catch_up(self, snapshot: Snapshot, station: int) -> None:
        self.estimates.restore(self.cell_of[station], snapshot)
