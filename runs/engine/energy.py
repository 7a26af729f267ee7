"""What each device spends on sending, receiving and idling.

Idling is paid for all the time that a device is in the network. Sending and receiving are paid for on top of it.
A transfer uses the radio for as long as it lasts, unless devices take turns on the medium. Then it uses the radio for
the time that its bytes would take alone, and waiting costs only the idling.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Final, NamedTuple

from d2demu.agents.host import Host
from d2demu.agents.messages import HEADER_BYTES
from d2demu.runs.engine.agenda import Agenda, Envelope
from d2demu.runs.engine.meters import Meters
from d2demu.runs.record.saved_state import Snapshot
from d2demu.runs.scenario.resolved import ResolvedScenario
from d2demu.runs.scenario.schema import Group, RadioTable
from d2demu.world.air import Broadcast
from d2demu.world.arithmetic import add_up
from d2demu.world.ids import agent_of
from d2demu.world.replica import Changes
from d2demu.world.transfers import ActiveTransfer
from d2demu.world.units import MICROS

_WIFI_RECEIVE_W: Final = 3 * (0.313 - 0.273)
_WIFI_IDLE_W: Final = 3 * 0.273
"""The currents of ns-3's `WifiRadioEnergyModel`, at 3 V."""


class Powers(NamedTuple):
    """What a device draws, in watts."""

    transmit_w: float
    receive_w: float
    idle_w: float


def powers_of(group: Group, radio: RadioTable) -> Powers:
    """Return the powers of a group's devices: its own, or else the [radio] table's, or else the channel's."""
    receive_w, idle_w = (0.0, 0.0) if radio.channel.ideal else (_WIFI_RECEIVE_W, _WIFI_IDLE_W)
    choices = (
        (group.power, radio.power),
        (radio.receive_power, receive_w),
        (group.battery.idle_power if group.battery else None, radio.idle_power, idle_w),
    )
    return Powers(*(next(power for power in powers if power is not None) for powers in choices))


class Energy:
    """The energy of one worker's devices. The meters know how long each has sent."""

    def __init__(self, resolved: ResolvedScenario, hosts: Mapping[int, Host], agenda: Agenda, meters: Meters) -> None:
        radio = resolved.scenario.radio
        self.powers = {
            name: Powers(0, 0, 0) if group.role == "base_station" else powers_of(group, radio)
            for name, group in resolved.scenario.groups.items()
        }
        self.charges_receiving = any(powers.receive_w for powers in self.powers.values())
        """Whether `hear` needs to be called."""
        self._takes_turns = not radio.channel.ideal
        self.follows_transfers = self.charges_receiving or self._takes_turns
        """Whether `follow` does."""
        self._world = resolved.world
        self._hosts, self._agenda, self._meters = hosts, agenda, meters
        self._stations = frozenset(resolved.site.stations)
        self._rates_bps = (radio.rate, radio.cellular_rate or radio.rate)
        # `hear` adds to these for each copy, which takes twice as long in a Counter.
        self._heard_bytes: tuple[dict[int, int], ...] = (defaultdict(int), defaultdict(int))
        """What each agent has received in messages: from devices, and from stations."""
        air = resolved.world.shared_air
        self._message_us = lru_cache(4096)(air.message_us) if air else None
        """A shared air times D2D messages, and they count towards `_receiving_us` instead."""
        self._incoming: Counter[int] = Counter()
        self._receiving_us: dict[int, int] = defaultdict(int)
        """Each device's time with a transfer coming in, less the start of that time while it lasts."""
        self._present_us: Counter[int] = Counter()
        """The same for its time in the network."""
        self._lone_bps: dict[int, dict[int, float]] = {}
        """For each device, the rate that each of its transfers that takes turns would have alone."""
        self._turns_us: tuple[Counter[int], ...] = (Counter(), Counter())
        """The airtime of those that have ended: sent, and received."""
        self._warm_up_j: dict[int, tuple[float, float, float]] = {}

    def snapshot(self) -> Snapshot:
        """Return how long each device has received and idled."""
        return Snapshot(by_agent=self._by_agent())

    def restore(self, saved: Snapshot) -> None:
        """Take on this worker's share of a checkpoint."""
        for own, table in zip(self._by_agent(), saved.by_agent, strict=True):
            own.update(table)

    def _by_agent(self) -> list[dict[int, Any]]:
        receiving = (*self._heard_bytes, self._incoming, self._receiving_us)
        return [*receiving, self._present_us, self._lone_bps, *self._turns_us, self._warm_up_j]

    def switched(self, host: Host) -> None:
        """Note that an agent has just joined or left."""
        if self.powers[host.profile.group].idle_w:
            self._present_us[host.id] += -self._agenda.now_us if host.running else self._agenda.now_us

    def hear(self, mail: list[Envelope]) -> None:
        """Count messages that are about to be delivered."""
        hosts, message_us = self._hosts, self._message_us
        for message_id, _, receivers, _, body, _ in mail:
            cellular = agent_of(message_id) in self._stations
            heard, amount = self._heard_bytes[cellular], len(body) + HEADER_BYTES
            if message_us and not cellular:
                heard, amount = self._receiving_us, message_us(amount, type(receivers) is Broadcast)
            for receiver in receivers:
                if hosts[receiver].running:
                    heard[receiver] += amount

    def follow(self, changes: Changes) -> None:
        """Count the airtime of transfers. Several that come in at once, without taking turns, count once."""
        ended = [active for active in changes.ended if active.rate]
        for step, transfers in ((-1, ended), (1, changes.started)):
            for active in transfers:
                if self._takes_turns and active.transfer.sender not in self._stations:
                    self._follow_turns(active, starts=step > 0)
                elif (receiver := active.transfer.receiver) in self._hosts:
                    before = self._incoming[receiver]
                    self._incoming[receiver] += step
                    if not (before and before + step):
                        self._receiving_us[receiver] -= step * self._agenda.now_us

    def _follow_turns(self, active: ActiveTransfer, *, starts: bool) -> None:
        ends, now_us = (active.transfer.sender, active.transfer.receiver), self._agenda.now_us
        for device, turns_us in zip(ends, self._turns_us, strict=True):
            if device in self._hosts:
                lone_bps = self._lone_bps.setdefault(device, {})
                if starts:
                    lone_bps[active.id] = self._world.air.link_rate_bps(self._world, now_us, *ends)
                else:
                    turns_us[device] += round(8 * MICROS * active.delivered(now_us) / lone_bps.pop(active.id))

    def end_warm_up(self) -> None:
        """Start the figures anew, for all but the batteries."""
        spent = ((agent, self._unmetered_j(host)) for agent, host in self._hosts.items())
        self._warm_up_j = {agent: joules for agent, joules in spent if any(joules)}

    def spent_j(self, host: Host) -> tuple[float, float, float]:
        """Return what a device has spent since the warm-up on sending, receiving and idling."""
        now_j, before_j = self._unmetered_j(host), self._warm_up_j.get(host.id, (0.0, 0.0, 0.0))
        transmit_j, receive_j, idle_j = (now - before for now, before in zip(now_j, before_j, strict=True))
        return self._meters.energy_j(host.id, self._agenda.now_us) + transmit_j, receive_j, idle_j

    def drained_j(self, host: Host) -> float:
        """Return all that a device has spent since the start of the run."""
        return self._meters.lifetime_energy_j(host.id, self._agenda.now_us) + add_up(self._unmetered_j(host))

    def _unmetered_j(self, host: Host) -> tuple[float, float, float]:
        """Return what a device has spent since the start on sending in turns, on receiving and on idling."""
        device, now_us, powers = host.id, self._agenda.now_us, self.powers[host.profile.group]
        if not (self.follows_transfers or powers.idle_w):
            return 0.0, 0.0, 0.0
        turns_us = [ended_us[device] for ended_us in self._turns_us]
        for key, lone_bps in self._lone_bps.get(device, {}).items():
            active = self._world.active[key]
            turns_us[active.transfer.receiver == device] += round(8 * MICROS * active.delivered(now_us) / lone_bps)
        files_us = turns_us[1] + self._receiving_us[device] + now_us * bool(self._incoming[device])
        messages_s = add_up(
            8 * heard[device] / bps for heard, bps in zip(self._heard_bytes, self._rates_bps, strict=True)
        )
        present_s = (self._present_us[device] + now_us * host.running) / MICROS
        receive_j = powers.receive_w * (files_us / MICROS + messages_s)
        return powers.transmit_w * turns_us[0] / MICROS, receive_j, powers.idle_w * present_s
