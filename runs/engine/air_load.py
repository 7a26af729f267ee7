"""Measuring how much the ideal channel is asked to carry.

A sender's airtime is charged to the device of the lowest id among itself and its neighbours. All that is charged to one
device was sent within its range, so a shared medium could carry at most one second of it in each second. This needs
only the sender's own links, so it works on any worker and on contact traces. It can miss an overload, as the senders
around one place may be charged to different devices.
"""

import math
from collections import Counter
from typing import Final

from d2demu.runs.record.air_load import SAMPLE, LongMessage, sampled
from d2demu.runs.record.saved_state import Snapshot
from d2demu.runs.scenario import Scenario
from d2demu.world.air import CHANNEL_NAMES, D2D, Topology
from d2demu.world.ids import pack_id
from d2demu.world.radio.wifi import Wifi
from d2demu.world.transfers import ActiveTransfer
from d2demu.world.units import MICROS, NEVER

_STEP_S: Final = 0.0005
"""Messages are charged in steps of this much airtime, so that most beacons cost no look at the neighbours."""


class AirLoad:
    """The airtime that one worker's devices use, by place and second, and their longest messages."""

    def __init__(self, scenario: Scenario, world: Topology) -> None:
        radio = scenario.radio
        self.airtime_us: Counter[int] = Counter()
        """By `pack_id(device, second)`."""
        self.longest: dict[int, LongMessage] = {}
        """For each sender, the longest message that could not be sent in one latency."""
        self._world = world
        self._unshared = radio.channel.ideal and not radio.channel.coupled
        untimed = (radio.channel.ideal, radio.channel.ideal or isinstance(radio.channel, Wifi), False)
        rates_bps = (radio.rate, radio.cellular_rate or radio.rate, math.inf)
        self._latency_bytes = [rates_bps[c] * radio.latency / 8 if untimed[c] else math.inf for c in range(3)]
        """By channel, the size above which a message that takes just one latency deserves a note."""
        self._step_bytes = max(1, min(int(radio.rate * _STEP_S / 8), NEVER))
        self._step_us = 8 * MICROS * self._step_bytes / radio.rate
        self._charged_to: dict[int, int] = {}
        """For each device that is sending a file."""

    def snapshot(self) -> Snapshot:
        """Return the sample so far, and the transfers that are yet to be charged."""
        return Snapshot(by_agent=[self.longest, self._charged_to], counters=[self.airtime_us])

    def restore(self, saved: Snapshot) -> None:
        """Take on this worker's share of a checkpoint."""
        self.longest.update(saved.by_agent[0])
        self._charged_to.update(saved.by_agent[1])
        self.airtime_us.update(*saved.counters)

    def message(self, sender: int, channel: int, size: int, total: int, kind: str, now_us: int) -> None:
        """Charge a message. `total` is the bytes that its sender has sent on the channel, with these."""
        if channel == D2D and self._unshared:
            # The offset keeps devices that send alike from all completing a step in the same second.
            total += 7919 * sender
            if steps := total // self._step_bytes - (total - size) // self._step_bytes:
                self._charge(self._place(sender), now_us // MICROS, round(steps * self._step_us))
        if size > self._latency_bytes[channel]:
            message = size / self._latency_bytes[channel], size, kind, CHANNEL_NAMES[channel]
            self.longest[sender] = max(message, self.longest.get(sender, message))

    def transfer_started(self, active: ActiveTransfer) -> None:
        """Note where one of this worker's agents starts to send."""
        sender = active.transfer.sender
        if self._unshared and not self._world.is_station[sender]:
            self._charged_to[sender] = self._place(sender)

    def transfer_ended(self, active: ActiveTransfer, now_us: int) -> None:
        """Charge a transfer to each second in which it ran."""
        if (place := self._charged_to.pop(active.transfer.sender, None)) is not None:
            for start_us in range(active.start_us - active.start_us % MICROS, now_us, MICROS):
                self._charge(place, start_us // MICROS, min(now_us, start_us + MICROS) - max(active.start_us, start_us))

    def _place(self, sender: int) -> int:
        return min(sender, min(self._world.neighbours[sender], default=sender))

    def _charge(self, place: int, second: int, airtime_us: int) -> None:
        self.airtime_us[pack_id(place, second)] += airtime_us
        if len(self.airtime_us) > 4 * SAMPLE:
            self.airtime_us = Counter(sampled(self.airtime_us))
