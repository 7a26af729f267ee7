"""Bytes, airtime and energy, by agent. Each agent's figures are kept by the worker that holds it."""

import math
from array import array
from collections import Counter
from collections.abc import Sequence
from typing import Any

from d2demu.agents.messages import Kind, kind_by_tag
from d2demu.runs.record.saved_state import Snapshot
from d2demu.runs.record.tables import TableWriter
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.world.air import CELLULAR, CHANNEL_NAMES, D2D
from d2demu.world.arithmetic import add_up
from d2demu.world.transfers import ActiveTransfer
from d2demu.world.units import MICROS, to_micros

SENDING_FIGURES = 1 + len(CHANNEL_NAMES)


class Meters:
    """Counts from the end of the warm-up. Only the energy that batteries have lost counts from the start."""

    def __init__(self, resolved: ResolvedScenario, local: Sequence[bool], writer: TableWriter) -> None:
        scenario, stations = resolved.scenario, resolved.site.stations
        count, radio = len(local), scenario.radio
        self.sending = array("q", [0]) * (SENDING_FIGURES * count)
        """For one agent after another: how many messages it has sent, and their bytes on each channel."""
        self.messages, *self.control_bytes = (
            memoryview(self.sending)[place::SENDING_FIGURES] for place in range(SENDING_FIGURES)
        )
        self.sent_bytes: Counter[int] = Counter()
        self.received_bytes: Counter[int] = Counter()
        self.relayed_bytes: Counter[int] = Counter()
        self.traffic: dict[Kind, array[int]] = {}
        """The transmissions and bytes of each kind of message."""
        self._counters: Counter[str] = Counter()
        self._local = local
        self._stations = frozenset(stations)
        self._power_w, self._powers_w = radio.power, resolved.powers_w()
        self._ideal = radio.channel.ideal
        """On other channels senders take turns, and `Energy` counts the airtime of their files."""
        self._rates_bps = (math.inf if resolved.world.shared_air else radio.rate, radio.cellular_rate or radio.rate)
        self._warm_up_us = to_micros(scenario.results.warm_up)
        self.airtime_us: Counter[int] = Counter()
        """Each device's time spent sending: files on an ideal channel, or D2D messages on a shared air."""
        self._sending_since_us: dict[int, int] = {}
        self._warm_up_j: dict[int, float] = {}
        self._transfers = writer.rows.get("transfers")

    def snapshot(self) -> Snapshot:
        """Return each agent's figures, and the totals."""
        sizes = dict(enumerate(zip(self.messages, *self.control_bytes, strict=True)))
        traffic = {(kind.tag, place): n for kind, counts in self.traffic.items() for place, n in enumerate(counts)}
        return Snapshot(by_agent=[sizes, *self._by_agent()], counters=[self._counters, traffic])

    def restore(self, saved: Snapshot) -> None:
        """Take on this worker's share of a checkpoint."""
        (sizes, *tables), (counters, traffic) = saved.by_agent, saved.counters
        for agent, figures in sizes.items():
            for column, figure in zip((self.messages, *self.control_bytes), figures, strict=True):
                column[agent] = figure
        for own, table in zip(self._by_agent(), tables, strict=True):
            own.update(table)
        self._counters.update(counters)
        for (tag, place), count in traffic.items():
            self.traffic_of(kind_by_tag(tag))[place] = count

    def _by_agent(self) -> list[dict[int, Any]]:
        files = (self.sent_bytes, self.received_bytes, self.relayed_bytes)
        return [*files, self.airtime_us, self._sending_since_us, self._warm_up_j]

    def traffic_of(self, kind: Kind) -> "array[int]":
        return self.traffic.setdefault(kind, array("q", [0, 0]))

    def transfer_started(self, active: ActiveTransfer) -> None:
        sender = active.transfer.sender
        if self._ideal and self._local[sender] and sender not in self._stations:
            self._sending_since_us[sender] = active.start_us

    def transfer_ended(self, active: ActiveTransfer, now_us: int) -> None:
        """Count a transfer that was on the air. It belongs to the warm-up if it began there."""
        transfer, delivered = active.transfer, active.delivered(now_us)
        sender, receiver, counted = transfer.sender, transfer.receiver, active.start_us >= self._warm_up_us
        if counted and self._local[receiver]:
            self.received_bytes[receiver] += delivered
        if not self._local[sender]:
            return
        if (since_us := self._sending_since_us.pop(sender, None)) is not None:
            self.airtime_us[sender] += now_us - since_us
        if self._transfers is not None:
            what = (transfer.file, transfer.offset, transfer.size, delivered, transfer.purpose, transfer.origin)
            self._transfers.append(
                (active.id, active.start_us, now_us, sender, receiver, *what, transfer.hops, transfer.fetch)
            )
        if counted:
            self.sent_bytes[sender] += delivered
            self._counters[f"file_bytes/{CHANNEL_NAMES[sender in self._stations]}/{transfer.purpose}"] += delivered
            self._counters["transfers/started"] += 1
            self._counters["transfers/interrupted"] += delivered < transfer.size
            if transfer.hops > 1:
                self.relayed_bytes[sender] += delivered

    def energy_j(self, device: int, now_us: int) -> float:
        """Return a device's transmit energy since the warm-up. Unless the air times a message, its size does."""
        files_us = self.airtime_us[device] + now_us - self._sending_since_us.get(device, now_us)
        messages_s = add_up(
            8 * self.control_bytes[channel][device] / self._rates_bps[channel] for channel in (D2D, CELLULAR)
        )
        power_w = self._power_w if self._powers_w is None else float(self._powers_w[device])
        return power_w * (files_us / MICROS + messages_s)

    def lifetime_energy_j(self, device: int, now_us: int) -> float:
        return self._warm_up_j.get(device, 0.0) + self.energy_j(device, now_us)

    def end_warm_up(self) -> None:
        now_us = self._warm_up_us
        self._warm_up_j = {agent: self.energy_j(agent, now_us) for agent, local in enumerate(self._local) if local}
        self.airtime_us.clear()
        self._sending_since_us = dict.fromkeys(self._sending_since_us, now_us)
        for counts in (self.sending, *self.traffic.values()):
            counts[:] = array("q", [0]) * len(counts)

    def totals(self) -> Counter[str]:
        totals = self._counters.copy()
        totals["transfers/relayed_bytes"] = self.relayed_bytes.total()
        for channel, sizes in zip(CHANNEL_NAMES, self.control_bytes, strict=True):
            totals[f"control_bytes/{channel}"] = sum(sizes)
        for kind, (messages, size) in self.traffic.items():
            totals[f"kind_messages/{kind.name}"] += messages
            totals[f"kind_bytes/{kind.name}"] += size
        return totals
