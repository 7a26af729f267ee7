"""Faults that hit messages. They wrap any air, and change the fates of the copies that it lets through."""

from collections import Counter
from collections.abc import Iterator, Sequence

from xxhash import xxh3_64_intdigest

from d2demu.world.air import BACKHAUL, CHANNEL_NAMES, Air, Fate, Topology, Transmission
from d2demu.world.faults import MESSAGE_FAULTS, Fault, hits
from d2demu.world.ids import agent_of
from d2demu.world.streams import derive
from d2demu.world.units import NEVER, to_micros


def _kept_within(side: tuple[int, ...], fate: Fate) -> Iterator[Fate]:
    outcome, copy, receivers = fate
    if isinstance(outcome, str):
        yield fate
    else:
        yield outcome, copy, tuple(receiver for receiver in receivers if receiver in side)
        yield "partition", copy, tuple(receiver for receiver in receivers if receiver not in side)


class FaultyAir:
    """Drops, delays and duplicates copies. A drop wins, delays add up, and each duplicate fault adds one copy."""

    def __init__(self, air: Air, faults: Sequence[Fault], seed: int, latency_us: int) -> None:
        self.coupled, self.next_change_us = air.coupled, air.next_change_us
        self.new_rates, self.link_rate_bps = air.new_rates, air.link_rate_bps
        self._air = air
        self._seed = seed
        self._latency_us = latency_us
        self._faults = [(fault.start_us, fault.end_us, fault) for fault in faults]
        self._instant_us = -1
        self._chosen_us = self._edge_us = 0
        """The faults in force are the same from the one until the other."""
        self._active: list[Fault] = []
        self._backhaul_sides: list[tuple[int, ...]] = []
        self._one_way: list[Fault] = []
        self._repeats: Counter[bytes] = Counter()

    def set_faults(self, faults: Sequence[Fault], now_us: int) -> None:
        """Follow these faults from the next transmission on."""
        self._faults = [(fault.start_us, fault.end_us, fault) for fault in faults]
        self._choose_faults(now_us)

    def transmit(self, world: Topology, now_us: int, transmission: Transmission) -> Sequence[Fate]:
        """Return the wrapped air's fates as the faults change them. They add the reasons "fault" and "partition"."""
        message_id, channel, receivers, _, kind = transmission
        if now_us != self._instant_us:
            self._instant_us = now_us
            self._repeats.clear()
            if not self._chosen_us <= now_us < self._edge_us:
                self._choose_faults(now_us)
        sender = agent_of(message_id)
        if channel == BACKHAUL and any((sender in side) != (receivers[0] in side) for side in self._backhaul_sides):
            return (("partition", 0, receivers),)
        fates = self._air.transmit(world, now_us, transmission)
        for fault in self._one_way:
            if sender in (side := fault.agents or ()) and fault.channel in (None, CHANNEL_NAMES[channel]):
                fates = [new for fate in fates for new in _kept_within(side, fate)]
        faults = self._active and [
            fault
            for fault in self._active
            if sender in (fault.link or (sender,))
            and fault.message in (None, kind)
            and fault.channel in (None, CHANNEL_NAMES[channel])
        ]
        return [new for fate in fates for new in self._apply(faults, fate, sender, kind)] if faults else fates

    def _choose_faults(self, now_us: int) -> None:
        edges = [start_us if now_us < start_us else end_us for start_us, end_us, _ in self._faults if now_us < end_us]
        self._chosen_us, self._edge_us = now_us, min(edges, default=NEVER)
        active = [fault for start_us, end_us, fault in self._faults if start_us <= now_us < end_us]
        self._active = [fault for fault in active if fault.kind in MESSAGE_FAULTS]
        partitions = (fault for fault in active if fault.kind == "partition" and not fault.one_way)
        self._backhaul_sides = [fault.agents or () for fault in partitions if fault.channel in (None, "backhaul")]
        self._one_way = [fault for fault in active if fault.kind == "partition" and fault.one_way]

    def _apply(self, faults: Sequence[Fault], fate: Fate, sender: int, kind: str) -> Iterator[Fate]:
        arrival_us, copy, receivers = fate
        if isinstance(arrival_us, str):
            yield fate
            return
        untouched = []
        ends = {end for fault in faults for end in fault.link or receivers}
        for receiver in receivers:
            if receiver not in ends:
                untouched.append(receiver)
                continue
            hitting = [fault for fault in faults if hits(fault, sender, receiver)]
            if any(fault.probability is not None for fault in hitting):
                hitting = self._by_chance(hitting, f"{self._instant_us} {sender} {receiver} {kind}".encode())
            if not hitting:
                untouched.append(receiver)
            elif any(fault.kind == "drop" for fault in hitting):
                yield "fault", copy, (receiver,)
            else:
                delay_us = sum(to_micros(fault.by or 0) for fault in hitting if fault.kind == "delay")
                lags_us = [to_micros(f.by) if f.by else self._latency_us for f in hitting if f.kind == "duplicate"]
                for number, lag_us in enumerate((0, *sorted(lags_us)), copy):
                    yield arrival_us + delay_us + lag_us, number, (receiver,)
        yield arrival_us, copy, tuple(untouched)

    def _by_chance(self, faults: Sequence[Fault], place: bytes) -> list[Fault]:
        """Return the faults whose draw comes up. A draw leaves out the sender's counter, which other faults move."""
        self._repeats[place] += 1
        return [
            fault
            for fault in faults
            if fault.probability is None
            or xxh3_64_intdigest(place, self._key(fault, self._repeats[place])) < fault.probability * 2**64
        ]

    def _key(self, f: Fault, repeat: int) -> int:
        what = (f.kind, f.link, f.one_way, f.agents, f.channel, f.message, f.probability, f.by, f.start_us)
        return derive(self._seed, "fault", repr(what), repeat)
