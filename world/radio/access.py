"""What becomes of a message on a Wi-Fi channel: how long it waits and is on the air, and who loses it to a collision.

A message meets the mean load around it, and not the other messages of its instant. So beacons, which all go out at one
instant, fare as if their phases were spread. One draw decides all copies, since one collision hits many receivers.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Final, NamedTuple

import numpy as np
from xxhash import xxh3_64_intdigest

from d2demu.world.air import Broadcast, Fate, Transmission
from d2demu.world.ids import agent_of
from d2demu.world.radio import dcf
from d2demu.world.radio.contention import drowning_ratio, message_attempts
from d2demu.world.radio.flows import Flows
from d2demu.world.radio.load import FULL, STEP_US, MessageLoad
from d2demu.world.radio.sensing import Sensing
from d2demu.world.streams import Floats, derive

_LONGEST_GAP_US: Final = 10_000_000
"""A message is spread over the time since its sender's last one of that kind, if that is no longer than this."""
_LIGHT: Final = FULL // 2
_BACK_OFF_SLOTS: Final[list[float]] = ((dcf.WINDOWS - 1) / 2).tolist()


class _Frames(NamedTuple):
    """A message, cut into equal frames."""

    number: int
    on_air_us: int
    hold_us: int
    """How long each keeps others off the medium."""
    drowning: float


@lru_cache(maxsize=4096)
def _frames(size: int, rate_bps: float, broadcast: bool) -> _Frames:
    number = -(-size // dcf.PAYLOAD_BYTES)
    payload, rate_bps = -(-size // number), min(rate_bps, dcf.BASIC_RATE_BPS) if broadcast else rate_bps
    on_air_us = dcf.frame_us(payload, rate_bps)
    hold_us = on_air_us + dcf.DIFS_US if broadcast else dcf.exchange_us(payload, rate_bps)
    return _Frames(number, on_air_us, hold_us, drowning_ratio(max(dcf.least_sinr_db(rate_bps), dcf.PREAMBLE_SINR_DB)))


class Access:
    """Decides the D2D messages of one worker's agents."""

    def __init__(
        self,
        seed: int,
        sensing: Sensing,
        flows: Flows,
        load: MessageLoad,
        rate_bps: float,
        latency_us: int,
        beacon_us: int | None,
        uses: list[tuple[int, int, int]],
    ) -> None:
        self._free_us: tuple[dict[int, int], dict[int, int]] = ({}, {})
        """When each sender is done with its messages of one frame, and with its longer ones, which go in between."""
        self._last_us: dict[int, dict[str, int]] = {}
        """When each sender last sent each kind."""
        self._key = derive(seed, "collisions")
        self._sensing, self._flows, self._load = sensing, flows, load
        self._rate_bps, self._latency_us, self._beacon_us, self._uses = rate_bps, latency_us, beacon_us, uses
        self._transfer = _frames(dcf.PAYLOAD_BYTES, rate_bps, False)

    def by_sender(self) -> list[dict[int, Any]]:
        """Return the tables in which it remembers each sender's own messages."""
        return [*self._free_us, self._last_us]

    def send(self, now_us: int, transmission: Transmission) -> Sequence[Fate]:
        """Return the copies that are dropped as "busy" or by "collision", and those that arrive. Note the airtime."""
        message_id, _, receivers, size, kind = transmission
        sender, broadcast, receivers = agent_of(message_id), type(receivers) is Broadcast, tuple(receivers)
        frames = _frames(size, self._rate_bps, broadcast)
        long = frames.number > 1
        free_us = self._free_us[long]
        start_us = max(now_us, free_us.get(sender, 0))
        if start_us - now_us > dcf.LIFETIME_US and not long:
            return (("busy", 0, receivers),)
        draw = (xxh3_64_intdigest(message_id.to_bytes(8), self._key) + 1) / 2**64
        tries, slots, slot_us = 1.0, _BACK_OFF_SLOTS[0], float(dcf.SLOT_US)
        lost: tuple[int, ...] = ()
        if receivers and (long or self._may_collide(now_us, sender, receivers, draw)):
            failure, slot_us = self._contend(now_us, sender, receivers, frames)
            if broadcast:
                hit = (draw <= 1 - (1 - failure) ** frames.number).tolist()
                lost = tuple(receiver for receiver, is_hit in zip(receivers, hit, strict=True) if is_hit)
            else:
                tries, slots, given_up = _retry(float(failure[0]), None if long else draw)
                lost = receivers if given_up else ()
        airtime_us = round(frames.number * tries * frames.hold_us)
        free_us[sender] = end_us = start_us + airtime_us + round(frames.number * slots * slot_us)
        span_us = max(end_us - now_us, self._gap_us(now_us, sender, kind, broadcast))
        self._uses.append((sender, airtime_us, -(-span_us // STEP_US)))
        arrival_us = max(end_us, now_us + self._latency_us)
        if not lost:
            return ((arrival_us, 0, receivers),)
        return ("collision", 0, lost), (arrival_us, 0, tuple(sorted(set(receivers).difference(lost))))

    def _gap_us(self, now_us: int, sender: int, kind: str, broadcast: bool) -> int:
        """Return the time that a message stands for: if it is one of a series, the next may come as much later."""
        if broadcast and self._beacon_us and kind == "Advert":
            return self._beacon_us
        last_us = self._last_us.setdefault(sender, {})
        gap_us, last_us[kind] = now_us - last_us.get(kind, now_us), now_us
        return gap_us if gap_us <= _LONGEST_GAP_US else 0

    def _may_collide(self, now_us: int, sender: int, receivers: tuple[int, ...], draw: float) -> bool:
        """Return false, at little cost, for most messages on a quiet medium."""
        load = self._load.sensed(now_us)
        if load[sender] > _LIGHT or draw * FULL <= load[sender] + 2 * max(map(load.__getitem__, receivers)):
            return True
        if not self._flows.transfers:
            return False
        senders = self._flows.senders.totals()
        return bool(senders[sender]) or any(map(senders.__getitem__, receivers))

    def _contend(self, now_us: int, sender: int, receivers: tuple[int, ...], frames: _Frames) -> tuple[Floats, float]:
        """Return each receiver's chance of losing a frame, and the mean length of a slot of the back-off."""
        self._load.advance(now_us)
        flows, others = self._flows, self._sensing.around(sender)
        keys = sorted(self._sensing.marked_near(sender)) if flows.transfers else []
        count = len(keys)
        sources = np.concatenate([[flows.transfers[key].sender for key in keys], others]).astype(np.int64)
        distances = self._sensing.distances((sender, *receivers), np.concatenate([sources, [sender]]))
        sensed, across = distances[0, :-1] <= 1, distances[1:, :-1]
        # For each source: its frames in the sender's slot, those under way at the start, and those that begin later.
        same_slot, under_way, later = rates = np.zeros((3, len(sources)))
        transfer = self._transfer
        for place, key in enumerate(keys):
            share = flows.shares[key]
            if not sensed[place]:
                on_air = share.airtime * transfer.on_air_us / transfer.hold_us
                under_way[place] = -math.log1p(-on_air)
                later[place] = share.airtime / (1 - on_air) * frames.on_air_us / transfer.hold_us
            elif sources[place] != sender:
                same_slot[place] = share.attempts
        of_transfers = float(same_slot[:count].sum())
        loads = np.minimum(self._load.by_device.take(others) / FULL, 1)
        near = loads * sensed[count:]
        under_way[count:] = later[count:] = (loads - near) * (frames.on_air_us / frames.hold_us)
        load, of_messages = float(near.sum()), 0.0
        near[others == sender] = 0
        if rivals := np.count_nonzero(near):
            of_messages = message_attempts(load, int(rivals), frames.hold_us, of_transfers)
            same_slot[count:] = near * (of_messages / near.sum())
        heard = across <= 1
        drowns = heard & (across <= frames.drowning * distances[1:, -1:])
        failure: Floats = -np.expm1(-(drowns * (rates[0] + rates[2]) + heard * under_way).sum(axis=1))
        attempts = of_transfers + of_messages
        busy_us = (of_transfers * transfer.hold_us + of_messages * frames.hold_us) / (attempts or 1)
        return failure, dcf.SLOT_US - math.expm1(-attempts) * busy_us


def _retry(failure: float, draw: float | None) -> tuple[float, float, bool]:
    """Return a frame's tries, its slots of back-off, and whether it is given up.

    Without a draw they are the means for a frame that is sent until it arrives, as those of a long message are.
    """
    reached = [failure**earlier for earlier in range(dcf.TRIES + 1)]
    if draw is not None:
        tries = sum(draw <= chance for chance in reached)
        return min(tries, dcf.TRIES), sum(_BACK_OFF_SLOTS[:tries]), tries > dcf.TRIES
    arrives = max(1 - reached.pop(), 1e-3)
    slots = sum(chance * back_off for chance, back_off in zip(reached, _BACK_OFF_SLOTS, strict=True))
    return sum(reached) / arrives, slots / arrives, False
